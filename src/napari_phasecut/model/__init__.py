"""The physics, with no files and no solving: masks, the operator, noise and measurements."""
