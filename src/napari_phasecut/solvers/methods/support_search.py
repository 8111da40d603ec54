"""The moves of Shrinkwrap: rounds of projections between which the support is redrawn."""

import math
from collections.abc import Generator
from dataclasses import dataclass

import numpy as np
import scipy.ndimage

from napari_phasecut.model.checks import Array
from napari_phasecut.solvers.method import SHOW_EVERY, Step
from napari_phasecut.solvers.methods.projections import GerchbergSaxton, Iterates, Scheme
from napari_phasecut.solvers.problem import Problem

FEWEST_PIXELS = 4
#: A round redraws the support so many times, and then settles for one more stretch.
REDRAWS = 4


@dataclass(frozen=True)
class Fit:
    """An image at a local minimum of the misfit within its support."""

    image: Array
    support: Array
    misfit: float

    @property
    def area(self) -> int:
        return int(np.count_nonzero(self.support))

    @property
    def cost(self) -> float:
        """A loose support fits anything, so room has a price."""
        return self.misfit * self.area**2


Fitting = Generator[Step, None, Fit]


@dataclass
class Budget:
    total: int
    stretch: int  # iterations between two redraws
    done: int = 0


class Moves:
    def __init__(self, problem: Problem, budget: Budget, blur: float) -> None:
        self.problem, self._budget, self._blur = problem, budget, blur

    def first(self, start: Array | None) -> Fit:
        problem = self.problem
        image = problem.random_image() if start is None else problem.constrain(start)
        return Fit(image, image != 0 if image.any() else problem.lit, problem.misfit(image))

    def shrink(self, fit: Fit, area: float, scheme: Scheme) -> Fitting:
        """One round, which follows the image while the support's area goes to `area`."""
        image = self._centred(fit.image)
        iterates = Iterates(self.problem, scheme, image)
        for step in np.geomspace(max(fit.area, area), area, REDRAWS):
            iterates.support[...] = self._drawn(image, step)
            yield from self._advance(iterates, self._budget.stretch)
            image = iterates.estimate()
        return (yield from self._settle(iterates, self._budget.stretch))

    def hold(self, fit: Fit, area: float, scheme: Scheme, count: int) -> Fitting:
        """`count` iterations on one support."""
        image = self._centred(fit.image)
        iterates = Iterates(self.problem, scheme, image)
        iterates.support[...] = self._drawn(image, area)
        yield from self._advance(iterates, count - count // 10)
        return (yield from self._settle(iterates, count // 10))

    def _settle(self, explored: Iterates, count: int) -> Fitting:
        iterates = Iterates(self.problem, GerchbergSaxton().scheme(), explored.estimate())
        iterates.support[...] = explored.support
        yield from self._advance(iterates, count)
        image = iterates.estimate() * explored.support
        return Fit(image, explored.support, self.problem.misfit(image))

    def _advance(self, iterates: Iterates, count: int) -> Generator[Step, None, None]:
        budget = self._budget
        for _ in range(min(count, budget.total - budget.done)):
            iterates.advance()
            budget.done += 1
            if budget.done % (2 * SHOW_EVERY) == 0 or budget.done == budget.total:
                yield Step("Shrinkwrap", budget.done, budget.total, iterates.estimate())
            elif self.problem.is_large:
                yield Step("Shrinkwrap", budget.done, budget.total)

    def _drawn(self, image: Array, area: float) -> Array:
        """The `area` lit pixels where the blurred image is brightest."""
        lit = self.problem.lit
        blurred = scipy.ndimage.gaussian_filter(np.abs(image), self._blur)[lit]
        count = min(max(math.floor(area), FEWEST_PIXELS), blurred.size)
        level = np.partition(blurred, -count)[-count]
        support = np.zeros_like(lit)
        support[lit] = blurred >= level if level or not blurred.any() else blurred > 0
        return support

    def _centred(self, image: Array) -> Array:
        """One pattern leaves the position free, and an object that drifts to the edge gets cut."""
        weight, lit = np.abs(image), self.problem.lit
        if not self.problem.is_plain_pattern or not weight.any():
            return image
        offset = np.round(np.subtract(*map(scipy.ndimage.center_of_mass, (lit, weight))))
        if not offset.any():
            return image
        moved = scipy.ndimage.shift(image, offset, order=0) * lit
        return moved if np.abs(moved).sum() >= 0.99 * weight.sum() else image
