"""How far two images agree, once one is laid over the other."""
