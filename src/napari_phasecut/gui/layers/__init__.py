"""Arrays out of layers and pictures into them, with their places, tags and units."""
