"""How far two independent reconstructions agree, and up to which frequency."""

import math
from dataclasses import dataclass, field, replace

import numpy as np
import scipy.fft
import scipy.ndimage

from napari_phasecut.base.boxes import box_of
from napari_phasecut.base.checks import Array
from napari_phasecut.validation.shells import NYQUIST, Spacing, period_in_words, shells

_FAINT = 0.05  # of the brightest pixel
_MARGIN, _NARROWEST = 4, 32  # pixels
_PIXELS_PER_SHELL = 3
_TAPER = 0.3  # of the way from the edge of a field to its middle
_SMOOTHING = 2.0  # σ in pixels
_COARSEST = 0.05  # cycles a pixel, up to which a field's halves must agree in any case


@dataclass(frozen=True, eq=False)
class Repeat:
    """Two half-data reconstructions, and their Fourier ring or shell correlation (FRC).

    Where the pixel's size differs by axis, a pixel below is the largest.

    Attributes
    ----------
    images : ndarray, shape (2, *object_shape)
        Both reconstructions, aligned with the result.
    difference : float
        The larger of their distances from the result, over its norm. For an object that fills the
        field, half of the distance between them over the image's contrast, within the resolution.
    frequency : ndarray, shape (shells,)
        In cycles per pixel.
    correlation, threshold : ndarray, shape (shells,)
        The FRC, and the half-bit threshold (van Heel and Schatz, 2005).
    spacing : tuple of float or None
        The pixel size along each axis in Å, where it is known.
    from_halves : bool
        False where the data hold no noise to split, so that both had all of the data.
    overall : float
        For an object that fills the field, `difference` with the detail beyond the resolution too.
    """

    images: Array = field(repr=False)
    difference: float
    frequency: Array = field(repr=False)
    correlation: Array = field(repr=False)
    threshold: Array = field(repr=False)
    spacing: Spacing = field(repr=False)
    from_halves: bool
    overall: float = 0.0

    @classmethod
    def of(cls, result: Array, images: Array, spacing: Spacing, *, from_halves: bool) -> "Repeat":
        size = np.linalg.norm(result)
        apart = [float(np.linalg.norm(image - result) / size) if size else 1.0 for image in images]
        # On the object's box: in a wider field, neighbouring frequencies would not be independent.
        both = np.abs(images).sum(axis=0)
        boxed = images[:, *box_of(both > _FAINT * both.max(), _MARGIN)]
        curve = _correlation(boxed, spacing)
        return cls(images, max(apart), *curve, spacing, from_halves)

    @classmethod
    def of_field(cls, result: Array, images: Array, lit: Array, spacing: Spacing) -> "Repeat":
        """For an object that fills the field: by its contrast where it is `lit`.

        The whole is about the mean of its halves, so half of their distance is its own noise. The
        `difference` counts that only within the resolution, since finer detail is not claimed.
        """
        taper = _taper(lit[box := box_of(lit)]).astype(result.real.dtype)
        every = np.array([result, *images])[:, *box]
        every = (every - np.sum(every * taper, axis=(1, 2), keepdims=True) / taper.sum()) * taper
        found = cls(images, 0.0, *_correlation(every[1:], spacing), spacing, from_halves=True)
        whole, noise = np.abs(scipy.fft.fft2([every[0], (every[1] - every[2]) / 2])) ** 2
        radius = np.hypot(*np.ix_(*map(np.fft.fftfreq, taper.shape)))
        is_resolved = radius <= max(1 / found.resolution, _COARSEST)
        return replace(
            found,
            difference=math.sqrt(noise[is_resolved].sum() / (whole[is_resolved].sum() or 1)),
            overall=math.sqrt(noise.sum() / (whole.sum() or 1)),
        )

    @property
    def resolution(self) -> float:
        """The full period, in pixels, at which the curve falls below the threshold for good.

        A dark fringe or a gap makes only a dip, which the agreement past it outweighs.
        """
        lead = np.cumsum(np.sign(self.correlation - self.threshold))
        last = int(lead.argmax())
        if last == len(lead) - 1:
            return 1 / NYQUIST
        above, below = (self.correlation - self.threshold)[last : last + 2]
        share = above / (above - below) if above > 0 > below else 0
        return 1 / float(np.interp(share, (0, 1), self.frequency[last : last + 2]))

    @property
    def resolution_length(self) -> float | None:
        """`resolution` in Å, or None where the pixel's size is unknown."""
        return self.resolution * max(self.spacing) if self.spacing else None

    def __str__(self) -> str:
        kind = "shell" if self.images.ndim > 3 else "ring"
        source = "two halves of the data" if self.from_halves else "two starts"
        period = period_in_words(self.resolution, self.spacing)
        return f"The Fourier {kind} correlation of {source} gives a resolution of {period}."


def _taper(lit: Array) -> Array:
    """With no crease or step, by which the coarse detail that two images share would seem fine."""
    if lit.all():  # the same distances, far sooner
        ends = (np.minimum(np.arange(1, n + 1), np.arange(n, 0, -1)) for n in lit.shape)
        depth = np.minimum(*np.ix_(*ends)).astype(np.float32)
    else:
        depth = scipy.ndimage.distance_transform_edt(np.pad(lit, 1))[1:-1, 1:-1]
    sigma = min(_SMOOTHING, depth.max() / 8)
    rising = np.clip((depth - 2 * sigma) / (_TAPER * depth.max()), 0, 1)
    return scipy.ndimage.gaussian_filter(np.sin(np.pi / 2 * rising) ** 2, sigma, mode="constant")


def _correlation(boxed: Array, spacing: Spacing) -> tuple[Array, Array, Array]:
    shape = tuple(max(length, _NARROWEST) for length in boxed.shape[1:])
    first, second = (scipy.fft.fftn(image, shape) for image in boxed)
    shell, centres = shells(shape, spacing, max(shape) // _PIXELS_PER_SHELL)
    counts, shared, *powers = (
        np.bincount(shell.ravel(), np.ravel(values), len(centres))[: len(centres)]
        for values in (
            np.ones(shape),
            (first * second.conj()).real,
            abs(first) ** 2,
            abs(second) ** 2,
        )
    )
    seen = counts > 0
    norms = np.sqrt(powers[0][seen] * powers[1][seen])
    root = np.sqrt(np.maximum(counts[seen] * boxed[0].size / first.size, 1))
    threshold = (0.2071 + 1.9102 / root) / (1.2071 + 0.9102 / root)
    return centres[seen], shared[seen] / np.where(norms > 0, norms, 1), np.minimum(threshold, 0.9)
