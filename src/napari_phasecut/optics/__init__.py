"""Microscopes, Zernike modes and diffractometers."""
