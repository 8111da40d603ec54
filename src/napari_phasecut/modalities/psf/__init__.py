"""A microscope's pupil and point spread function, from z-stacks of beads."""
