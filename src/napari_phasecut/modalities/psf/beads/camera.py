"""What a stack's own pixels tell of the camera: offset, noise, and pixels not to trust."""

from dataclasses import dataclass

import numpy as np
import scipy.ndimage

from napari_phasecut.base.checks import Array
from napari_phasecut.detector.frame_statistics import saturation_level
from napari_phasecut.detector.hot_pixels import lone_peaks

_MEDIAN_OF_SQUARED_NORMAL = 0.4549  # the median of x² for a standard normal x
# A fourth difference along both axes passes only detail that is finer than the optics resolve.
_FINE_DETAIL = np.array([1, -4, 6, -4, 1], np.float32) / np.float32(np.sqrt(70))
_DARK_SHARE = 0.25  # the darkest share of the pixels, which give the offset and the read noise
_LEAST_NONZERO = 0.99  # lines of zeros are padding only if this share of the rest is not zero
_MOST_LEVELS = 256  # a plane with no more distinct values than 8 bits hold is coarsely quantised
_SIGNIFICANT = 6  # standard deviations of the noise, above which a pixel is lit
# Without noise, a photon is taken to be this share of the peak.
_FAINTEST_PHOTON = 1e-6


@dataclass(frozen=True)
class Camera:
    """A pixel that reads `level + s` has the variance `dark_variance + gain·s`."""

    level: float
    dark_variance: float
    gain: float
    step: float  # between two values that can be stored; 0 if they are not whole

    @property
    def pedestal(self) -> float:
        """What to leave under the signal so that its square root has the same noise everywhere.

        This is the generalised Anscombe transform, but high enough that no noise is cut off.
        """
        return max(self.dark_variance / self.gain, 3 * self.dark_variance**0.5, self.gain)


def step_of(planes: Array) -> float:
    """The quantisation step of 8-bit data, even if stored in 16 bits or as floats; else 0."""
    levels = np.unique(planes[len(planes) // 2])
    return float(np.diff(levels).min()) if 1 < len(levels) <= _MOST_LEVELS else 0.0


def estimate_camera(planes: Array, step: float = 0.0) -> Camera:
    """The offset, read noise and gain, from the planes' finest detail, which is noise."""
    inner = (slice(None), slice(2, -2), slice(2, -2))
    squares = (
        np.square(_filtered(planes, _FINE_DETAIL)[inner], dtype=float) / _MEDIAN_OF_SQUARED_NORMAL
    )
    # A wide mean is all but independent of the noise in its middle pixel.
    surroundings = scipy.ndimage.uniform_filter(planes, (1, 9, 9))[inner]
    dark = surroundings <= np.quantile(surroundings, _DARK_SHARE)
    level, variance = float(planes[inner][dark].mean()), float(np.median(squares[dark]))
    variance = max(variance, step**2 / 12)  # of rounding
    signal = _filtered(planes, _FINE_DETAIL**2)[inner] - level
    peak = float(planes.max()) - level
    # The detail of a sharp focus is not all noise, but such pixels are few and this is a median.
    lit = signal > min(_SIGNIFICANT * variance**0.5, float(signal.max()) / 2)
    gain = float(np.median((squares[lit] - variance) / signal[lit])) if lit.any() else 0.0
    return Camera(level, variance, max(gain, variance / peak, _FAINTEST_PHOTON * peak), step)


def _filtered(planes: Array, kernel: Array) -> Array:
    return scipy.ndimage.correlate1d(scipy.ndimage.correlate1d(planes, kernel, 1), kernel, 2)


def saturated(planes: Array) -> Array:
    return planes >= (saturation_level(planes, np.ones(planes.shape, bool)) or np.inf)


def hot(planes: Array, camera: Camera, *, is_resolved: bool) -> Array:
    """Lone bright pixels. Where a focus can fall on one pixel, only those hot in most planes."""
    lone = np.zeros(planes.shape, bool)
    # A sharp focus is hardly wider than a track.
    excess = planes - camera.level
    lone[*lone_peaks(np.sqrt(np.maximum(excess, 0)), None, track=0).T] = True
    # Among zeros, a photon or a step of a coarse scale stands alone too.
    lone &= excess > _SIGNIFICANT * max(camera.dark_variance**0.5, camera.gain, camera.step)
    return (lone.mean(axis=0) > 0.5) | (lone & is_resolved)


def without_spikes(planes: Array) -> Array:
    """No pixel brighter than the brightest of the four beside it, for a first look."""
    padded = np.pad(planes, ((0, 0), (1, 1), (1, 1)), mode="reflect")
    across = np.maximum(padded[:, 1:-1, :-2], padded[:, 1:-1, 2:])
    down = np.maximum(padded[:, :-2, 1:-1], padded[:, 2:, 1:-1])
    return np.minimum(planes, np.maximum(across, down))


def filled_lines(stack: Array) -> tuple[Array, Array]:
    """Each plane's rows and columns, less those of zeros that registration leaves.

    Where zeros are common they are darkness, and all lines count.
    """
    rows, columns = (np.array([plane.any(axis) for plane in stack]) for axis in (1, 0))
    is_padded = rows.any() and not (rows.all() and columns.all())
    filled = int(rows.sum(axis=1) @ columns.sum(axis=1))
    if is_padded and sum(map(np.count_nonzero, stack)) >= _LEAST_NONZERO * filled:
        return rows, columns
    return np.ones_like(rows), np.ones_like(columns)
