"""Compiled code for the masked Fourier operator, and the arrays and threads that it works on."""
