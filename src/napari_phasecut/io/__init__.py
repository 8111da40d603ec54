"""Saved runs, and what every format shares: atomic writes and unpacking."""
