"""Iterative methods."""
