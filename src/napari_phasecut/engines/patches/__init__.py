"""Frames that each see one patch of the object, or of its spectrum."""
