"""Fourier ptychography (FPM): a microscope whose lamp is an array of LEDs.

data.py, preparation.py   `prepare_leds`: raw images to measurements. mosaic.py is for Bayer frames.
array.py                  `LedArray`: the illumination angles from the array's geometry
model.py, tiles.py        The forward model; the tiling of the field, the pupil and the spectrum
solver.py                 The stages of a run
search/                   Self-calibration on the first tile, which setup.py directs:
    pose.py                   The array's flip, rotation, offset and height
    exposures.py              Each image's exposure
    bad_images.py             Images to leave out
fitting/fit.py            One tile's object, with pupil recovery and LED position refinement
fitting/field.py          All tiles, and their stitching
fitting/halves.py         Half-data reconstructions for the Fourier ring correlation (FRC)
checks.py, slow_phase.py  Notes and warnings, such as that low-frequency phase is lost
colour.py                 `colour_picture`

The command is in command.py, and the napari interface in form.py, pictures.py and panel/.
"""
