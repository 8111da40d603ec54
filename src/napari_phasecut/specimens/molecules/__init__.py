"""Atoms and their densities."""
