"""L-BFGS on an object and all that is unknown of a mask that is moved over it."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np
import scipy.signal

from napari_phasecut.base.checks import Array
from napari_phasecut.engines.patches.engine import Engine, Pass, Scene
from napari_phasecut.engines.patches.positions import histogram, illumination
from napari_phasecut.fitting import lbfgs
from napari_phasecut.kernels.patches.window_kernels import BY_COLUMN, BY_GAIN, BY_OFFSET, BY_ROW

#: The unknowns. A window's corner is its nominal one, plus `basis`·pose, plus its own shift.
IMAGE, PROBES, POSE, SHIFTS = "image", "probes", "pose", "shifts"
LOG_GAINS, OFFSETS, BACKGROUND = "log gains", "offsets", "background"
_NEVER_NEGATIVE = (OFFSETS, BACKGROUND)
_WIDEST_LOG_GAIN = 12
_VARIANCE_ROUNDS = 4
_WINDOW = 5  # of the steps over which a descent must gain
# Between these shares of the squares, it must gain by the square of the share that is not noise.
_BEYOND_NOISE = 0.07, 0.25

Unknowns = dict[str, Array]


class WindowFit(ABC):
    """Lowers Σ weight·(√model − √seen)² and priors, with each unknown scaled by its curvature."""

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
        #: How far, in pixels, a window is expected to be from where the pose puts it.
        self.scatter = 1.0
        #: The misfit that noise alone would leave, if that is known.
        self.noise = 0.0
        #: Whether Poisson's likelihood takes the place of the squares.
        self.is_counted = False
        self.last: Pass | None = None
        #: As the descent under way takes them: the residual's variance, and each shift's curvature.
        self.variance_used, self.sureness = 0.0, np.ones(count)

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
        """The squares on the pixels that are held out."""
        return (self.last or self.evaluate()).held

    @property
    def variance(self) -> float:
        """Of a weighted residual where there is much light. Where there is little, it is less."""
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
        scene = self.scene(self.unknowns)
        self.last = self.engine.evaluate(
            scene, self.frames, holds_out=self.holds_out, has_gradient=False
        )
        return self.last

    def scene(self, unknowns: Unknowns | None = None) -> Scene:
        own = unknowns or self.unknowns
        corners = self.nominal + self.basis @ own[POSE] + own[SHIFTS]
        gains = np.exp(np.clip(own[LOG_GAINS], -_WIDEST_LOG_GAIN, _WIDEST_LOG_GAIN))
        return Scene(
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
    def pull_on_probes(self, unknowns: Unknowns, scene: Scene, by_probes: Array) -> Unknowns: ...

    @abstractmethod
    def probe_curvatures(self, scene: Scene, of_pixels: Array) -> Unknowns: ...

    @abstractmethod
    def renew_priors(self, scene: Scene, light: Array) -> dict[str, Array | float]:
        """Weigh them for the descent to come, and give their curvatures."""

    @abstractmethod
    def add_priors(self, unknowns: Unknowns, pulls: Unknowns) -> float:
        """Add half their gradients to `pulls`, and give their value."""

    def descend(self, free: tuple[str, ...], most: int, tolerance: float) -> Iterator[int]:
        """Yields the steps done. It ends when ten would gain less than `tolerance` of the value.

        No step removes noise, and under a weak object that is nearly all of the value long before
        the image has settled. Smaller gains then count.
        """
        names = sorted(free, key=_NEVER_NEGATIVE.__contains__)
        start, curvatures = dict(self.unknowns), self._curvatures(names)
        # Each kind of unknown would take up the same residual, so they share the first step.
        scales = {name: ((len(names) * curvatures[name]) ** -0.5).astype("f4") for name in names}
        sizes = [start[name].size * (1 + np.iscomplexobj(start[name])) for name in names]
        edges = np.cumsum([0, *sizes]).tolist()
        places = {name: slice(*edges[i : i + 2]) for i, name in enumerate(names)}
        point = np.zeros(edges[-1], np.float32)

        def view(vector: Array, name: str) -> Array:
            part = vector[places[name]]
            return (part.view(np.complex64) if np.iscomplexobj(start[name]) else part).reshape(
                start[name].shape
            )

        def at(vector: Array) -> Unknowns:
            return start | {name: view(vector, name) * scales[name] for name in names}

        # A line search may try a point that overflows, and then rejects it.
        @np.errstate(over="ignore", invalid="ignore")
        def objective(vector: Array, gradient: Array) -> float:
            value, pulls, self.last = self._value(at(vector), BACKGROUND in names)
            for name in names:
                np.multiply(pulls[name], scales[name], out=view(gradient, name), casting="unsafe")
            return value

        for name in names:
            view(point, name)[...] = start[name] / scales[name]
        bounded = slice(edges[sum(name not in _NEVER_NEGATIVE for name in names)], None)
        plateau, kept = lbfgs.Plateau(tolerance, _WINDOW), self.last
        for done, value in enumerate(
            islice(lbfgs.descend(objective, point, nonnegative=bounded), most + 1)
        ):
            self.unknowns, kept = at(point), self.last
            yield done
            rest = 1 - (self.noise / (self.misfit or 1)) ** 2
            if plateau.reached(value, (np.clip(rest, *_BEYOND_NOISE) / _BEYOND_NOISE[1]) ** 2):
                break
        self.last = kept

    def _value(
        self, unknowns: Unknowns, by_background: bool = False
    ) -> tuple[float, Unknowns, Pass]:
        scene = self.scene(unknowns)
        if not np.isfinite(scene.corners).all():
            scene = replace(scene, corners=self.nominal, gains=scene.gains * np.nan)
        found = self.engine.evaluate(
            scene, self.frames, holds_out=self.holds_out, by_background=by_background
        )
        by_corners = found.sums[:, [BY_ROW, BY_COLUMN]]
        stiffness = self.variance_used / self.scatter**2
        pulls = {
            IMAGE: found.by_image,
            **self.pull_on_probes(unknowns, scene, found.by_probes),
            POSE: np.tensordot(by_corners, self.basis, 2),
            SHIFTS: by_corners + stiffness * unknowns[SHIFTS],
            LOG_GAINS: found.sums[:, BY_GAIN],
            OFFSETS: found.sums[:, BY_OFFSET],
            BACKGROUND: found.by_background,
        }
        priors = stiffness * float(np.sum(unknowns[SHIFTS] ** 2)) + self.add_priors(unknowns, pulls)
        return found.cost + priors, pulls, found

    def _curvatures(self, names: list[str]) -> dict[str, Array]:
        """Half the second derivatives. An amplitude sees half of any change in its field."""
        scene, counts, engine = self.scene(), self.engine.counts, self.engine
        self.variance_used = self.variance_used if self.keeps_priors else self.variance
        weights = np.zeros(len(scene.gains))
        weights[self.frames] = engine.weights[self.frames]
        shape, power = scene.image.shape, np.sum(np.abs(scene.probes) ** 2, axis=0) / 2
        light = illumination(shape, scene.corners, power, weights * scene.gains)
        energies = np.maximum(counts.energies / counts.unit, 1e-6)
        found: dict[str, Array] = {
            IMAGE: light + self.floor * light.max(),
            LOG_GAINS: engine.weights * energies / 4,
            OFFSETS: engine.weights * engine.pixels**2 / (4 * energies),
        }
        if PROBES in names:
            visits = histogram(shape, scene.corners, weights * scene.gains)
            seen = correlated(np.abs(scene.image) ** 2 / 2, visits)[
                : power.shape[0], : power.shape[1]
            ]
            found |= self.probe_curvatures(scene, seen + self.floor * seen.max())
        if {POSE, SHIFTS} & set(names):
            corners = np.clip(scene.corners.round().astype(int), 0, np.subtract(shape, 1))
            each = engine.weights * scene.gains * self.stiffness_of_shifts(scene)[*corners.T]
            self.sureness = each = np.maximum(each, 1e-3 * each.mean() + 1e-30)
            found[POSE] = np.tensordot(each, np.sum(self.basis**2, axis=1), 1)
            found[SHIFTS] = each[:, None] + self.variance_used / self.scatter**2
        if BACKGROUND in names:
            level = engine.arranged(np.nan_to_num(counts.mean) / counts.unit)
            found[BACKGROUND] = weights.sum() / (4 * level + self.variance_used)
        for name, own in self.renew_priors(scene, light).items():
            found[name] = np.add(found.get(name, 0), own)
        return found

    def stiffness_of_shifts(self, scene: Scene) -> Array:
        """For a window at each corner."""
        return correlated(steepness(scene.image), np.sum(np.abs(scene.probes) ** 2, axis=0) / 2)

    def renew_scatter(self) -> None:
        """As the shifts that were fitted suggest, allowing for what the prior took off them."""
        each = self.sureness[self.frames]
        determined = np.sum(each / (each + self.variance_used / self.scatter**2))
        squares = np.sum(self.unknowns[SHIFTS][self.frames] ** 2) / 2
        self.scatter = max(math.sqrt(squares / determined), 0.02)


def steepness(plane: Array) -> Array:
    return np.sum(np.abs(np.gradient(plane)) ** 2, axis=0)


def correlated(values: Array, kernel: Array) -> Array:
    """Σ values[r + s]·kernel[s] for each r of `values`."""
    whole = scipy.signal.fftconvolve(
        values.astype(np.float32), kernel[::-1, ::-1].astype(np.float32)
    )
    return np.maximum(whole[kernel.shape[0] - 1 :, kernel.shape[1] - 1 :], 0)
