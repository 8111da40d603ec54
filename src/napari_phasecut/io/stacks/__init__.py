"""Microscopes' files as z-stacks, with their axes known by name."""
