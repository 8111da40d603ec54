"""What a fit leaves over, parted into noise and structure.

Noise is independent from pixel to pixel. Whatever a wrong model leaves is speckle, which is
smooth in an oversampled pattern. So a filter that passes only the finest ripple measures the
noise, with no need for α. A bad fit leaves some ripple of its own, so the data's is the limit.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import scipy.ndimage

from napari_phasecut.base.checks import Array, Shape
from napari_phasecut.engines.dense.measurements import Measurements
from napari_phasecut.engines.dense.noise_floor import photon_bound
from napari_phasecut.validation.goodness import GoodnessOfFit
from napari_phasecut.validation.noise import clear_of_gaps, ripple_of
from napari_phasecut.validation.verdict import FITS

#: A misfit that needs no closer look.
EXACT = 1e-4
# An excess up to this share of the noise is within the error of the noise's estimate.
_SMALL_EXCESS = 0.2
# A pattern's envelope is its mean over this many speckles, and over at least this many pixels.
_SPECKLES = 3
_NARROWEST = 7
# Speckle that passes the filter this freely is not oversampled, and cannot be told from noise.
_TOO_FINE = 0.6
# α is overstated where the residual shows less than this share of the noise that it implies.
_BELIEVABLE = 0.7
# An excess counts only beyond so many of its own standard errors.
_SURE = 3.0
#: Faint counts may hold so many times the energy of noise that they show.
NOISE_MARGIN = 4


@dataclass(frozen=True, kw_only=True)
class Residual(GoodnessOfFit):
    """Over the valid pixels of each pattern. The contrast is the speckle round its envelope."""

    misfit: float
    peak: Array  # the most that one pixel adds to `squares`
    photon: float  # the α that would give `noise`, in the data's units; NaN where that is unknown
    uneven: float = 0.0  # the squared misfit of ripple beyond that of photons, where it is bright
    odd: float = 0.0  # the squared misfit between q and −q, if no image of this kind can fit that

    # benchmarks/verdicts.py shows what these separate. They are low, since even a wrong image fits
    # what the masks' patterns have in common.
    negligible: ClassVar[float] = 0.008
    lost: ClassVar[float] = 0.02

    @property
    def margin(self) -> float:
        """The patterns' margins are standard errors, and independent."""
        return math.sqrt(np.sum(self.margins**2))

    @property
    def is_suspect(self) -> bool:
        """Whether enough of the speckle is missed to look for a mistake."""
        return self.missed > self.negligible

    @property
    def is_noise(self) -> bool:
        return not self.is_suspect and self.excess <= _SMALL_EXCESS * self.noise.sum()

    @property
    def level(self) -> str:
        return FITS if self.misfit <= EXACT else super().level

    @property
    def noise_misfit(self) -> float:
        return self.noise_in(self.misfit)

    @property
    def asymmetry(self) -> float:
        """The part of the excess that lies between q and −q, where half of the noise does too."""
        noise = self.noise_misfit**2
        if not (self.knows_noise and self.misfit**2 > noise):
            return 0.0
        return min(max((self.odd - noise / 2) / (self.misfit**2 - noise), 0.0), 1.0)

    @property
    def unavoidable(self) -> float:
        """The misfit from faults of the data that no image can fit, and no wrong one can feign.

        Half of the noise is odd too.
        """
        lopsided = np.fmax(self.odd - NOISE_MARGIN * self.noise_misfit**2 / 2, 0)
        return math.sqrt(self.uneven + lopsided)


def _envelope_widths(image: Array, detector_shape: Shape) -> list[int]:
    """Several speckles along each axis. A speckle is as much wider as the object is narrower."""
    size, widths = np.abs(image), []
    for axis, length in enumerate(detector_shape):
        profile = size.sum(axis=tuple(set(range(size.ndim)) - {axis}), dtype=np.float64)
        places = np.arange(len(profile))
        spread = np.cov(places, aweights=profile, ddof=0) if profile.any() else length**2
        speckle = length / math.sqrt(12 * spread + 1)
        widths.append(int(min(max(_SPECKLES * speckle, _NARROWEST), max(length / 4, _NARROWEST))))
    return [min(width | 1, length) for width, length in zip(widths, detector_shape, strict=True)]


def _envelope(values: Array, valid: Array | None, widths: list[int]) -> Array:
    """The mean of the valid values round each pixel."""
    mean = np.maximum(scipy.ndimage.uniform_filter(values, widths, mode="wrap"), 0)
    if valid is None:
        return mean
    seen = scipy.ndimage.uniform_filter(valid.astype(values.dtype), widths, mode="wrap")
    return mean / np.maximum(seen, 1e-3)


def roughness(values: Array, valid: Array | None, where: Array) -> float:
    """The mean size of the finest ripple, relative to the values round it. NaN without pixels."""
    local = _envelope(values, valid, [min(_NARROWEST, length) for length in values.shape])
    where = where & (local > 0) & (True if valid is None else clear_of_gaps(valid))
    return (
        float(np.mean(np.abs(ripple_of(values)[where]) / local[where])) if where.any() else math.nan
    )


def memory(data: Measurements) -> float:
    """One pattern's spectrum and temporaries, and the masks in double precision."""
    return 72 * data.amplitudes[0].size + 24 * data.masks.size


def analyse(
    data: Measurements,
    image: Array,
    predicted: Iterable[Array],
    valid: Array | None,
    kind: type[Residual] = Residual,
) -> Residual:
    """`predicted` gives each pattern's intensity, and `valid` stands in for the data's own."""
    unit = data.norm**2 / data.amplitudes.size
    rows, widths = [], _envelope_widths(image, data.detector_shape)
    for index, model in enumerate(predicted):
        seen = np.square(data.amplitudes[index] / np.float64(math.sqrt(unit)), dtype=np.float32)
        usable = None if valid is None or valid[index].all() else valid[index]
        photon = (data.poisson or 0) / unit
        rows.append(_pattern(seen, (model / unit).astype(np.float32), usable, photon, widths))
    squares, norms, of_a_photon, uneven, *energies = np.transpose(rows)
    total, noise, speckle, scatter, peak = energies
    photon = unit * float(noise.sum() / of_a_photon.sum())
    misfit = math.sqrt(squares.sum() / norms.sum())
    return kind(
        squares=total,
        noise=noise,
        contrast=speckle - np.nan_to_num(noise),
        margins=_SURE * scatter,
        misfit=misfit,
        peak=peak,
        photon=photon,
        uneven=uneven.sum() / norms.sum(),
    )


def _energy(values: Array, where: Array | bool = True) -> float:
    return float(np.sum(np.square(values), dtype=np.float64, where=where))


def _pattern(
    seen: Array, model: Array, valid: Array | None, photon: float, widths: list[int]
) -> list[float]:
    if valid is not None:
        seen *= valid
    squares = _energy(np.sqrt(seen) - np.sqrt(model), True if valid is None else valid)
    smooth = _envelope(seen, valid, widths)
    expected = _envelope(model if valid is None else model * valid, valid, widths)
    # Differences of intensities, unlike those of amplitudes, have no bias in low light and stay
    # band-limited. This weight makes them as large as the amplitudes' would be.
    weight = 1 / np.sqrt(2 * (smooth + expected) + np.float32(1e-20))
    clear: Array | bool = True
    if valid is not None:
        weight *= valid
        clear = clear_of_gaps(valid)
    left = (seen - model) * weight
    total, speckle = _energy(left), _energy((seen - smooth) * weight)

    noise, rough, bright = math.nan, 0.0, (smooth > smooth.mean()) & clear
    own_speckle = (model - expected) * weight
    leak = _energy(ripple_of(own_speckle), clear) / (_energy(own_speckle, clear) or math.nan)
    if leak < _TOO_FINE:
        fine = np.square(ripple_of(left))
        count = seen.size if valid is None else np.count_nonzero(valid)
        white = float(np.mean(fine, dtype=np.float64, where=clear)) * count
        noise = min(total, max(0.0, (white - leak * total) / (1 - leak)))
        rough = (np.sum(fine, dtype=float, where=bright) - leak * _energy(left, bright)) / (
            1 - leak
        )
    by_pixel = seen * weight**2
    of_a_photon = float(by_pixel.sum(dtype=np.float64))
    most, likeliest = photon_bound(seen, valid)
    if noise > most * of_a_photon:
        noise = likeliest * of_a_photon
    if photon:
        declared = photon * of_a_photon
        if not noise < _BELIEVABLE * declared:
            noise = float(np.fmax(noise, declared))
    bright_noise = noise * by_pixel.sum(dtype=float, where=bright) / (of_a_photon or 1)
    uneven = max(0.0, rough - NOISE_MARGIN * bright_noise)
    spread = math.sqrt(_energy(np.square(left)) * 2 / 3)
    scatter = spread * (noise / total) if total and noise > 0 else 0.0
    norm, peak = float(seen.sum(dtype=np.float64)), float(left.max()) ** 2
    return [squares, norm, of_a_photon, uneven, total, noise, speckle, scatter, peak]
