"""The fit of an image under the search's prior, with or without a blur of the pattern."""

from collections.abc import Iterator
from typing import Literal

import numpy as np

from napari_phasecut.base.checks import Array
from napari_phasecut.engines.dense import least_squares
from napari_phasecut.fitting.blocks import Block, BlockFit, Values
from napari_phasecut.fitting.priors import Gaussian, TotalVariation
from napari_phasecut.modalities.cdi.support_search.levels import Level
from napari_phasecut.modalities.cdi.support_search.supports import typical

_WIDEST_BLUR = 9.0  # the largest variance of the pattern's blur, in pixels²
#: A blur is fitted, held as it is, or undone in the pattern, which is far quicker and less exact.
Blur = Literal["fitted", "held", "undone"]


class RegularisedFit:
    """Iterating it lowers ‖|Ax| − b‖² + Σ penalty·|x|² + weight·Σ|∇x|/level, inside `support`.

    The unknowns are the image and, for partial coherence, the variances of the pattern's blur.
    """

    def __init__(
        self,
        level: Level,
        image: Array,
        support: Array,
        prior: tuple[Array, float],
        coherence: Array,
        blur: Blur,
    ) -> None:
        problem, (penalty, weight), fits_blur = level.inner, prior, blur == "fitted"
        is_modelled = fits_blur or (blur == "held" and coherence.any())
        target = None if is_modelled else level.sharp_target(coherence)
        blocks = {
            "image": Block(
                problem.working(image * support),
                problem.exposure,
                [
                    Gaussian(np.asarray(penalty, problem.dtype)),
                    TotalVariation(weight, typical(np.abs(image))),
                ],
                nonnegative=problem.signal == "nonnegative",
                is_real=problem.signal != "complex",
                held=~support,
            ),
            "blur": Block(coherence, held=True),
        }
        if fits_blur:
            curvature = level.blurred.curvatures(image, coherence)
            blocks["blur"] = Block(coherence.astype(float), curvature, nonnegative=True)

        def misfit(values: Values) -> tuple[float, Values]:
            (image, variances), gradient = _parts(values), np.empty_like(values["image"])
            if target is not None:
                value = least_squares.evaluate(problem.transform, target, image, gradient)
                return value, {"image": gradient}
            value, by_blur = level.blurred.evaluate(image, variances, gradient, fits_blur)
            return value, {"image": gradient, "blur": by_blur}

        self._fit = BlockFit(blocks, misfit, problem.real_dtype)

    def __iter__(self) -> Iterator[float]:
        return iter(self._fit)

    def estimate(self) -> tuple[Array, Array]:
        """The image, and the blur's variances."""
        return _parts(self._fit.values())


def _parts(values: Values) -> tuple[Array, Array]:
    return values["image"], np.minimum(values["blur"], _WIDEST_BLUR, dtype=float)
