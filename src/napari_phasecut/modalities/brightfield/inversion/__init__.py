"""From the frames to one set of linear equations, and from those to a level phase."""
