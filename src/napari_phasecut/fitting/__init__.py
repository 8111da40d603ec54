"""Blocks of unknowns, their priors, and L-BFGS."""
