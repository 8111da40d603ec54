"""What a fit leaves over, parted into noise and structure.

Noise is independent from pixel to pixel. Whatever a wrong model leaves is speckle, which is
smooth in an oversampled pattern. So a filter that passes only the finest ripple measures the
noise, with no need for α.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import scipy.ndimage

from napari_phasecut.model.checks import Array
from napari_phasecut.model.measurements import Measurements

_ENVELOPE_WIDTH = 7
_RIPPLE = np.array([1, -4, 6, -4, 1]) / math.sqrt(70)
# Speckle that passes the filter this freely is not oversampled, and cannot be told from noise.
_TOO_FINE = 0.6
# An excess counts only beyond so many of its own standard errors.
_SURE = 3.0


@dataclass(frozen=True)
class Residual:
    """Energies over the valid pixels, as squared amplitudes, with one number for each pattern."""

    misfit: float
    total: Array
    noise: Array  # NaN where it is unknown
    speckle: Array  # what a guess that knew only the patterns' envelopes would leave
    scatter: Array  # the standard error of `total`, were it all noise

    @property
    def knows_noise(self) -> bool:
        return not np.isnan(self.noise).any()

    @property
    def noise_misfit(self) -> float:
        """The misfit that noise alone would give."""
        total = self.total.sum()
        return self.misfit * math.sqrt(self.noise.sum() / total) if total else 0.0

    @property
    def excess(self) -> float:
        """The energy that is surely not noise."""
        margin = _SURE * math.sqrt(np.sum(self.scatter**2))
        return max(0.0, float(self.total.sum() - np.nansum(self.noise) - margin))

    @property
    def share(self) -> float:
        """How much of the speckle the fit misses: 0 if none, about 1 if it is no use at all."""
        excess = self.excess
        return excess and excess / max(excess, float(self.speckle.sum() - np.nansum(self.noise)))

    @property
    def pattern_shares(self) -> Array:
        noise = np.nan_to_num(self.noise)
        excess = np.maximum(self.total - noise - _SURE * self.scatter, 0)
        return excess / np.maximum(np.maximum(excess, self.speckle - noise), 1e-300)


def envelope(values: Array, valid: Array | None) -> Array:
    """The mean of the valid values round each pixel, over several speckles."""
    size = [min(_ENVELOPE_WIDTH, length) for length in values.shape]
    mean = np.maximum(_box(values, size), 0)
    return (
        mean if valid is None else mean / np.maximum(_box(valid.astype(values.dtype), size), 1e-3)
    )


def _box(values: Array, size: list[int]) -> Array:
    # A running sum, as in uniform_filter, would carry the rounding of the peak along the line.
    for axis, width in enumerate(size):
        values = scipy.ndimage.correlate1d(values, np.full(width, 1 / width), axis, mode="wrap")
    return values


def ripple(values: Array) -> Array:
    """Keeps the energy of white noise, and little of anything smooth."""
    for axis in _long_axes(values):
        values = scipy.ndimage.correlate1d(values, _RIPPLE, axis, mode="wrap")
    return values


def _long_axes(values: Array) -> list[int]:
    return [axis for axis, length in enumerate(values.shape) if length >= len(_RIPPLE)][-2:]


def clear_of_gaps(valid: Array) -> Array:
    """Where `ripple` reads valid pixels only."""
    size = [len(_RIPPLE) if axis in _long_axes(valid) else 1 for axis in range(valid.ndim)]
    return scipy.ndimage.minimum_filter(valid, size, mode="wrap")


def memory(data: Measurements) -> float:
    """One pattern's spectrum and temporaries, and the masks in double precision."""
    return 72 * data.amplitudes[0].size + 24 * data.masks.size


def analyse(data: Measurements, predicted: Iterable[Array], valid: Array | None) -> Residual:
    """`predicted` gives each pattern's intensity, and `valid` stands in for the data's own."""
    unit = data.norm**2 / data.amplitudes.size
    rows = []
    for index, model in enumerate(predicted):
        seen = np.square(data.amplitudes[index] / np.float64(math.sqrt(unit)), dtype=np.float32)
        usable = None if valid is None or valid[index].all() else valid[index]
        photon = (data.poisson or 0) / unit
        rows.append(_pattern(seen, (model / unit).astype(np.float32), usable, photon))
    squares, norms, total, noise, speckle, scatter = np.transpose(rows)
    return Residual(math.sqrt(squares.sum() / norms.sum()), total, noise, speckle, scatter)


def _energy(values: Array, where: Array | bool = True) -> float:
    return float(np.sum(np.square(values), dtype=np.float64, where=where))


def _pattern(seen: Array, model: Array, valid: Array | None, photon: float) -> list[float]:
    if valid is not None:
        seen *= valid
    squares = _energy(np.sqrt(seen) - np.sqrt(model), True if valid is None else valid)
    smooth = envelope(seen, valid)
    expected = envelope(model if valid is None else model * valid, valid)
    # Differences of intensities, unlike those of amplitudes, have no bias in low light and stay
    # band-limited. This weight makes them as large as the amplitudes' would be.
    weight = 1 / np.sqrt(2 * (smooth + expected) + np.float32(1e-20))
    clear: Array | bool = True
    if valid is not None:
        weight *= valid
        clear = clear_of_gaps(valid)
    left = (seen - model) * weight
    total, speckle = _energy(left), _energy((seen - smooth) * weight)

    noise = math.nan
    own_speckle = (model - expected) * weight
    leak = _energy(ripple(own_speckle), clear) / (_energy(own_speckle, clear) or math.nan)
    if leak < _TOO_FINE:
        fine = np.square(ripple(left))
        count = seen.size if valid is None else np.count_nonzero(valid)
        white = float(np.mean(fine, dtype=np.float64, where=clear)) * count
        noise = min(total, max(0.0, (white - leak * total) / (1 - leak)))
    if photon:
        noise = float(np.fmax(noise, photon * np.sum(seen * weight**2, dtype=np.float64)))
    spread = math.sqrt(_energy(np.square(left)) * 2 / 3)
    scatter = spread * (noise / total) if total and noise > 0 else 0.0
    return [squares, float(seen.sum(dtype=np.float64)), total, noise, speckle, scatter]
