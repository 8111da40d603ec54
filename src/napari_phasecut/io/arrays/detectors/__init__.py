"""The formats of X-ray detectors and scientific cameras that fabio reads."""
