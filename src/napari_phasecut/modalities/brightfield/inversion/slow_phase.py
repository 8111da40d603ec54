"""The slow part of the phase, on the coarse grid: least squares with a prior on the empty glass.

It minimises  Σ_c ‖M·(H_c ∗ ψ − d_c)‖² + Σ weight·ψ²,  where M is 1 within the frames and next to 0
outside, with a prior from the phase's own power spectrum.
 Each channel may also keep a little shading. The light says nothing of a phase that has no
curvature, such as what a cell beyond the edge adds. Only the glass can hold that.
"""

import itertools

import numpy as np
import scipy.fft
import scipy.ndimage

from napari_phasecut.base.checks import Array
from napari_phasecut.fitting.blocks import Block, BlockFit, Values
from napari_phasecut.modalities.brightfield.frames import OWN_DEGREE, polynomials
from napari_phasecut.modalities.brightfield.inversion.equations import Equations

# Outside the frames the data count as 0, with this many times the variance that they have inside.
_UNSEEN = 10


class SlowPhase:
    def __init__(self, equations: Equations, seen: Array) -> None:
        """`seen` is on the coarse grid."""
        self._grid = grid = equations.grid
        self._transfers = [grid.cropped(one) for one in equations.transfers]
        self.weight = grid.cropped(equations.weight)
        # At the edge, a coarse pixel has been smoothed with what lies outside.
        self.inside = inside = scipy.ndimage.binary_erosion(seen)
        self.values = self.coarsened(equations.values)
        variance = grid.step**2 * np.mean(np.square(self.values)[:, inside])
        self._mask = np.where(inside, 1, np.minimum(1, 1 / (_UNSEEN * variance))).astype(np.float32)
        shadings = polynomials(grid.coarse, OWN_DEGREE) * inside[..., None]
        self._shadings = np.linalg.qr(shadings.reshape(inside.size, -1))[0].T.astype(np.float32)
        # A real FFT leaves out the mirror image of all columns but the first and an even last one.
        has_mirror = 2 * np.arange(self.weight.shape[1]) % grid.coarse[1] > 0
        self._mirrored = (1 + has_mirror).astype(np.float32)
        # Wiener's prior, 1/power, would take 1/SNR off every mass. This one takes 1/SNR², and is
        # the same where the noise is the larger.
        variance = equations.power * (1 + equations.signal_to_noise)
        self._prior = grid.radial(1 / variance, coarse=True)

    def coarsened(self, spectra: list[Array]) -> list[Array]:
        return [self._grid.coarsened(one) * self.inside for one in spectra]

    def modelled(self, phase: Array) -> list[Array]:
        spectrum = _forward(phase)
        return [self._back(one * spectrum) * self.inside for one in self._transfers]

    def without_shading(self, values: Array) -> Array:
        return values - (self._shadings @ values.ravel() @ self._shadings).reshape(values.shape)

    def solve(self, values: list[Array], weights: Array, start: Array, iterations: int) -> Array:
        """The unknown is the spectrum, in which the data's curvature is diagonal."""
        weights, mirrored = weights.astype(np.float32), self._mirrored

        def cost(unknowns: Values) -> tuple[float, Values]:
            phase = self._back(spectrum := unknowns["spectrum"])
            value = float(np.vdot(weighed := weights * phase, phase))
            gradient = _forward(weighed)
            for transfer, measured in zip(self._transfers, values, strict=True):
                left = self.without_shading(self._back(spectrum * transfer) - measured)
                value += float(np.vdot(weighed := self._mask * left, left))
                gradient += _forward(weighed) * transfer.conj()
            return value, {"spectrum": gradient * mirrored}

        block = Block(
            _forward(start.astype(np.float32)),
            curvature=(self.weight + weights.max() / 2) * mirrored,
            spectral_prior=self._prior * mirrored,
        )
        fit = BlockFit({"spectrum": block}, cost)
        for _ in itertools.islice(fit, iterations):
            pass
        return self._back(fit.values()["spectrum"])

    def _back(self, spectrum: Array) -> Array:
        return scipy.fft.irfft2(spectrum, self._grid.coarse, norm="ortho", workers=1)


def _forward(image: Array) -> Array:
    return scipy.fft.rfft2(image, norm="ortho", workers=1)
