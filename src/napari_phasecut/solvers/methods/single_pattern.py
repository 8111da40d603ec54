"""Auto's route for one pattern whose mask is only a support."""

from dataclasses import replace

import scipy.ndimage

from napari_phasecut.model.checks import Array
from napari_phasecut.model.errors import TooLargeError
from napari_phasecut.model.limits import require_memory
from napari_phasecut.solvers.method import Method, Outcome, Steps
from napari_phasecut.solvers.methods import routes
from napari_phasecut.solvers.methods.poisson import PoissonML
from napari_phasecut.solvers.methods.shrinkwrap import Shrinkwrap
from napari_phasecut.solvers.problem import Problem

_EXPLORATION = 1000


def solve(problem: Problem, start: Array | None, tolerance: float) -> Steps:
    """An exact fit if there is one, and otherwise an image that is zero outside its support."""
    end = yield from routes.sprint(problem, start, tolerance)
    misfit = end.misfit_in(problem)
    notes = [f"Fast projections reached a misfit of {misfit:.3g}."]
    is_noisy = problem.data.poisson or problem.target.offset > 0.1 * misfit**2 * problem.energy
    if misfit > tolerance and not is_noisy:
        end = yield from routes.explore(problem, end.image, tolerance, _EXPLORATION)
        misfit = end.misfit_in(problem)
        notes.append(f"A nearly undamped RAAR reached a misfit of {misfit:.3g}.")
    if misfit <= tolerance:
        return replace(end, stopped_because="converged", converged=True, notes=tuple(notes))
    try:
        method = Shrinkwrap(tolerance=tolerance)
        require_memory(method.memory_for(problem), "Shrinkwrap", Method.memory_remedy)
        end = yield from method.steps_for(problem, start)
        notes += [f"Shrinkwrap reached a misfit of {problem.misfit(end.image):.3g}.", *end.notes]
        if problem.data.poisson:
            support = scipy.ndimage.binary_dilation(end.image != 0)
            data = replace(problem.data, masks=problem.data.masks * support)
            inside = Problem(data, problem.settings, problem.team)
            inside.rng = problem.rng
            require_memory(PoissonML().memory_for(inside), "PoissonML", Method.memory_remedy)
            end = yield from PoissonML().steps_for(inside, end.image)
            notes += end.notes
    except TooLargeError as refusal:
        notes.append(f"Went no further. {refusal}")
        return Outcome(end.image, "no route fitted the data", False, notes=tuple(notes))
    return replace(end, notes=tuple(notes))
