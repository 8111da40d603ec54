"""A crystal from the rocking curve of one Bragg peak."""
