"""Small sets of LED-array images, computed with NumPy alone."""

import numpy as np
from small_scans import specimen

import napari_phasecut as pc

SCOPE = pc.Microscope(wavelength=500, na=0.1, index=1.0, pixel_size=1250)
ARRAY = pc.LedArray(pitch=4, height=88, counts=(5, 5))


def led_images(
    directions, shape=(48, 48), defocus=0.0, scope=SCOPE, scene=None, rim=32, photons=5e3
):
    """And the object, on a grid twice as fine. `defocus` is in radians at the pupil's rim."""
    wide = specimen(2 * max(shape) + 2 * rim) if scene is None else scene
    # A tilt does not wrap round, so the rim fades out where no pixel looks.
    depths = np.minimum(at := np.arange(len(wide)), at[::-1])
    fade = np.sin(np.pi / 2 * np.minimum(2 * depths / rim, 1))
    wide = wide * np.outer(fade, fade) ** 2
    places = np.indices(wide.shape).T * scope.pixel_size / 2 / scope.wavelength
    squares = np.add.outer(
        *[(np.fft.fftfreq(len(wide), scope.pixel_size / 2) / scope.cutoff) ** 2] * 2
    )
    pupil = (squares < 1) * np.exp(1j * defocus * squares)
    box = tuple(slice(rim, rim + 2 * n) for n in shape)
    waves = (np.fft.fft2(wide * np.exp(2j * np.pi * places @ one).T) * pupil for one in directions)
    light = np.array([abs(np.fft.ifft2(one)[box][::2, ::2]) ** 2 for one in waves])
    counts = np.random.default_rng(2).poisson(photons * light)
    return counts.astype("u2" if photons < 1e4 else "u4"), wide[box]
