"""L-BFGS on a likelihood plus weight·prior, in coordinates that suit the prior."""

from collections.abc import Generator, Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from napari_phasecut.base.checks import Array
from napari_phasecut.core.method import SHOW_EVERY, Step
from napari_phasecut.engines.dense.optimisers.likelihood import (
    Counts,
    Estimate,
    Likelihood,
    level_of,
)
from napari_phasecut.engines.dense.problem import Problem
from napari_phasecut.fitting import lbfgs
from napari_phasecut.fitting.blocks import Block, BlockFit, Values
from napari_phasecut.fitting.priors import (
    Negativity,
    Smoothness,
    TotalVariation,
    laplacian_spectrum,
)

_IMAGE = "image"
_NEVER_NEGATIVE = ("backgrounds", "pattern_blur", "mask_leak", "mask_blur")
# In the DCT basis negative pixels cannot be clipped. Their penalty has this many times the data's
# curvature.
_NEGATIVE_PRICE = 20.0
# A smoothness prior with over this many times the data's curvature is minimised in the DCT basis.
_STRONG_PRIOR = 50.0


class Descent:
    """Iterating it lowers the objective, and yields that at the start and after each step.

    The unknowns are the image and the instrument's free parameters. `prior` is a prior's name, or
    a weight for each DCT coefficient. If `fixed`, only the image moves.
    """

    def __init__(
        self,
        likelihood: Likelihood,
        start: Estimate,
        counts: Counts,
        prior: str | Array = "smoothness",
        weight: float = 0.0,
        *,
        fixed: bool = False,
    ) -> None:
        self.problem = problem = likelihood.problem
        free = () if fixed else likelihood.free
        curvatures = likelihood.curvatures(start, counts) if free else {}
        blocks = {name: Block(numbers, held=True) for name, numbers in start.numbers.items()}
        for name in free:
            numbers = np.asarray(start.numbers[name], float)
            blocks[name] = Block(numbers, curvatures[name], nonnegative=name in _NEVER_NEGATIVE)
        exposure = likelihood.exposure(start.numbers)
        blocks[_IMAGE] = _image_block(problem, start.image, exposure, prior, weight)

        def deviance(values: Values) -> tuple[float, Values]:
            by_image = np.empty(problem.shape, problem.dtype)
            value, derivatives = likelihood.evaluate(_estimate(values), counts, by_image)
            return value, {name: derivatives[name] / 2 for name in free} | {_IMAGE: by_image}

        self.fit = BlockFit(blocks, deviance, problem.real_dtype)

    def __iter__(self) -> Iterator[float]:
        return iter(self.fit)

    def estimate(self) -> Estimate:
        """Where the descent stands, for another to go on from."""
        return _estimate(self.fit.values())

    def steps(
        self, stage: str, iterations: int, plateau: lbfgs.Plateau, *, preferred: bool = False
    ) -> Generator[Step, None, bool]:
        """Run with reports, and return whether the descent converged."""
        done = 0
        for done, value in enumerate(islice(self, iterations + 1)):
            image = None if done % SHOW_EVERY else self.allowed().image
            yield Step(
                stage, done, iterations, image, None, self.problem.absolute(value), preferred
            )
            if plateau.reached(value):
                return True
        return done < iterations

    def allowed(self) -> Estimate:
        """The `estimate`, with its image made to obey the support and the signal."""
        estimate = self.estimate()
        image = estimate.image * self.problem.lit
        if self.problem.signal == "nonnegative":
            np.maximum(image.real, 0, out=image.real)
        return replace(estimate, image=image)


def _estimate(values: Values) -> Estimate:
    return Estimate(values[_IMAGE], {name: x for name, x in values.items() if name != _IMAGE})


def _image_block(
    problem: Problem, image: Array, exposure: Array, prior: str | Array, weight: float
) -> Block:
    """In pixels, preconditioned by their `exposure` Σ|mask|², or else in the DCT basis.

    A smoothness prior is diagonal in the second. In pixels a strong one is so ill-conditioned that
    a descent needs thousands of steps. In the DCT basis it also acts across pixels that no mask
    lights, so that the edge of a support costs nothing.
    """
    nonnegative = problem.signal == "nonnegative"
    block = Block(problem.working(image), exposure, is_real=problem.signal != "complex")
    is_strong = weight * (4 * exposure.ndim) ** 3 > _STRONG_PRIOR * exposure.max()
    if isinstance(prior, str) and not (prior == "smoothness" and is_strong):
        level = level_of(exposure, problem)
        penalty = (
            Smoothness(weight)
            if prior == "smoothness"
            else TotalVariation(weight * level**2, level)
        )
        return replace(block, priors=[penalty] if weight else [], nonnegative=nonnegative)
    typical = float(exposure[exposure > 0].mean(dtype=np.float64))
    weights = laplacian_spectrum(exposure.shape) ** 3 if isinstance(prior, str) else prior
    return replace(
        block,
        curvature=typical,
        basis="cosines",
        spectral_prior=weight * weights,
        priors=[Negativity(_NEGATIVE_PRICE * typical)] if nonnegative else [],
    )
