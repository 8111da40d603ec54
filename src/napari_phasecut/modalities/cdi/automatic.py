"""The algorithms that `Auto` runs on one pattern whose mask is only a support."""

from dataclasses import replace

import numpy as np

from napari_phasecut.base.checks import Array
from napari_phasecut.base.errors import TooLargeError
from napari_phasecut.base.limits import require_memory
from napari_phasecut.engines.dense.method import DenseMethod, Outcome, Steps
from napari_phasecut.engines.dense.methods import sequences
from napari_phasecut.engines.dense.methods.poisson import PoissonML
from napari_phasecut.engines.dense.noise_floor import impossible_misfit
from napari_phasecut.engines.dense.problem import ROUNDING, Problem
from napari_phasecut.engines.dense.reframing import Reframed
from napari_phasecut.modalities.cdi.shrinkwrap import Shrinkwrap, with_starts_of

_EXPLORATION = 1000  # iterations of nearly undamped RAAR, for clean data that HIO did not fit


def solve(problem: Problem, start: Array | None, tolerance: float) -> Steps:
    """An exact fit of clean data, and otherwise an image that is zero outside its support."""
    notes, end = [], None
    if _is_clean(problem, tolerance):
        end = yield from sequences.hio_then_over_relaxation(problem, start, tolerance)
        notes.append(f"Fast projections reached a misfit of {end.misfit_in(problem):.3g}.")
        if end.misfit_in(problem) > tolerance:
            end = yield from sequences.explore(problem, end.image, tolerance, _EXPLORATION)
            notes.append(
                f"A nearly undamped RAAR reached a misfit of {end.misfit_in(problem):.3g}."
            )
        if end.misfit_in(problem) <= tolerance:
            return replace(end, stopped_because="converged", converged=True, notes=tuple(notes))
    try:
        method = Shrinkwrap(tolerance=tolerance)
        require_memory(method.memory_for(problem), "Shrinkwrap", DenseMethod.memory_remedy)
        end = yield from method.steps_for(problem, start)
        notes += [f"Shrinkwrap reached a misfit of {problem.misfit(end.image):.3g}.", *end.notes]
        if problem.data.poisson and end.image.any() and end.instrument is None:
            end = yield from _denoise(problem, end)
            notes += end.notes
    except TooLargeError as refusal:
        notes.append(f"Went no further. {refusal}")
        if end is None:
            end = yield from sequences.hio_then_over_relaxation(problem, start, tolerance)
            end = Outcome(end.image, "no method fitted the data", False)
    return replace(end, notes=tuple(notes))


def _denoise(problem: Problem, found: Outcome) -> Steps:
    """PoissonML inside the support, on its box."""
    inside = Reframed.in_support_of(found.image, problem, poisson=None)
    method = PoissonML()
    require_memory(method.memory_for(inside.inner), "PoissonML", DenseMethod.memory_remedy)
    end = yield from inside.relay(method.denoise(inside.inner, inside.inward(found.image)))
    end = replace(end, image=inside.outward(end.image), details={**found.details, **end.details})
    return with_starts_of(found, replace(end, cost=found.cost))


def _is_clean(problem: Problem, tolerance: float) -> bool:
    """Whether the data are provably noise-free. A loose support would fit noise exactly too."""
    data = problem.data
    if data.poisson:
        return False
    point = np.ones((1,) * data.masks.ndim)
    return 0 < impossible_misfit(replace(data, masks=point)) <= max(tolerance, ROUNDING)
