"""Ptychography: a probe that is scanned over the object."""
