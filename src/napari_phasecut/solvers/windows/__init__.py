"""The fit of a mask that is moved over an object, for scans and LED arrays."""
