"""Fourier ptychography: a microscope whose lamp is an array of LEDs."""
