"""Errors, limits, parameters and arrays, which everything else stands on."""
