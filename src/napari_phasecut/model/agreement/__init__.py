"""How far reconstructions agree, frequency by frequency."""
