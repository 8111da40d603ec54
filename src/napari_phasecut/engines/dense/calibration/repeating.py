"""Half-data reconstructions from independent starts, for the Fourier ring correlation."""

from collections.abc import Generator
from dataclasses import replace
from functools import partial

import numpy as np

from napari_phasecut.base.checks import Array
from napari_phasecut.base.limits import require_memory
from napari_phasecut.core.method import Relay, Step
from napari_phasecut.engines.dense.calibration.fit import Fit
from napari_phasecut.engines.dense.measurements import Measurements
from napari_phasecut.engines.dense.method import DenseMethod, IterativeMethod, Steps
from napari_phasecut.engines.dense.methods import routes
from napari_phasecut.engines.dense.optimisers.deblurring import deblurred
from napari_phasecut.engines.dense.problem import Problem
from napari_phasecut.engines.dense.reframing import Reframed
from napari_phasecut.validation.frc import Repeat
from napari_phasecut.validation.halves import halves

STAGE = "Repeating"


def repeat(fit: Fit, method: DenseMethod, deblurs: bool = True) -> Generator[Step, None, Repeat]:
    """`deblurs` is false for a method that allows for a blur by itself."""
    problem, outcome, data = fit.problem, fit.outcome, fit.problem.data
    require_memory(
        2 * problem.own_memory + method.memory_for(problem), "That", method.memory_remedy
    )
    photon = data.poisson or (fit.residual.photon if fit.residual else 0)
    parts = halves(data.amplitudes, photon, problem.rng) if photon > 0 else [data.amplitudes] * 2
    one, other = (replace(data, amplitudes=x, poisson=data.poisson and 2 * photon) for x in parts)
    again = outcome.again or partial(_again, method)

    def ended(
        part: Measurements, start: Array | None, is_rival: bool
    ) -> Generator[Step, None, Array]:
        on = _corrected(fit, part, deblurs)
        start = None if start is None else on.inward(start)
        for _ in (steps := Relay(again(on.inner, start, is_rival))):
            yield Step(STAGE, int(is_rival), 2)
        return data.aligned(on.outward(steps.returned.image), outcome.image, fit.instrument)

    first, sway = (yield from ended(one, outcome.image, False)), 0.0
    if outcome.spread is not None and photon > 0 and outcome.image.any():
        # A fit that was stopped early moves on even with all of the photons.
        moved = first - (yield from ended(data, outcome.image, False))
        sway = float(np.linalg.norm(moved) / np.linalg.norm(outcome.image))
    second = yield from ended(other, outcome.rival, True)
    both = np.stack([first, second]) * np.float64(problem.image_unit)
    both = both if problem.signal == "complex" else both.real
    result = outcome.image * np.float64(problem.image_unit)
    found = Repeat.of(result, both, data.spacing, from_halves=photon > 0)
    return replace(found, spread=outcome.spread, sway=sway)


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


def _again(method: DenseMethod, problem: Problem, start: Array | None, is_rival: bool) -> Steps:
    """Afresh, since a method may hand back a start that it cannot better."""
    if method.is_automatic or isinstance(method, IterativeMethod):
        return (yield from method.steps_for(problem, None))
    # A relaxation would take too long to solve twice more.
    return (yield from routes.polish(problem, (yield from routes.relax(problem)).image))
