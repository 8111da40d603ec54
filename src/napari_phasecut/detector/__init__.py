"""From raw frames to counts."""
