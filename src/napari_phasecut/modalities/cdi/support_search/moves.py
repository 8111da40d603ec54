"""The steps of the search: projections with support updates, and fits under a prior."""

import math
from collections.abc import Generator
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from napari_phasecut.base.checks import Array
from napari_phasecut.base.registration import match_phase, match_position
from napari_phasecut.core.method import SHOW_EVERY, Step
from napari_phasecut.engines.dense.methods.projections import RAAR, Iterates, Scheme
from napari_phasecut.engines.dense.problem import Problem
from napari_phasecut.modalities.cdi.support_search import supports
from napari_phasecut.modalities.cdi.support_search.levels import Level
from napari_phasecut.modalities.cdi.support_search.regularised import Blur, RegularisedFit
from napari_phasecut.modalities.cdi.support_search.supports import Rule, blurred, typical

STAGE = "Shrinkwrap"
_REDRAW_EVERY = 5  # iterations between support updates
_RECENTRE_EVERY = 100  # iterations between moves of the object back to the middle
#: Iterations of a run that only adjusts an image, and of one that may change it.
SHORT_RUN, _LONG_RUN = 30, 300
_VISITS = 8  # short runs whose images `wander` averages
SOFT = RAAR(beta=0.99).scheme()
# The prior counts this many times, since the errors of real data are not independent.
_PRIOR_WEIGHT = 8
_FAINTEST_VARIANCE = 1e-6  # the floor of the prior's variance, as a share of the bright parts'
_WORTHWHILE_GAIN = 0.95  # `settle` goes on while a round cuts the misfit to this share or less
# The power of the area in a start's cost, which grows with the speckles that a beamstop hides:
# many sprawling images then predict as well as the true one, and only its compactness tells.
_PRICE_OF_A_SPECKLE, _MOST_ROOM_PRICE = 0.25, 2.0
# The falling weights of total variation, in units of the bright parts' level squared.
_VARIATION_WEIGHTS = (3e-2, 1e-2, 3e-3, 1e-3)
_STEPS_PER_WEIGHT = 25  # steps of L-BFGS at each of those weights
_NEARLY_ALL = 0.99  # an image's area is that of the pixels that hold this share of its energy
_PRESSING = 0.3  # the object touches its box if an edge is above this share of the bright parts
# A mask that the object fills this far may be its support already.
_TIGHT_MASK = 0.5


@dataclass(frozen=True, eq=False)
class Candidate:
    """A candidate solution at one resolution level, with the figures by which it is ranked."""

    image: Array
    misfit: float  # on the fitted pixels
    score: float  # the RMS of that and of the held-out pixels' misfit, which alone is noisy
    area: int  # the fewest pixels that hold nearly all of the blurred image's energy
    cost: float  # ranks starts: the score, and behind a beamstop the area
    coherence: Array  # the variance of the pattern's blur along each axis


Fitting = Generator[Step, None, Candidate]
Imaging = Generator[Step, None, Array]


@dataclass
class Budget:
    total: int
    done: int = 0

    @property
    def left(self) -> int:
        return self.total - self.done


@dataclass(frozen=True)
class Moves:
    level: Level
    budget: Budget
    blur: float
    tolerance: float
    hidden_speckles: float
    coherence: Array  # the variance of the pattern's blur along each axis, as far as it is known

    @property
    def problem(self) -> Problem:
        return self.level.inner

    @property
    def smoother(self) -> "Moves":
        """With more blur, since a tight support would keep specks of haze and lose corners."""
        return replace(self, blur=4 / 3 * self.blur)

    def judged(self, image: Array) -> Candidate:
        running = np.cumsum(np.sort(self.brightness(image).ravel())[::-1] ** 2, dtype=np.float64)
        area = int(np.searchsorted(running, _NEARLY_ALL * running[-1])) + 1
        misfit, held_out = self.level.misfits(image, self.coherence)
        score = math.sqrt((misfit**2 + held_out**2) / 2)
        price = min(_PRICE_OF_A_SPECKLE * self.hidden_speckles, _MOST_ROOM_PRICE)
        return Candidate(image, misfit, score, area, score * area**price, self.coherence)

    def is_exact(self, fit: Candidate) -> bool:
        """Held-out pixels are never met quite as well as fitted ones."""
        return fit.misfit <= self.tolerance and fit.score <= 10 * self.tolerance

    def is_mask_tight(self, fit: Candidate) -> bool:
        return fit.area > _TIGHT_MASK * self.level.room

    def presses_on_box(self, image: Array) -> bool:
        brightness = self.brightness(image)
        return any(brightness.take((0, -1), axis).max() > _PRESSING for axis in range(image.ndim))

    def distance(self, fit: Candidate, other: Candidate) -> float:
        apart = np.linalg.norm(self._laid_over(other.image, fit.image) - fit.image)
        return float(apart / (np.linalg.norm(fit.image) or 1))

    def preferring(self, image: Array) -> Step:
        shown = self.level.outward(image)
        return Step(STAGE, self.budget.done, self.budget.total, shown, preferred=True)

    def brightness(self, image: Array) -> Array:
        """The blurred modulus that supports are drawn from, with the bright parts near 1."""
        smooth = blurred(np.abs(image), self.blur / 2) * self.problem.lit
        return smooth / typical(smooth)

    def outline(self, image: Array, least: float) -> Array:
        """The pixels whose brightness is at least `least`, or else the brightest one."""
        return (brightness := self.brightness(image)) >= min(least, brightness.max())

    def anneal(self, image: Array, scheme: Scheme, rule: Rule | Array, count: int) -> Imaging:
        """Projections in a support that `rule` updates, or in a fixed one.

        The update sees the image before the support constraint, so a lost pixel can return.
        """
        problem = self.problem
        weights = (problem.lit if callable(rule) else rule).astype(problem.real_dtype)
        output, target = np.empty_like(image), self.level.sharp_target(self.coherence)
        run = _RECENTRE_EVERY if callable(rule) else max(count, 1)
        for first in range(0, count, run):
            iterates = Iterates(problem, scheme, image, weights, target)
            for done in range(first, first + min(run, count - first, self.budget.left)):
                if callable(rule) and done % _REDRAW_EVERY == 0:
                    iterates.advance(output)
                    iterates.support[...] = rule(self.brightness(output), done / count)
                else:
                    iterates.advance()
                yield from self._count(iterates)
            image, weights = iterates.estimate(), iterates.support
            if callable(rule) and self.level.is_bare and problem.lit.all():
                image, weights = [supports.centred(one, weights) for one in (image, weights)]
        # Averaging over a damped run removes the iterates' fluctuation.
        calm, total = min(SHORT_RUN, count // 4, self.budget.left), 0 * image
        iterates = Iterates(problem, RAAR(beta=0.85).scheme(), image, weights, target)
        for done in range(calm):
            iterates.advance()
            if done >= calm // 3:
                total += match_phase(iterates.estimate(), image)  # the global phase drifts
            yield from self._count(iterates)
        return total / (calm - calm // 3) if calm else image

    def wander(self, image: Array, area: float) -> Imaging:
        """The mean of the images that fit about as well in supports of up to this area."""
        visited, rule = [], supports.closing(area, 0.8 * area)
        for _ in range(_VISITS):
            image = yield from self.anneal(image, RAAR(beta=1).scheme(), rule, SHORT_RUN)
            visited.append(image)
        for _ in range(2):
            image = self.problem.constrain(np.mean([self._laid_over(x, image) for x in visited], 0))
        return image

    def _laid_over(self, image: Array, reference: Array) -> Array:
        if self.level.is_bare:
            image = match_position(image, reference)
        return match_phase(image, reference)

    def settle(
        self,
        image: Array,
        support: Array | None = None,
        rounds: int = 40,
        steps: int = 20,
        blur: Blur = "held",
    ) -> Fitting:
        """Minimise the misfit plus a prior, and update the prior while the misfit still falls.

        The prior expects each pixel to be about as bright as its neighbourhood. It is weighed
        against the misfit, so it keeps noise out of the dark parts and vanishes on clean data.
        """
        problem = self.problem
        support = problem.lit if support is None else support & problem.lit
        image = problem.working(image * support)
        on, fit = self, self.judged(image)
        for number in range(rounds):
            if not self.budget.left or 0 < self.tolerance >= fit.misfit:
                break
            weights = (_PRIOR_WEIGHT * fit.misfit**2,) * 2
            image, coherence = yield from on._fit(fit.image, support, weights, steps, blur)
            on = replace(on, coherence=coherence)
            before, fit = fit, on.judged(image)
            if number and fit.misfit > _WORTHWHILE_GAIN * before.misfit:
                break
        return fit

    def smooth_and_settle(self, image: Array, *, fits_blur: bool = True) -> Fitting:
        """Fit under a strong but falling total variation, and then `settle` with the blur free.

        Total variation removes the vortices and stripes that unmeasured pixels let in.
        """
        for share in _VARIATION_WEIGHTS:
            weight, lit = share * typical(np.abs(image)) ** 2, self.problem.lit
            image, _ = yield from self._fit(
                image, lit, (weight / 100, weight), _STEPS_PER_WEIGHT, "undone"
            )
        fits_blur &= self.level.outer.may_fit_blur
        return (yield from self.settle(image, steps=30, blur="fitted" if fits_blur else "held"))

    def restart(self, own: Candidate) -> Fitting:
        """Restart from a fit with a low threshold, so faint parts can grow. Keep the better."""
        image = yield from self.anneal(own.image, SOFT, supports.fading(0.3, 0.05), _LONG_RUN)
        other = yield from self.smooth_and_settle(image, fits_blur=bool(self.coherence.any()))
        return min(own, other, key=lambda fit: fit.cost)

    def refine(self, image: Array) -> Fitting:
        """For an image from a coarser level, which lacks only detail."""
        image = yield from self.anneal(image, SOFT, supports.fading(0.3, 0.1), _LONG_RUN // 3)
        return (yield from self.settle(image))

    def _fit(
        self, image: Array, support: Array, weights: tuple[float, float], steps: int, blur: Blur
    ) -> Generator[Step, None, tuple[Array, Array]]:
        """`weights` are those of each pixel's energy over its neighbourhood's, and of the edges."""
        variance = blurred(np.abs(image) ** 2, self.blur / 2)
        variance += _FAINTEST_VARIANCE * typical(variance)
        prior = weights[0] / variance, weights[1]
        fit = RegularisedFit(self.level, image, support, prior, self.coherence, blur)
        for _ in islice(fit, min(steps, self.budget.left)):
            yield from self._count()
        return fit.estimate()

    def _count(self, iterates: Iterates | None = None) -> Generator[Step, None, None]:
        budget, whole = self.budget, self.level.outer
        budget.done += 1
        # An image of the whole problem costs as much as many iterations on a small level.
        interval = 8 * SHOW_EVERY * whole.data.amplitudes.size // self.problem.data.amplitudes.size
        if iterates and budget.done % interval == 0:
            yield Step(STAGE, budget.done, budget.total, self.level.outward(iterates.estimate()))
        elif self.problem.is_large or budget.done % SHOW_EVERY == 0 or not budget.left:
            yield Step(STAGE, budget.done, budget.total)
