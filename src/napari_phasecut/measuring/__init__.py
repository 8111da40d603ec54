"""From a reconstruction to a level phase map, and from that to each cell's dry mass."""
