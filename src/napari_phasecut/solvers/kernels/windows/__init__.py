"""The kernels of a moved mask."""
