"""The two moves of the search: projections in a soft support, and a fit under its prior."""

import math
from collections.abc import Callable, Generator
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np
import scipy.ndimage

from napari_phasecut.model.agreement.registration import match_phase, match_position
from napari_phasecut.model.boxes import extent
from napari_phasecut.model.checks import Array
from napari_phasecut.solvers.kernels import least_squares
from napari_phasecut.solvers.method import SHOW_EVERY, Step
from napari_phasecut.solvers.methods.projections import RAAR, Iterates, Scheme
from napari_phasecut.solvers.methods.support_search.evidence import autocorrelation_reach
from napari_phasecut.solvers.methods.support_search.levels import Level
from napari_phasecut.solvers.optimisers import lbfgs
from napari_phasecut.solvers.optimisers.priors import total_variation
from napari_phasecut.solvers.problem import Problem

STAGE = "Shrinkwrap"
_REDRAW_EVERY = 5
_RECENTRE_EVERY = 100
_CALM_ITERATIONS = 30
_VISITS, _VISIT_ITERATIONS = 8, 40
# The prior counts this many times, since the errors of real data are not independent.
_PRIOR_WEIGHT = 8
_FAINTEST_VARIANCE = 1e-6
_WORTHWHILE_GAIN = 0.95
# The power of the area in a start's cost, which grows with the speckles that a beamstop hides:
# many sprawling images then predict as well as the true one, and only its compactness tells.
_LEAST_ROOM_PRICE, _PRICE_OF_A_SPECKLE, _MOST_ROOM_PRICE = 0.25, 0.25, 2.0
_NEARLY_ALL = 0.99
_VISIBLE = 0.05  # of the bright parts
_STAYS_INSIDE = 0.995
# A mask that the object fills this far may be its support already.
_SNUG = 0.5


@dataclass(frozen=True)
class Candidate:
    """An image of a level, and the evidence for it."""

    image: Array
    misfit: float  # on the fitted pixels
    score: float  # on the held-out ones, steadied by the fitted ones since they are few
    area: int  # the fewest pixels that hold nearly all of the blurred image's energy
    cost: float  # ranks starts: the score, and the area where scores are close


Fitting = Generator[Step, None, Candidate]
Imaging = Generator[Step, None, Array]
#: Each pixel's weight in the support, from the brightness and the share of the run that is done.
Rule = Callable[[Array, float], Array]


@dataclass
class Budget:
    total: int
    done: int = 0

    @property
    def left(self) -> int:
        return self.total - self.done


def blurred(values: Array, sigma: float) -> Array:
    return scipy.ndimage.gaussian_filter(values, sigma, mode="constant", truncate=3)


def typical(values: Array) -> float:
    """The level of the bright parts, whatever the room round them."""
    total = float(values.sum())
    return float(np.square(values).sum()) / total if total else 1.0


def fading(high: float, low: float) -> Rule:
    """A soft support, whose threshold falls.

    A high one breaks the tie between the object and its twin, and a low one admits faint parts.
    """

    def weights(brightness: Array, progress: float) -> Array:
        square = np.square(brightness)
        return square / (square + (high * (low / high) ** progress) ** 2)

    return weights


def closing(wide: float, narrow: float) -> Rule:
    """A sharp support, whose area falls. This restores what a large beamstop hides."""

    def weights(brightness: Array, progress: float) -> Array:
        return brightest(brightness, wide * (narrow / wide) ** progress)

    return weights


def brightest(brightness: Array, area: float) -> Array:
    count = min(max(round(area), 1), brightness.size)
    return (brightness >= np.partition(brightness.ravel(), -count)[-count]) & (brightness > 0)


def bulk(image: Array) -> float:
    """The area of an even image that is as concentrated as this one."""
    return float(np.abs(image).sum()) / typical(np.abs(image))


@dataclass(frozen=True)
class Moves:
    level: Level
    budget: Budget
    blur: float
    tolerance: float
    hidden_speckles: float

    @property
    def problem(self) -> Problem:
        return self.level.inner

    @property
    def room_price(self) -> float:
        return min(_LEAST_ROOM_PRICE + _PRICE_OF_A_SPECKLE * self.hidden_speckles, _MOST_ROOM_PRICE)

    def judged(self, image: Array) -> Candidate:
        running = np.cumsum(np.sort(self.brightness(image).ravel())[::-1] ** 2, dtype=np.float64)
        area = int(np.searchsorted(running, _NEARLY_ALL * running[-1])) + 1
        misfit, held_out = self.problem.misfit(image), self.level.held_out_misfit(image)
        score = math.sqrt((misfit**2 + held_out**2) / 2)
        return Candidate(image, misfit, score, area, score * area**self.room_price)

    def checked(self, fit: Candidate) -> Candidate:
        """An image too narrow for the pattern's autocorrelation gets no credit for being small."""
        widths = extent(self.brightness(fit.image) > _VISIBLE)
        if np.all(widths > autocorrelation_reach(self.problem, fit.image)):
            return fit
        return replace(fit, cost=fit.score * self.level.room**self.room_price)

    def is_exact(self, fit: Candidate) -> bool:
        """Held-out pixels are never met quite as well as fitted ones."""
        return fit.misfit <= self.tolerance and fit.score <= 10 * self.tolerance

    def is_snug(self, fit: Candidate) -> bool:
        return fit.area > _SNUG * self.level.room

    def preferring(self, image: Array) -> Step:
        shown = self.level.outward(image)
        return Step(STAGE, self.budget.done, self.budget.total, shown, preferred=True)

    def brightness(self, image: Array) -> Array:
        """What supports are drawn from, with the bright parts near 1."""
        smooth = blurred(np.abs(image), 2 / 3 * self.blur) * self.problem.lit
        return smooth / typical(smooth)

    def anneal(self, image: Array, scheme: Scheme, rule: Rule | Array, count: int) -> Imaging:
        """Projections in a support that `rule` redraws, or in a fixed one.

        It is drawn from the image before the support is applied, so no loss is final.
        """
        problem = self.problem
        weights = (problem.lit if callable(rule) else rule).astype(problem.real_dtype)
        output = np.empty_like(image)
        run = _RECENTRE_EVERY if callable(rule) else max(count, 1)
        for first in range(0, count, run):
            iterates = Iterates(problem, scheme, image, weights)
            for done in range(first, first + min(run, count - first, self.budget.left)):
                if callable(rule) and done % _REDRAW_EVERY == 0:
                    iterates.advance(output)
                    iterates.support[...] = rule(self.brightness(output), done / count)
                else:
                    iterates.advance()
                yield from self._count(iterates)
            image, weights = iterates.estimate(), iterates.support
            if callable(rule) and self.level.is_bare:
                shift = centring_shift(weights, problem.lit)
                image, weights = (shifted(one, shift) * problem.lit for one in (image, weights))
        return (yield from self.averaged(image, weights, 0.85, min(_CALM_ITERATIONS, count // 4)))

    def averaged(self, image: Array, support: Array, beta: float, count: int) -> Imaging:
        """The mean of a calm run, which leaves out what the iterates wander by."""
        weights = support.astype(self.problem.real_dtype, copy=False)
        iterates = Iterates(self.problem, RAAR(beta=beta).scheme(), image, weights)
        calm, total = min(count, self.budget.left), 0 * image
        for done in range(calm):
            iterates.advance()
            if done >= calm // 3:
                total += match_phase(iterates.estimate(), image)  # the global phase drifts
            yield from self._count(iterates)
        return total / (calm - calm // 3) if calm else image

    def wander(self, image: Array, area: float) -> Imaging:
        """The mean of the images that fit about as well in supports of about this area."""
        visited, rule = [], closing(1.1 * area, 0.8 * area)
        for _ in range(_VISITS):
            image = yield from self.anneal(image, RAAR(beta=1).scheme(), rule, _VISIT_ITERATIONS)
            visited.append(image)
        for _ in range(2):
            image = self.problem.constrain(np.mean([self.laid_over(x, image) for x in visited], 0))
        return image

    def laid_over(self, image: Array, reference: Array) -> Array:
        if self.level.is_bare:
            image = match_position(image, reference)
        return match_phase(image, reference)

    def settle(
        self, image: Array, support: Array | None = None, rounds: int = 40, steps: int = 20
    ) -> Fitting:
        """The nearest minimum of the misfit plus a prior, redrawn for as long as that pays.

        The prior expects each pixel to be about as bright as its neighbourhood. It is weighed
        against the misfit, so it keeps noise out of the dark parts and vanishes on clean data.
        """
        problem = self.problem
        support = problem.lit if support is None else support & problem.lit
        image = problem.working(image * support)
        misfit = problem.misfit(image)
        for number in range(rounds):
            if not self.budget.left or 0 < self.tolerance >= misfit:
                break
            variance = blurred(np.abs(image) ** 2, self.blur / 2)
            variance += _FAINTEST_VARIANCE * typical(variance)
            image = yield from self._fit(image, support, variance, _PRIOR_WEIGHT * misfit**2, steps)
            before, misfit = misfit, problem.misfit(image)
            if number and misfit > _WORTHWHILE_GAIN * before:
                break
        return self.judged(image)

    def _fit(
        self, image: Array, support: Array, variance: Array, weight: float, steps: int
    ) -> Imaging:
        """Some steps down ‖|Ax| − b‖² + weight·Σ(|x|²/variance + |∇x|/level)."""
        problem, level = self.problem, typical(np.abs(image))
        penalty = weight / variance
        scale = np.zeros(problem.shape, problem.real_dtype)
        np.divide(1, np.sqrt(problem.exposure + penalty), out=scale, where=support)
        stiffness = penalty * scale**2

        def objective(point: Array, gradient: Array) -> float:
            trial, pull = point * scale, stiffness * point
            value = least_squares.evaluate(problem.transform, problem.target, trial, gradient)
            variation, slope = total_variation(trial * (1 / level))
            gradient += weight / level * slope
            gradient *= scale
            gradient += pull
            if problem.signal != "complex" and not problem.is_hermitian:
                gradient.imag[...] = 0
            return value + weight * variation + lbfgs.dot(lbfgs.flat(point), lbfgs.flat(pull))

        point = np.divide(image, scale, out=np.zeros(problem.shape, problem.dtype), where=support)
        descent = lbfgs.descend(objective, point, nonnegative=problem.signal == "nonnegative")
        for _ in islice(descent, min(steps, self.budget.left)):
            yield from self._count()
        return point * scale

    def _count(self, iterates: Iterates | None = None) -> Generator[Step, None, None]:
        budget, whole = self.budget, self.level.outer
        budget.done += 1
        # An image of the whole problem costs as much as many iterations on a small level.
        interval = 3 * SHOW_EVERY * whole.data.amplitudes.size // self.problem.data.amplitudes.size
        if iterates and budget.done % interval == 0:
            yield Step(STAGE, budget.done, budget.total, self.level.outward(iterates.estimate()))
        elif self.problem.is_large or budget.done % SHOW_EVERY == 0 or not budget.left:
            yield Step(STAGE, budget.done, budget.total)


def centring_shift(weight: Array, lit: Array) -> Array:
    """One pattern leaves the position free, and an object that drifts to the edge gets cut.

    This moves `weight` towards the middle of the mask, as far as it goes without leaving it.
    """
    if weight.any():
        offset = np.subtract(*map(scipy.ndimage.center_of_mass, (lit, weight)))
        for share in (1, 0.5):
            shift = np.round(share * offset).astype(int)
            if np.sum(shifted(weight, shift) ** 2 * lit) >= _STAYS_INSIDE * np.sum(weight**2):
                return shift
    return np.zeros(lit.ndim, int)


def shifted(image: Array, shift: Array) -> Array:
    """Moved by whole pixels, with zeros coming in."""
    return scipy.ndimage.shift(image, shift, order=0)
