"""Phase retrieval from masked diffraction patterns."""
