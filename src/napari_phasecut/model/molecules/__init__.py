"""Atoms, and the electron density that they give on a grid."""
