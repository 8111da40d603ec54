"""The kernels of a probe or a pupil that moves over the object."""
