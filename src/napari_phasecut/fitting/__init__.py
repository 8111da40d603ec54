"""Priors and L-BFGS."""
