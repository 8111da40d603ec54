"""L-BFGS on a likelihood plus weight·prior, in coordinates that suit the prior."""

from collections.abc import Generator, Iterator
from dataclasses import replace
from itertools import islice

import numpy as np
import scipy.fft

from napari_phasecut.base.arrays import reciprocal
from napari_phasecut.base.checks import Array
from napari_phasecut.core.method import SHOW_EVERY, Step
from napari_phasecut.engines.dense.optimisers.likelihood import (
    Counts,
    Estimate,
    Likelihood,
    level_of,
)
from napari_phasecut.fitting import lbfgs
from napari_phasecut.fitting.priors import PRIORS, laplacian_spectrum

_NEVER_NEGATIVE = ("backgrounds", "pattern_blur", "mask_leak", "mask_blur")
# In the DCT basis negative pixels cannot be clipped. Their penalty has this many times the data's
# curvature.
_NEGATIVE_PRICE = 20.0
# A smoothness prior with over this many times the data's curvature is minimised in the DCT basis.
_TOO_STIFF = 50.0


class _Pixels:
    """The pixel basis, preconditioned: the image times the root of its exposure Σ|I_s|²."""

    def __init__(self, exposure: Array, prior: str, weight: float, level: float) -> None:
        self._to_image = np.sqrt(reciprocal(exposure))
        self._from_image = np.sqrt(exposure)
        self._prior, self._weight, self._level = prior, weight, level

    def of(self, image: Array) -> Array:
        return image * self._from_image

    def image(self, point: Array) -> Array:
        return point * self._to_image

    def finish(self, point: Array, image: Array, gradient: Array) -> float:
        """Add the prior's gradient to the data's, change to this basis, and return the penalty."""
        penalty = 0.0
        if self._weight:
            penalty, slope = PRIORS[self._prior](image / self._level)
            gradient += (self._weight * self._level) * slope
        gradient *= self._to_image
        return self._weight * self._level**2 * penalty


class _Cosines:
    """The DCT basis, preconditioned. The smoothness prior is diagonal in it.

    In the pixel basis that prior is so ill-conditioned that a descent needs thousands of steps.
    It also acts across pixels that no mask lights, so that the edge of a support costs nothing.
    """

    def __init__(self, exposure: Array, stiffness: Array, *, nonnegative: bool) -> None:
        typical = float(exposure[exposure > 0].mean(dtype=np.float64))
        self._price = _NEGATIVE_PRICE * typical if nonnegative else 0
        self._scale = ((typical + stiffness) ** -0.5).astype(exposure.dtype)
        self._stiffness = (stiffness / (typical + stiffness)).astype(exposure.dtype)

    def of(self, image: Array) -> Array:
        return scipy.fft.dctn(image, norm="ortho") / self._scale

    def image(self, point: Array) -> Array:
        return scipy.fft.idctn(point * self._scale, norm="ortho", overwrite_x=True)

    def finish(self, point: Array, image: Array, gradient: Array) -> float:
        penalty = 0.0
        if self._price:
            below = np.minimum(image.real, 0)
            penalty = self._price * lbfgs.dot(below.ravel(), below.ravel())
            gradient += self._price * below
        np.multiply(scipy.fft.dctn(gradient, norm="ortho"), self._scale, out=gradient)
        gradient += (pull := self._stiffness * point)
        return penalty + lbfgs.dot(lbfgs.flat(pull), lbfgs.flat(point))


class Descent:
    """Iterating it lowers the objective, and yields that at the start and after each step.

    One vector holds the instrument's free parameters and then the image, under a diagonal
    preconditioner. `prior` is a prior's name, or a weight for each DCT coefficient. If `fixed`,
    only the image moves.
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
        self._likelihood, self._counts, self._start = likelihood, counts, start
        self.problem = problem = likelihood.problem
        exposure, nonnegative = likelihood.exposure(start.numbers), problem.signal == "nonnegative"
        self._basis: _Pixels | _Cosines
        is_stiff = weight * (4 * exposure.ndim) ** 3 > _TOO_STIFF * exposure.max()
        if isinstance(prior, str) and not (prior == "smoothness" and is_stiff):
            self._basis = _Pixels(exposure, prior, weight, level_of(exposure, problem))
        else:
            stiffness = laplacian_spectrum(exposure.shape) ** 3 if isinstance(prior, str) else prior
            self._basis = _Cosines(exposure, weight * stiffness, nonnegative=nonnegative)
            nonnegative = False

        names = sorted(() if fixed else likelihood.free, key=_NEVER_NEGATIVE.__contains__)
        curvatures = likelihood.curvatures(start, counts) if names else {}
        edges = np.cumsum([0, *(start.numbers[name].size for name in names)]).tolist()
        self._places = {name: slice(*edges[i : i + 2]) for i, name in enumerate(names)}
        self._scales = {name: np.sqrt(reciprocal(curvatures[name].ravel())) for name in names}
        self._head = edges[-1]
        first_bounded = edges[sum(name not in _NEVER_NEGATIVE for name in names)]
        self._bounded = slice(first_bounded, None if nonnegative else self._head)
        numbers = [start.numbers[n].ravel() * np.sqrt(curvatures[n].ravel()) for n in names]
        pixels = lbfgs.flat(problem.working(self._basis.of(start.image)))
        self._point = np.concatenate([*numbers, pixels], dtype=problem.real_dtype)

    def __iter__(self) -> Iterator[float]:
        return lbfgs.descend(self._objective, self._point, nonnegative=self._bounded)

    def estimate(self) -> Estimate:
        """Where the descent stands, for another to go on from."""
        return self._estimate(self._point)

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

    def _pixels(self, point: Array) -> Array:
        return point[self._head :].view(self.problem.dtype).reshape(self.problem.shape)

    def _estimate(self, point: Array) -> Estimate:
        numbers = dict(self._start.numbers)
        for name, place in self._places.items():
            numbers[name] = (point[place] * self._scales[name]).reshape(numbers[name].shape)
        return Estimate(self._basis.image(self._pixels(point)), numbers)

    # A line search may try a point that overflows, and then rejects it.
    @np.errstate(over="ignore", invalid="ignore")
    def _objective(self, point: Array, gradient: Array) -> float:
        estimate, of_image = self._estimate(point), self._pixels(gradient)
        value, slopes = self._likelihood.evaluate(estimate, self._counts, of_image)
        for name, place in self._places.items():
            gradient[place] = slopes[name].ravel() * self._scales[name] / 2
        value += self._basis.finish(self._pixels(point), estimate.image, of_image)
        if self.problem.signal != "complex" and not self.problem.is_hermitian:
            of_image.imag[...] = 0
        return value
