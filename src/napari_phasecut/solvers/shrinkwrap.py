"""A single pattern's support, found along with its object (Marchesini and others, 2003)."""

from dataclasses import dataclass

import numpy as np
import scipy.ndimage

from napari_phasecut.model.checks import Array
from napari_phasecut.model.parameters import parameter
from napari_phasecut.solvers.method import IterativeMethod, Outcome, Step, Steps
from napari_phasecut.solvers.problem import Problem
from napari_phasecut.solvers.projections import RAAR, Iterates


@dataclass(frozen=True, kw_only=True)
class Shrinkwrap(IterativeMethod):
    """RAAR inside a support that shrinks round the object: the method for a single pattern."""

    iterations: int = parameter(3000, "The most iterations to run.", minimum=1)
    tolerance: float = parameter(
        1e-5, "Stop when the misfit is below this. 0 runs every iteration.", maximum=1
    )

    def _memory(self, problem: Problem) -> float:
        return problem.bytes_for(images=10, spectra=1)

    def _run(self, problem: Problem, start: Array | None) -> Steps:
        iterates = Iterates(problem, RAAR(beta=0.9)._scheme(), start)
        for done in range(1, self.iterations + 1):
            iterates.advance()
            if done % 20 == 0 and done < self.iterations:
                image = iterates.estimate()
                yield Step("Shrinkwrap", done, self.iterations, image)
                blurred = scipy.ndimage.gaussian_filter(
                    np.abs(image), 3 - 2 * done / self.iterations
                )
                iterates.support[...] = problem.lit & (blurred > 0.15 * blurred.max())
        return Outcome(iterates.estimate(), "reached the iteration limit", False)
