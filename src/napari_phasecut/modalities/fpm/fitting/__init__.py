"""The fit of one tile, of all of them, and of two halves."""
