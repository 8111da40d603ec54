"""The physics: molecules, densities, masks, the operator, noise and measurements."""
