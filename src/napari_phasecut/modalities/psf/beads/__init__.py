"""Finding and cropping beads."""
