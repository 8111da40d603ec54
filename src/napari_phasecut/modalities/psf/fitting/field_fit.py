"""One pupil for many beads, by Gauss-Newton steps that take one bead at a time.

Each bead's own parameters are eliminated from its normal equations (a Schur complement), and the
reduced equations are summed over the beads. Solved alone, they give that bead's own aberrations.
"""

import copy
from dataclasses import dataclass

import numpy as np

from napari_phasecut.base.arrays import blur_taps
from napari_phasecut.base.checks import Array
from napari_phasecut.modalities.psf.fitting.likelihood import STRAY_LIGHT
from napari_phasecut.modalities.psf.model import BeadMeasurements
from napari_phasecut.optics import zernike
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
_LONGEST_STEP = 0.4  # a step in the Zernike coefficients is cut to this length, in radians


@dataclass(frozen=True)
class Equations:
    """Reduced normal equations. After a shared `step`, the bead's is `own @ (−step, 1)`."""

    matrix: Array  # over the shared parameters, with the right-hand side as its last column
    own: Array
    variance: float  # of the weighted residual, where the light is


class Bead:
    """One bead's fit. Its parameters are y, x, z in nm, and each plane's log gain and offset."""

    def __init__(self, data: BeadMeasurements, modes: Modes, carrier: Array) -> None:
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
            self.advance(self.equations(shared, zernike.TILT_X + 1), np.zeros(SHARED))

    def brighten(self, shared: Array) -> None:
        self.equations(shared, zernike.TILT_X + 1)
        ratio = (self._seen.max() - self.backgrounds.mean()) / self._light.max()
        self.log_gains[:] += np.log(max(ratio, 1e-30))

    def advance(self, equations: Equations, step: Array) -> None:
        change, scope = equations.own @ np.append(-step, 1), self.data.framing.microscope
        sideways = 1 / scope.cutoff / 3
        limits = [sideways, sideways, scope.depth / 3, *[0.5] * len(self.log_gains)]
        change[: len(limits)] = np.clip(change[: len(limits)], np.negative(limits), limits)
        self._own += change

    def equations(self, shared: Array, count: int = _COUNT) -> Equations:
        """The reduced normal equations, with derivatives by the first `count` modes only."""
        framing, grid = self.data.framing, self._modes.grid
        values = np.concatenate([self._modes.values[:count], -grid.defocus[None]], dtype="f4")
        (down, rows), (across, columns) = map(self._samplers, self._offsets, shared[BLUR])
        field = pupil(shared, self._modes, self._carrier)
        field *= np.exp(1j * np.tensordot(self.place[:2], grid.tilts, 1))
        field *= np.exp(-1j * self.place[2] * grid.defocus)
        waves = field * grid.masks(framing.defocus, shared[DRIFT])
        waves *= np.exp(self.log_gains / 2)[:, None, None]
        size = SHARED + len(self._own) + 1
        normal, spread = np.zeros((size, size)), np.zeros(2)
        for index, wave in enumerate(waves.astype(np.complex64)):
            images = down @ (values * wave) @ across.T
            beats = 2 * images * images[0].conj()
            fine = np.concatenate([-beats.imag, beats.real[:count]])
            light = self._light[index] = rows[0] @ fine[count + 1] @ columns[0].T / 2
            left = self._seen[index] - light - np.float32(self.backgrounds[index])
            by_blur = [rows[1 - axis] @ fine[count + 1] @ columns[axis].T / 2 for axis in (0, 1)]
            others = [*by_blur, np.ones_like(left), left]
            slopes = np.concatenate([rows[0] @ fine @ columns[0].T, others])
            weights = self._valid[index] / (light + np.float32(self._stray))
            slopes = (slopes * np.sqrt(weights)).reshape(len(slopes), -1)
            chain = self._chain(index, count)
            normal += chain.T @ (slopes @ slopes.T) @ chain
            spread += np.sum(weights * light * left**2), np.sum(self._valid[index] * light)
        return self._eliminated(normal, float(spread[0] / (spread[1] or 1)))

    def _samplers(self, offsets: Array, variance: float) -> tuple[Array, Array]:
        """The DFT from pupil to model pixels, and the sampled blur with its derivative."""
        taps = np.array(blur_taps(variance), np.float32)
        reach, width = taps.shape[1] // 2, self.data.detector_shape[0]
        fine = np.arange(offsets.min() - reach, offsets.max() + reach + 1)
        waves = np.exp(-2j * np.pi / width * np.outer(fine, np.arange(len(self._carrier))))
        apart = np.clip(fine - offsets[:, None] + reach + 1, 0, 2 * reach + 2)
        return (waves / width**0.5).astype(np.complex64), np.pad(taps, ((0, 0), (1, 1)))[:, apart]

    def _chain(self, index: int, count: int) -> Array:
        """The chain rule from one plane's derivatives to all parameters'. The residual is last."""
        framing, planes = self.data.framing, len(self.log_gains)
        chain = np.zeros((2 * count + 5, SHARED + len(self._own) + 1))
        modes, tilts = np.arange(count), [zernike.TILT_Y, zernike.TILT_X]
        chain[modes, modes] = chain[count + 1 + modes, _COUNT + modes] = 1
        chain[[-4, -3], _ALL[BLUR]] = chain[count, SHARED + 2] = 1
        chain[tilts, [SHARED, SHARED + 1]] = per_nm = -np.pi * framing.microscope.cutoff
        chain[tilts, _ALL[DRIFT]] = per_nm * framing.defocus[index]
        chain[count + 1, SHARED + 3 + index] = 0.5
        chain[-2, SHARED + 3 + planes + index] = chain[-1, -1] = 1
        return chain

    def _eliminated(self, normal: Array, variance: float) -> Equations:
        """A plane with little light leaves its gain open, so gains are drawn to their mean."""
        planes = len(self.log_gains)
        gains, own = slice(SHARED + 3, SHARED + 3 + planes), slice(SHARED, -1)
        pull = (np.eye(planes) - 1 / planes) * variance / _GAIN_SCALE**2
        normal[gains, gains] += pull
        normal[gains, -1] -= pull @ self.log_gains
        outer = np.delete(normal, own, axis=1)
        solved = _solved(normal[own, own], outer[own])
        return Equations(outer[:SHARED] - normal[:SHARED, own] @ solved, solved, variance)


def pupil(shared: Array, modes: Modes, carrier: Array) -> Array:
    return carrier * np.exp(modes.phase(shared[AMPLITUDE] + 1j * shared[PHASE]))


def best_step(shared: Array, equations: list[Equations], free: Array) -> Array:
    """The Gauss-Newton step in the `free` shared parameters, under Gaussian priors."""
    matrix = np.sum([one.matrix for one in equations], axis=0)
    orders = np.array([max(zernike.orders(j)[0], 1) for j in range(_COUNT)])
    stiffness = np.zeros(SHARED)
    stiffness[PHASE] = (np.maximum(orders / 4, 1) ** 4 / _PHASE_SCALE) ** 2
    stiffness[AMPLITUDE] = (orders / _AMPLITUDE_SCALE) ** 2
    stiffness *= np.median([one.variance for one in equations])
    matrix[:, :-1] += np.diag(stiffness)
    matrix[:, -1] -= stiffness * shared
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
