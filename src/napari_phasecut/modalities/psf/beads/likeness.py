"""Whether the bright spots of a stack are beads at all, and not cells or other texture."""

import math
from collections.abc import Sequence

import numpy as np
import scipy.ndimage

from napari_phasecut.base.errors import InputError
from napari_phasecut.modalities.psf.beads import bead, camera
from napari_phasecut.modalities.psf.beads.bead import Pixel
from napari_phasecut.modalities.psf.beads.crop import Crop
from napari_phasecut.modalities.psf.model import LEAST_RADIUS, Recording

_SAMPLE = 12  # so many spots are looked at, from the brightest to the faintest
_LEAST_SHARE = 1 / 3  # of them must be like beads
# In λ/NA: the widest that the light above half the peak may be, besides the bead's own diameter.
# A perfect focus has 0.5, and a tetrapod mask of 3 rad has 2.9.
_WIDEST = 3.5
# Of the peak: how far the light may vary round a bead, or fall below that level on it.
_MOST_CLUTTER, _DEEPEST_DIP = 0.1, 0.3
_JOINED = 0.15  # of the peak: light above this that hangs together with it is one object


def require_beads(recording: Recording, centres: Sequence[Pixel]) -> None:
    """Refuse a stack in which few of these spots, the brightest first, are like beads."""
    sample = centres[:: math.ceil(len(centres) / _SAMPLE)]
    flaws = [flaw for centre in sample if (flaw := _flaw(recording, centre))]
    if len(sample) - len(flaws) < _LEAST_SHARE * len(sample):
        raise InputError(
            f"No beads were found: the bright spots in this stack {max(flaws, key=flaws.count)}. "
            "Use a z-stack of small fluorescent beads that lie apart on a dark background. If this "
            "is one, check the pixel size, the NA and the beads' diameter."
        )


def _flaw(recording: Recording, centre: Pixel) -> str:
    scope = recording.microscope
    diameter = recording.bead_diameter / scope.pixel_size
    widest = _WIDEST * scope.spot + diameter
    radius = LEAST_RADIUS * scope.spot + diameter
    crop = Crop(recording.stack, centre, radius, recording.used)
    light = bead.smoothed(camera.without_spikes(crop.above_surroundings()), scope.spot)
    light -= np.median(light[:, crop.rim], axis=1)[:, None, None]
    distances = crop.distances(centre)
    own = light[:, distances <= widest]
    peaks = own.max(axis=1)
    peak, plane = peaks.max(), peaks.argmax()
    # A phase mask spreads the focus, but has narrow lobes in other planes.
    areas = np.count_nonzero(own > peaks[:, None] / 2, axis=1)[peaks >= peak / 3]
    parts = scipy.ndimage.label(light[plane] > _JOINED * peak)[0]
    joined = parts == parts[distances <= widest][own[plane].argmax()]
    if areas.min(initial=own.size) > math.pi / 4 * widest**2:
        return "are far wider than a bead's image"
    if -own.min() > _DEEPEST_DIP * peak:
        return "have dark parts, as in transmitted light"
    if np.median(np.abs(light[plane, crop.rim])) > _MOST_CLUTTER * peak:
        return "do not stand alone"
    if distances[joined].max() >= radius:
        return "are parts of larger structures"
    return ""
