"""How a patch is interpolated between pixels."""

#: A patch is interpolated from so many pixels along each axis, of which `BEFORE` lie before it.
TAPS, BEFORE = 4, 1

#: The taps at a whole pixel, which the sharpening undoes. These leave the least error in the band.
BLUR = (0.21, 0.58, 0.21)
