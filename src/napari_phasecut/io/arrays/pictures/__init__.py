"""The formats of images and maps, which may also hold patterns."""
