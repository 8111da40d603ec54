"""What the frames say of the phase, once all else has been eliminated from their model."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np
import scipy.ndimage

from napari_phasecut.base.checks import Array
from napari_phasecut.modalities.brightfield.calibration.spectra import Patch
from napari_phasecut.modalities.brightfield.frames import binned, pixel_noise
from napari_phasecut.modalities.brightfield.inversion.grid import Grid
from napari_phasecut.modalities.brightfield.model import BrightField

# The side of the patch on which the microscope is calibrated, in λ/NA. It holds a dozen cells.
_PATCH = 96
# Up to this frequency, in NA/λ, the patch is used. Little light is diffracted further.
_PATCH_BAND = 1.5


@dataclass(frozen=True, eq=False, kw_only=True)
class Equations:
    """transfers[c] · ψ = values[c] + white noise of variance 1, as spectra on `grid`.

    However many planes a z-stack has, they come down to one such channel. DPC has two.
    """

    grid: Grid
    transfers: list[Array]
    values: list[Array]
    #: As `values`, for half of the difference between two halves of the data.
    differences: list[Array]
    #: As `values`, for a mixture of the frames in which any phase cancels. Two planes have none.
    residuals: list[Array] | None
    #: At the grid's nodes: Σ|transfers|², and the phase's power.
    precision: Array
    power: Array
    #: T, the share of the light that is passed, on the camera's pixels.
    passed: Array
    #: The light in focus under the whole condenser. It also lacks what steep slopes bend away.
    light: Array
    #: The held-out frames' residual over their contrast, and the part of it that is shot noise.
    misfit: float
    noise: float

    @property
    def signal_to_noise(self) -> Array:
        """At the grid's nodes, as a ratio of powers."""
        return self.power * self.precision

    def wiener(self, values: list[Array]) -> Array:
        """The phase's spectrum, if the frames had no edge and nothing were known of the glass."""
        return sum(h.conj() * d for h, d in zip(self.transfers, values, strict=True)) * self._gain

    @cached_property
    def _gain(self) -> Array:
        return 1 / (self.weight + self.grid.radial(1 / self.power) + np.float32(1e-20))

    @cached_property
    def weight(self) -> Array:
        """`precision` over the spectrum."""
        return reduce(np.add, (np.abs(one) ** 2 for one in self.transfers))


def richest_patch(data: BrightField) -> tuple[Patch, float]:
    """The part of the field where the frames differ most, and the variance of a pixel's noise."""
    spot, shape = data.microscope.spot, data.object_shape
    size, sides = max(1, round(spot)), np.minimum(shape, max(64, round(_PATCH * spot)))
    first = np.zeros(2, int)
    if (sides < shape).any():
        ends = [0, -1] if data.z is None else np.argsort(data.z)[[0, -1]].tolist()
        change = np.abs(np.subtract(*(binned(data.contrast(k), size) for k in ends)))
        energy = scipy.ndimage.uniform_filter(change, sides // size, mode="constant")
        middle = np.multiply(np.unravel_index(energy.argmax(), energy.shape), size)
        first = np.clip(middle - sides // 2, 0, shape - sides)
    box = tuple(slice(start, start + side) for start, side in zip(first, sides, strict=True))
    contrast = np.array([data.contrast(index, box) for index in range(len(data.frames))])
    noise = max(pixel_noise(contrast[:: -(-len(contrast) // 4)], data.seen[box]), 1e-10)
    return Patch.of(contrast, _PATCH_BAND / spot), noise


def shares_of(radii: Array, spot: float, contrast: Array, parts: Iterable[Array]) -> list[float]:
    """The RMS of each of `parts` over that of `contrast`, from their powers on rings.

    Each octave counts once, up to half of NA/λ. Finer detail holds nothing of a cell's mass.
    """
    weights = (radii <= max(0.5 / spot, radii[0])) / radii
    return [float(np.sqrt(weights @ part / (weights @ contrast + 1e-30))) for part in parts]


def chequered(contrast: Array) -> Array:
    """Half of the difference between a chessboard's white pixels and its black ones, in place.

    The sample goes to the corner of the spectrum, where no phase is read. Its noise stays white.
    """
    contrast[::2, 1::2] *= -1
    contrast[1::2, ::2] *= -1
    return contrast
