"""Fourier ptychography (FPM): a microscope whose lamp is an array of LEDs."""
