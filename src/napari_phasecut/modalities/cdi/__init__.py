"""Coherent diffraction imaging (CDI): one pattern, or the rocking curve of a crystal."""
