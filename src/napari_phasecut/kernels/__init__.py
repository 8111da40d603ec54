"""Numba kernels and their threads."""
