"""Patterns, images and maps in and out, one module for each format."""
