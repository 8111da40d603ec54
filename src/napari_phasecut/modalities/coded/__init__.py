"""Coded diffraction: the paper's masks, relaxations and sweeps."""
