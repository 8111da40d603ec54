"""One pupil for many beads, by Gauss-Newton steps that take one bead at a time.

Each bead's own parameters are eliminated from its normal equations (a Schur complement), and the
reduced equations are summed over the beads. Solved alone, they give that bead's own aberrations.
"""

import copy
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from napari_phasecut.base.arrays import blur_taps
from napari_phasecut.base.checks import Array
from napari_phasecut.modalities.psf.fitting.jacobian import Jacobian
from napari_phasecut.modalities.psf.fitting.likelihood import STRAY_LIGHT
from napari_phasecut.modalities.psf.model import BeadMeasurements
from napari_phasecut.optics import zernike
from napari_phasecut.optics.microscope import PupilGrid
from napari_phasecut.optics.wavefront import ORDER, Modes

_COUNT = zernike.mode_count(ORDER)
#: The parameters that beads share: Zernike coefficients of the phase and of the amplitude's
#: logarithm, the blur's variances in model pixels², and the lateral drift.
PHASE, AMPLITUDE = slice(_COUNT), slice(_COUNT, 2 * _COUNT)
BLUR, DRIFT = slice(2 * _COUNT, 2 * _COUNT + 2), slice(2 * _COUNT + 2, 2 * _COUNT + 4)
SHARED = DRIFT.stop
_ALL = np.arange(SHARED)
_ABERRATIONS = np.delete(_ALL[PHASE], zernike.PLACEMENT)
#: The parameters that are free in the joint fit, and in the fit to one bead alone.
JOINT = np.concatenate([_ABERRATIONS, _ALL[AMPLITUDE][1:], _ALL[BLUR], _ALL[DRIFT]])
ALONE = np.concatenate([_ABERRATIONS, _ALL[BLUR]])
# The priors' standard deviations. Those of the modes fall with their order.
_PHASE_SCALE, _AMPLITUDE_SCALE, _GAIN_SCALE = 1.0, 0.3, 0.1
# A model that moves by less than this `_distance` keeps its normal matrix. With an older matrix the
# steps begin to overshoot, and at three times this they no longer settle.
_SAME_CURVATURE = 0.1
_PLACED = 0.02  # of the depth of focus: after so short a step, the joint fit can do the rest
_LONGEST_STEP = 0.4  # a step in the Zernike coefficients is cut to this length, in radians


@dataclass(frozen=True)
class Equations:
    """Reduced normal equations. After a shared `step`, the bead's is `own @ (−step, 1)`."""

    matrix: Array  # over the shared parameters, with the right-hand side as its last column
    own: Array
    variance: float  # of the weighted residual, where the light is


class Bead:
    """One bead's fit. Its parameters are y, x, z in nm, and each plane's log gain and offset."""

    def __init__(
        self, data: BeadMeasurements, modes: Modes, carrier: Array, *, keeps_matrix: bool
    ) -> None:
        self._leeway = _SAME_CURVATURE if keeps_matrix else 0
        self.data, self._modes, self._carrier = data, modes, carrier
        valid, width = data.valid_or_all, data.detector_shape[0]
        lines = [np.flatnonzero(valid.any(axis=(0, axis))) for axis in (2, 1)]
        self._offsets = [(line + width // 2) % width - width // 2 for line in lines]
        window = (slice(None), lines[0][:, None], lines[1])
        self._seen, self._valid = data.amplitudes[window] ** 2, valid[window]
        self._light = np.zeros_like(self._seen)
        count, pedestal = len(valid), data.framing.pedestal
        self._stray = pedestal + STRAY_LIGHT * float(self._seen.max())
        self._own = np.concatenate([np.zeros(3 + count), np.full(count, pedestal)])
        self._kept: tuple[Array, Array] | None = None  # shared parameters, and the matrix there

    @property
    def place(self) -> Array:
        return self._own[:3]

    @property
    def log_gains(self) -> Array:
        return self._own[3 : 3 + len(self._seen)]

    @property
    def backgrounds(self) -> Array:
        return self._own[3 + len(self._seen) :]

    def copy(self) -> "Bead":
        twin = copy.copy(self)
        twin._own, twin._light = self._own.copy(), self._light.copy()
        return twin

    def pixels(self) -> tuple[Array, Array, Array]:
        """The valid pixels as measured, as last modelled, and as modelled without background."""
        model = self._light + self.backgrounds[:, None, None]
        return self._seen[self._valid], model[self._valid], self._light[self._valid].astype(float)

    def settle(self, shared: Array, steps: int) -> None:
        """Fit the bead's own parameters, with the shared ones held."""
        for _ in range(steps):
            linear = self._linearised(shared, zernike.TILT_X + 1)
            before = self.place.copy()
            self.advance(self._eliminated(linear.normal(), linear.variance), np.zeros(SHARED))
            if np.linalg.norm(self.place - before) < _PLACED * self.data.framing.microscope.depth:
                return

    def brighten(self, shared: Array) -> None:
        self._linearised(shared, zernike.TILT_X + 1)
        ratio = (self._seen.max() - self.backgrounds.mean()) / self._light.max()
        self.log_gains[:] += np.log(max(ratio, 1e-30))

    def advance(self, equations: Equations, step: Array) -> None:
        change, scope = equations.own @ np.append(-step, 1), self.data.framing.microscope
        sideways = 1 / scope.cutoff / 3
        limits = [sideways, sideways, scope.depth / 3, *[0.5] * len(self.log_gains)]
        change[: len(limits)] = np.clip(change[: len(limits)], np.negative(limits), limits)
        self._own += change

    def equations(self, shared: Array) -> Equations:
        """The reduced normal equations.

        Their matrix costs most of the fit, and can be kept while the model stays near to where it
        was computed. The gradient is always exact, so the steps lead to the same optimum.
        """
        linear = self._linearised(shared, _COUNT)
        if self._kept is None or _distance(shared, self._kept[0]) > self._leeway:
            self._kept = shared.copy(), linear.normal()
        normal = self._kept[1].copy()
        normal[:, -1] = linear.gradient()
        return self._eliminated(normal, linear.variance)

    def _linearised(self, shared: Array, count: int) -> Jacobian:
        """The model at these parameters, with derivatives by the first `count` modes."""
        (down, rows), (across, columns) = map(self._samplers, self._offsets, shared[BLUR])
        pupils = self._pupils(shared)
        fields = down @ pupils @ across.T
        sharp = np.abs(fields) ** 2
        self._light = light = rows[0] @ sharp @ columns[0].T
        residual = self._seen - light - self.backgrounds[:, None, None].astype(np.float32)
        weights = self._valid / (light + np.float32(self._stray))
        by_blur = (rows[1 - axis] @ sharp @ columns[axis].T for axis in (0, 1))
        squares = np.sum(weights * light * residual**2, dtype=float)
        return Jacobian(
            modes=_basis(self._modes.grid, count),
            pupils=pupils,
            fields=fields,
            transforms=(down, across),
            blurs=(rows[0], columns[0]),
            weights=weights,
            others=np.stack([*by_blur, light, np.ones_like(light), residual], axis=-1),
            chain=self._chain(count),
            variance=squares / (np.sum(self._valid * light, dtype=float) or 1),
        )

    def _pupils(self, shared: Array) -> Array:
        """The pupil of each plane, with the bead's place, the defocus, the drift and the gain."""
        grid, (y, x, z) = self._modes.grid, self.place
        per_nm = grid.defocus + np.tensordot(shared[DRIFT], grid.tilts, 1)
        phases = np.multiply.outer(self.data.framing.defocus, per_nm)
        phases = (phases + y * grid.tilts[0] + x * grid.tilts[1] - z * grid.defocus).astype("f4")
        common = (grid.aperture * pupil(shared, self._modes, self._carrier)).astype(np.complex64)
        amplitudes = np.exp(self.log_gains / 2).astype(np.float32)[:, None, None]
        return amplitudes * common * (np.cos(phases) + 1j * np.sin(phases))

    def _samplers(self, offsets: Array, variance: float) -> tuple[Array, Array]:
        """The DFT from pupil to model pixels, and the sampled blur with its derivative."""
        taps = np.array(blur_taps(variance), np.float32)
        reach, width = taps.shape[1] // 2, self.data.detector_shape[0]
        fine = np.arange(offsets.min() - reach, offsets.max() + reach + 1)
        roots = np.exp(-2j * np.pi / width * np.arange(width))
        waves = roots[np.outer(fine, np.arange(len(self._carrier))) % width]
        apart = np.clip(fine - offsets[:, None] + reach + 1, 0, 2 * reach + 2)
        return (waves / width**0.5).astype(np.complex64), np.pad(taps, ((0, 0), (1, 1)))[:, apart]

    def _chain(self, count: int) -> Array:
        """For each plane, the chain rule from its `Jacobian`'s columns to all the parameters.

        Its modes are `count` Zernike modes and the focus. Its others are the two blurs, the gain,
        the offset and the residual, which is last on both sides.
        """
        framing, planes = self.data.framing, len(self._seen)
        chain = np.zeros((planes, 2 * (count + 1) + 5, SHARED + len(self._own) + 1), np.float32)
        each, modes = np.arange(planes), np.arange(count)
        chain[:, 2 * modes, modes] = chain[:, 2 * modes + 1, _COUNT + modes] = 1
        tilts = [2 * zernike.TILT_Y, 2 * zernike.TILT_X]
        chain[:, tilts, [SHARED, SHARED + 1]] = per_nm = -np.pi * framing.microscope.cutoff
        chain[:, tilts, _ALL[DRIFT]] = per_nm * framing.defocus[:, None]
        chain[:, 2 * count, SHARED + 2] = chain[:, [-5, -4], _ALL[BLUR]] = chain[:, -1, -1] = 1
        chain[each, -3, SHARED + 3 + each] = chain[each, -2, SHARED + 3 + planes + each] = 1
        return chain

    def _eliminated(self, normal: Array, variance: float) -> Equations:
        """A plane with little light leaves its gain open, so gains are drawn to their mean."""
        planes = len(self.log_gains)
        gains, own = slice(SHARED + 3, SHARED + 3 + planes), slice(SHARED, -1)
        precision = (np.eye(planes) - 1 / planes) * variance / _GAIN_SCALE**2
        normal[gains, gains] += precision
        normal[gains, -1] -= precision @ self.log_gains
        outer = np.delete(normal, own, axis=1)
        solved = _solved(normal[own, own], outer[own])
        return Equations(outer[:SHARED] - normal[:SHARED, own] @ solved, solved, variance)


@lru_cache(maxsize=2)
def _basis(grid: PupilGrid, count: int) -> Array:
    """The first Zernike modes, and the phase of a bead that is moved along z, on the last axis."""
    return np.dstack([*zernike.modes(count, grid.rho, grid.theta), -grid.defocus]).astype("c8")


def _distance(shared: Array, other: Array) -> float:
    """Between two models: the RMS difference of phase and log amplitude, and that of the blurs."""
    change = shared - other
    # The optics' own focus has a variance of about one model pixel².
    blurs = change[BLUR] / (1 + other[BLUR])
    return float(np.linalg.norm([*change[: AMPLITUDE.stop], *blurs]))


def pupil(shared: Array, modes: Modes, carrier: Array) -> Array:
    return carrier * np.exp(modes.phase(shared[AMPLITUDE]) + 1j * modes.phase(shared[PHASE]))


def best_step(shared: Array, equations: list[Equations], free: Array) -> Array:
    """The Gauss-Newton step in the `free` shared parameters, under Gaussian priors."""
    matrix = np.sum([one.matrix for one in equations], axis=0)
    orders = np.array([max(zernike.orders(j)[0], 1) for j in range(_COUNT)])
    precision = np.zeros(SHARED)
    precision[PHASE] = (np.maximum(orders / 4, 1) ** 4 / _PHASE_SCALE) ** 2
    precision[AMPLITUDE] = (orders / _AMPLITUDE_SCALE) ** 2
    precision *= np.median([one.variance for one in equations])
    matrix[:, :-1] += np.diag(precision)
    matrix[:, -1] -= precision * shared
    step = np.zeros(SHARED)
    step[free] = _solved(matrix[np.ix_(free, free)], matrix[free, -1:])[:, 0]
    step *= _LONGEST_STEP / max(float(np.linalg.norm(step[: AMPLITUDE.stop])), _LONGEST_STEP)
    step[BLUR] = np.clip(step[BLUR], -shared[BLUR], shared[BLUR] + 1)
    return step


def _solved(matrix: Array, sides: Array) -> Array:
    """Solve with scaling and damping: parameters differ by decades, or are undetermined."""
    scale = 1 / np.sqrt(np.maximum(np.diag(matrix), 1e-300))[:, None]
    return scale * np.linalg.solve(
        matrix * scale * scale.T + 1e-6 * np.eye(len(scale)), scale * sides
    )
