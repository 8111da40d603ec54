"""Patterns that each have a mask as large as the object."""
