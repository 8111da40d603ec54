"""Stacks of raw frames, and how they are reduced."""
