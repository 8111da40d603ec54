"""The slow part of the phase, on the coarse grid: least squares with a prior on the empty glass.

It minimises  Σ_c ‖M·(H_c ∗ ψ − d_c)‖² + Σ weight·ψ²,  where M is 1 within the frames and next to 0
outside. Each channel may also keep a little shading. The light says nothing of a phase that has no
curvature, such as what a cell beyond the edge adds. Only the glass can hold that.
"""

import itertools

import numpy as np
import scipy.fft
import scipy.ndimage

from napari_phasecut.base.checks import Array
from napari_phasecut.fitting.lbfgs import descend
from napari_phasecut.modalities.brightfield.equations import Equations
from napari_phasecut.modalities.brightfield.frames import OWN_DEGREE, polynomials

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
        self._mask = np.where(inside, 1, min(1, 1 / (_UNSEEN * variance))).astype(np.float32)
        shadings = polynomials(grid.coarse, OWN_DEGREE) * inside[..., None]
        self._shadings = np.linalg.qr(shadings.reshape(inside.size, -1))[0].T.astype(np.float32)
        # A real FFT leaves out the mirror image of all columns but the first and an even last one.
        self._mirrored = np.where(2 * np.arange(self.weight.shape[1]) % grid.coarse[1], 2, 1)

    def coarsened(self, spectra: list[Array]) -> list[Array]:
        return [self._grid.coarsened(one) * self.inside for one in spectra]

    def modelled(self, phase: Array) -> list[Array]:
        spectrum = _forward(phase)
        return [self._back(one * spectrum) * self.inside for one in self._transfers]

    def without_shading(self, values: Array) -> Array:
        return values - (self._shadings @ values.ravel() @ self._shadings).reshape(values.shape)

    def solve(self, values: list[Array], weights: Array, start: Array, iterations: int) -> Array:
        """The unknown is the spectrum, scaled so that the Hessian is near 1 at each frequency."""
        weights, mirrored = weights.astype(np.float32), self._mirrored.astype(np.float32)
        scale = 1 / np.sqrt((self.weight + weights.max() / 2) * mirrored)
        transfers = [one * scale for one in self._transfers]

        def objective(x: Array, gradient: Array) -> float:
            phase = self._back(x * scale)
            value = float(np.vdot(weighed := weights * phase, phase))
            np.multiply(_forward(weighed), scale, out=gradient)
            for transfer, measured in zip(transfers, values, strict=True):
                left = self.without_shading(self._back(x * transfer) - measured)
                value += float(np.vdot(weighed := self._mask * left, left))
                gradient += _forward(weighed) * transfer.conj()
            gradient *= mirrored
            return value

        x = np.ascontiguousarray(_forward(start) / scale, np.complex64)
        for _ in itertools.islice(descend(objective, x), iterations):
            pass
        return self._back(x * scale)

    def _back(self, spectrum: Array) -> Array:
        return scipy.fft.irfft2(spectrum, self._grid.coarse, norm="ortho", workers=1)


def _forward(image: Array) -> Array:
    return scipy.fft.rfft2(image, norm="ortho", workers=1)
