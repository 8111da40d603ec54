"""The ways in which formats lay out patterns, and what belongs to them, in HDF5."""
