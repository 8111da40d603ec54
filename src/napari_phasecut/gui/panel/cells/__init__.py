"""Measuring cells in the panel."""
