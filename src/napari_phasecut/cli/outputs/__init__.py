"""What a command writes: the guard that every output passes, and the rest of a stopped batch."""
