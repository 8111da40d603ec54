"""Self-calibration: the array's pose, the exposures, the camera's response and bad images."""
