"""What scans and LED arrays share: one mask that is moved over a larger object."""
