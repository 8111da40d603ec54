"""The dock, its sections, and the run that they start."""
