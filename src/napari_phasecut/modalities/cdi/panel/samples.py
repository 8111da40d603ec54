"""For File > Open Sample."""

from pathlib import Path

import numpy as np
import scipy.ndimage

from napari_phasecut.gui.layers.pictures import LayerData, Picture, frames_style
from napari_phasecut.gui.layers.records import Geometry
from napari_phasecut.gui.layers.tags import FramesTag
from napari_phasecut.gui.readers import simulated_sample
from napari_phasecut.io.arrays.patterns import Frames

_PHOTONS = 20  # for each unit of intensity, which gives about a million at the brightest pixel


class SampleTag(FramesTag):
    """A frame that is known to be a diffraction pattern."""


def pattern() -> list[LayerData]:
    """Photon counts from a letter F of about 1 µm, in soft X-rays."""
    letter = np.zeros((128, 128))
    letter[:26, :6] = letter[:6, :18] = letter[11:16, :13] = 1
    letter = scipy.ndimage.gaussian_filter(np.roll(letter, (9, 9), (0, 1)), 0.6)
    intensity = np.fft.fftshift(np.abs(np.fft.fft2(letter)) ** 2)
    counts = np.random.default_rng(0).poisson(_PHOTONS * intensity).astype(np.uint32)
    frames = Frames(counts, wavelength=2e-9, distance=0.2, detector_pixel=75e-6)
    tag = SampleTag(Geometry.of(counts.shape), Path(), frames, ())
    return simulated_sample(
        Picture("letter pattern", counts, tag, (1.0, 1.0), frames_style(counts))
    )
