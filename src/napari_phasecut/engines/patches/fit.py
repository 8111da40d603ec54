"""Joint refinement by L-BFGS of the object, the probe or pupil, the positions and the exposures.

Position refinement has two parts: an affine `POSE` for all patches, and each one's own `SHIFTS`.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import islice

import numpy as np
import scipy.signal

from napari_phasecut.base.checks import Array
from napari_phasecut.engines.patches.engine import Engine, ModelState, Pass
from napari_phasecut.engines.patches.positions import histogram, illumination
from napari_phasecut.fitting import lbfgs
from napari_phasecut.fitting.blocks import Block, BlockFit
from napari_phasecut.fitting.priors import Gaussian, Prior, determined
from napari_phasecut.kernels.patches.patch_kernels import BY_COLUMN, BY_GAIN, BY_OFFSET, BY_ROW

#: The unknowns. A patch's position is its nominal one, plus `basis`·pose, plus its own shift.
IMAGE, PROBES, POSE, SHIFTS = "image", "probes", "pose", "shifts"
LOG_GAINS, OFFSETS, BACKGROUND = "log gains", "offsets", "background"
_NEVER_NEGATIVE = (OFFSETS, BACKGROUND)
# A line search may try anything, so log gains are clipped here to keep the model finite.
_WIDEST_LOG_GAIN = 12
# Fixed-point iterations for the residual's variance.
_VARIANCE_ROUNDS = 4
# The number of steps over which the stopping rule measures progress.
_PLATEAU_STEPS = 5
# Pixels. Under a narrower prior the positions could never move again.
_LEAST_SCATTER = 0.02
# The share of the squared residual that is not noise is clipped to this range. The tolerance is
# multiplied by the square of that share over the upper end.
_BEYOND_NOISE = 0.07, 0.25

Unknowns = dict[str, Array]


class PatchFit(ABC):
    """Minimises Σ weight·(√model − √measured)² plus priors.

    Each unknown is scaled by its curvature, an estimate of the Hessian's diagonal, which makes a
    diagonal preconditioner. A subclass supplies the form of the probe or pupil, and the priors.
    """

    #: Curvatures of the image and the probes count as at least this share of their largest.
    floor = 1e-2

    def __init__(
        self, engine: Engine, image: Array, probes: Array, nominal: Array, basis: Array
    ) -> None:
        count = len(nominal)
        self.engine, self.frames = engine, engine.frames
        self.nominal, self.basis = nominal, basis
        self.unknowns: Unknowns = {
            IMAGE: image.astype(np.complex64),
            PROBES: probes,
            POSE: np.zeros(basis.shape[-1]),
            SHIFTS: np.zeros((count, 2)),
            LOG_GAINS: np.zeros(count),
            OFFSETS: np.zeros(count),
            BACKGROUND: np.zeros(engine.pixels, np.float32),
        }
        #: Whether a sixteenth of the pixels is left out, to judge the fit by.
        self.holds_out = True
        #: Whether the priors keep their weights, as they do while parts of the frames are fitted.
        self.keeps_priors = False
        #: σ of the prior on each shift: how far, in pixels, a patch may be from the pose's place.
        self.scatter = 1.0
        #: The misfit that noise alone would leave, if that is known.
        self.noise = 0.0
        #: Whether the Poisson likelihood takes the place of least squares.
        self.is_counted = False
        self.last: Pass | None = None
        #: A prior on the probes' pixels, which need not be unknowns themselves.
        self.probe_prior: Prior | None = None
        #: The residual's variance, which weighs the priors. It is fixed during a descent.
        self.variance_used = 0.0
        self._shift_curvatures = np.ones(count)

    @property
    def energy(self) -> float:
        counts, frames = self.engine.counts, self.frames
        return float(counts.energies[frames] @ self.engine.weights[frames]) / counts.unit

    @property
    def misfit(self) -> float:
        last = self.last or self.evaluate()
        return math.sqrt((last.fitted + last.held) / self.energy)

    @property
    def held(self) -> float:
        """The squared residual on the pixels that are held out."""
        return (self.last or self.evaluate()).held

    @property
    def variance(self) -> float:
        """The variance of a bright pixel's weighted residual. That of a faint pixel is less."""
        last, mean = self.last or self.evaluate(), self.engine.counts.mean
        light = mean[mean > 0] / self.engine.counts.unit
        total = (last.fitted + last.held) / len(self.frames)
        variance = total / len(light)
        for _ in range(_VARIANCE_ROUNDS):
            variance = total / float(np.sum(light / (light + variance)))
        return variance

    @property
    def floor_of_counts(self) -> float:
        """Half a photon, since an amplitude's variance is a quarter of one."""
        return 2 * self.variance_used * self.is_counted

    def evaluate(self) -> Pass:
        state = self.state(self.unknowns)
        self.last = self.engine.evaluate(
            state, self.frames, holds_out=self.holds_out, has_gradient=False
        )
        return self.last

    def state(self, unknowns: Unknowns | None = None) -> ModelState:
        own = unknowns or self.unknowns
        corners = self.nominal + self.basis @ own[POSE] + own[SHIFTS]
        gains = np.exp(np.clip(own[LOG_GAINS], -_WIDEST_LOG_GAIN, _WIDEST_LOG_GAIN))
        return ModelState(
            own[IMAGE],
            self.probes(own),
            corners,
            gains,
            own[OFFSETS],
            own[BACKGROUND],
            self.floor_of_counts,
        )

    @abstractmethod
    def probes(self, unknowns: Unknowns) -> Array: ...

    @abstractmethod
    def probe_gradients(self, unknowns: Unknowns, state: ModelState, by_probes: Array) -> Unknowns:
        """Turn the gradient by the probes' pixels into that by the unknowns which make them."""

    @abstractmethod
    def probe_curvatures(self, state: ModelState, of_pixels: Array) -> Unknowns:
        """The diagonal preconditioner of those unknowns, given that of the probes' pixels."""

    @abstractmethod
    def renew_priors(self, state: ModelState, light: Array) -> dict[str, Prior]:
        """The unknowns' priors for the next descent. It may also set `probe_prior`."""

    def held_entries(self) -> dict[str, Array]:
        """True where an entry of an unknown stays as it is, even if that unknown is free."""
        return {}

    def descend(self, free: tuple[str, ...], most: int, tolerance: float) -> Iterator[int]:
        """Refine the `free` unknowns for at most `most` steps, yielding the number done.

        It stops when ten steps would gain less than `tolerance` of the objective. Under a weak
        object, noise is nearly all of the objective long before the image has settled. The
        tolerance is therefore tightened as the misfit nears that of the noise.
        """
        fit, plateau = self.block_fit(free), lbfgs.Plateau(tolerance, _PLATEAU_STEPS)
        kept = self.last
        for done, value in enumerate(islice(fit, most + 1)):
            self.unknowns, kept = fit.values(), self.last
            yield done
            rest = 1 - (self.noise / (self.misfit or 1)) ** 2
            if plateau.reached(value, (np.clip(rest, *_BEYOND_NOISE) / _BEYOND_NOISE[1]) ** 2):
                break
        self.last = kept

    def block_fit(self, free: tuple[str, ...]) -> BlockFit:
        """The fit of the `free` unknowns from where they stand, under renewed priors."""
        state = self.state()
        self.variance_used = self.variance_used if self.keeps_priors else self.variance
        power = np.sum(np.abs(state.probes) ** 2, axis=0) / 2
        light = illumination(state.image.shape, state.corners, power, self._exposures(state))
        priors = self.renew_priors(state, light) | {SHIFTS: Gaussian(self._weight_of_shifts)}
        curvatures, held, blocks = self._curvatures(free, state, light), self.held_entries(), {}
        for name, start in self.unknowns.items():
            own = [priors[name]] if name in priors else []
            blocks[name] = Block(start, priors=own, held=True)
            if name in free:
                blocks[name] = Block(
                    start.astype(np.complex64 if np.iscomplexobj(start) else "f4", copy=False),
                    curvatures[name],
                    own,
                    nonnegative=name in _NEVER_NEGATIVE,
                    held=held.get(name, False),
                )
        # Each kind of unknown would take up the same residual, so they share the first step.
        data_term = partial(self._data_term, by_background=BACKGROUND in free)
        return BlockFit(blocks, data_term, first_step=1 / len(free))

    def _data_term(self, unknowns: Unknowns, by_background: bool) -> tuple[float, Unknowns]:
        state = self.state(unknowns)
        if not np.isfinite(state.corners).all():
            state = replace(state, corners=self.nominal, gains=state.gains * np.nan)
        self.last = found = self.engine.evaluate(
            state, self.frames, holds_out=self.holds_out, by_background=by_background
        )
        cost, by_probes = found.cost, found.by_probes.copy()
        if self.probe_prior:
            cost += self.probe_prior.add(state.probes, by_probes)
        by_corners = found.sums[:, [BY_ROW, BY_COLUMN]]
        return cost, {
            IMAGE: found.by_image,
            **self.probe_gradients(unknowns, state, by_probes),
            POSE: np.tensordot(by_corners, self.basis, 2),
            SHIFTS: by_corners,
            LOG_GAINS: found.sums[:, BY_GAIN].copy(),
            OFFSETS: found.sums[:, BY_OFFSET],
            BACKGROUND: found.by_background,
        }

    @property
    def _weight_of_shifts(self) -> float:
        return self.variance_used / self.scatter**2

    def _exposures(self, state: ModelState) -> Array:
        """Each frame's gain times its weight, and 0 for one that is not fitted."""
        exposures = np.zeros(len(state.gains))
        exposures[self.frames] = (self.engine.weights * state.gains)[self.frames]
        return exposures

    def _curvatures(self, free: tuple[str, ...], state: ModelState, light: Array) -> Unknowns:
        """The diagonal preconditioner: about half the data term's second derivatives.

        On average half of a change in a field's energy goes into its amplitude, hence the halves.
        """
        counts, engine, shape = self.engine.counts, self.engine, state.image.shape
        energies = np.maximum(counts.energies / counts.unit, 1e-6)
        found = {
            IMAGE: light + self.floor * light.max(),
            LOG_GAINS: engine.weights * energies / 4,
            OFFSETS: engine.weights * engine.pixels**2 / (4 * energies),
        }
        if PROBES in free:
            visits = histogram(shape, state.corners, self._exposures(state))
            rows, columns = state.probes.shape[1:]
            seen = correlated(np.abs(state.image) ** 2 / 2, visits)[:rows, :columns]
            found |= self.probe_curvatures(state, seen + self.floor * seen.max())
        if {POSE, SHIFTS} & set(free):
            corners = np.clip(state.corners.round().astype(int), 0, np.subtract(shape, 1))
            each = engine.weights * state.gains * self.position_curvatures(state)[*corners.T]
            self._shift_curvatures = each = np.maximum(each, 1e-3 * each.mean() + 1e-30)
            found[POSE] = np.tensordot(each, np.sum(self.basis**2, axis=1), 1)
            found[SHIFTS] = each[:, None]
        if BACKGROUND in free:
            level = engine.arranged(np.nan_to_num(counts.mean) / counts.unit)
            found[BACKGROUND] = engine.weights[self.frames].sum() / (4 * level + self.variance_used)
        return found

    def position_curvatures(self, state: ModelState) -> Array:
        """The data's curvature in a patch's position, for a patch at each pixel of the image."""
        return correlated(steepness(state.image), np.sum(np.abs(state.probes) ** 2, axis=0) / 2)

    def renew_scatter(self) -> None:
        """Estimate `scatter` from the fitted shifts, allowing for how the prior has shrunk them."""
        count = determined(self._shift_curvatures[self.frames], self._weight_of_shifts).sum()
        squares = np.sum(self.unknowns[SHIFTS][self.frames] ** 2) / 2
        self.scatter = max(math.sqrt(squares / count), _LEAST_SCATTER)


def steepness(plane: Array) -> Array:
    """The squared length of the spatial gradient at each pixel."""
    return np.sum(np.abs(np.gradient(plane)) ** 2, axis=0)


def correlated(values: Array, kernel: Array) -> Array:
    """Σ values[r + s]·kernel[s] for each r of `values`."""
    whole = scipy.signal.fftconvolve(
        values.astype(np.float32), kernel[::-1, ::-1].astype(np.float32)
    )
    return np.maximum(whole[kernel.shape[0] - 1 :, kernel.shape[1] - 1 :], 0)
