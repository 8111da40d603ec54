"""Half-data reconstructions from independent starts, for the Fourier ring correlation."""

from collections.abc import Generator
from dataclasses import replace
from functools import partial

import numpy as np

from napari_phasecut.base.checks import Array
from napari_phasecut.base.limits import require_memory
from napari_phasecut.core.method import Relay, Step
from napari_phasecut.core.stages import HALF_DATA
from napari_phasecut.engines.dense.calibration.fit import Fit
from napari_phasecut.engines.dense.measurements import Measurements
from napari_phasecut.engines.dense.method import DenseMethod, IterativeMethod, Steps
from napari_phasecut.engines.dense.methods import sequences
from napari_phasecut.engines.dense.optimisers.deblurring import deblurred
from napari_phasecut.engines.dense.problem import Problem
from napari_phasecut.engines.dense.reframing import Reframed
from napari_phasecut.validation.halves import HalfData, split_photons


class DenseHalves(HalfData[Measurements, Step]):
    """Each photon goes to one half. The first goes on from the result, the second from elsewhere.

    `deblurs` is false for a method that allows for a blur by itself.
    """

    def __init__(self, fit: Fit, method: DenseMethod, *, deblurs: bool = True) -> None:
        problem = fit.problem
        super().__init__(fit.outcome.image * np.float64(problem.image_unit), problem.data.spacing)
        self._fit, self._method, self._deblurs = fit, method, deblurs
        self._photon = problem.data.poisson or (fit.residual.photon if fit.residual else 0)
        self.is_split = self._photon > 0

    def split(self) -> list[Measurements]:
        problem, method, photon = self._fit.problem, self._method, self._photon
        needed = 2 * problem.own_memory + method.memory_for(problem)
        require_memory(needed, "That", method.memory_remedy)
        data = problem.data
        parts = (
            split_photons(data.amplitudes, photon, problem.rng)
            if self.is_split
            else [data.amplitudes] * 2
        )
        return [replace(data, amplitudes=x, poisson=data.poisson and 2 * photon) for x in parts]

    def reconstruct(self, half: Measurements, number: int) -> Generator[Step, None, Array]:
        fit, problem, outcome = self._fit, self._fit.problem, self._fit.outcome
        on, start = _corrected(fit, half, self._deblurs), (outcome.image, outcome.runner_up)[number]
        solve = outcome.solve_half or partial(_afresh, self._method)
        steps = Relay(solve(on.inner, None if start is None else on.inward(start), number == 1))
        for _ in steps:
            yield Step(HALF_DATA, number, 2)
        image = on.outward(steps.returned.image)
        image = problem.data.aligned(image, outcome.image, fit.instrument)
        return (image if problem.signal == "complex" else image.real) * np.float64(
            problem.image_unit
        )


def _corrected(fit: Fit, data: Measurements, deblurs: bool) -> Reframed:
    """The fit's problem on what an ideal instrument would have given in place of `data`."""
    data = Reframed.corrected(fit.problem.with_data(data), fit.instrument).inner.data
    amplitudes, sigmas = (
        data.amplitudes,
        fit.instrument.numbers("pattern_blur", data.patterns_shape),
    )
    if deblurs and sigmas.any():
        patterns = zip(amplitudes, data.valid_or_all, strict=True)
        amplitudes = np.stack([deblurred(one, valid, sigmas**2) for one, valid in patterns])
    kept = {name: getattr(data, name) for name in ("masks", "valid", "poisson")}
    return Reframed(fit.problem, amplitudes=amplitudes, **kept)


def _afresh(
    method: DenseMethod, problem: Problem, start: Array | None, is_independent: bool
) -> Steps:
    """Afresh, since a method may hand back a start that it cannot better."""
    if method.is_automatic or isinstance(method, IterativeMethod):
        return (yield from method.steps_for(problem, None))
    # A relaxation would take too long to solve twice more.
    return (yield from sequences.polish(problem, (yield from sequences.relax(problem)).image))
