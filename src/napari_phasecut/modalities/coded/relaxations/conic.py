"""Runs a cvxpy model through SCS in chunks, so that it can report and be stopped."""

import math
import signal
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from napari_phasecut.base.checks import Array
from napari_phasecut.base.errors import InputError
from napari_phasecut.modalities.coded.relaxations.lifted import CONVERGED, ITERATION_LIMIT

# Multiplications in a chunk, which then takes about a fifth of a second.
_CHUNK_WORK = 1e8
# SCS bounds its residuals, which must be this much smaller than the objective's error.
_RESIDUAL_SHARE = 0.03
_SOLVED, _INTERRUPTED = 1, -5
_INFEASIBLE = (
    "Nothing meets this relaxation's constraints: the data are noisy, or the object is not what "
    "they assume. Turn off exact or nonnegative."
)
_BROKE_DOWN = (
    "SCS broke down on this relaxation, whose numbers may span too many decades. "
    "Choose another solver or method, or lower keep."
)
# SCS's statuses: infeasible; unbounded, which no model here is; indeterminate; failed.
_FINAL = {-2: _INFEASIBLE, -1: _BROKE_DOWN, -3: _BROKE_DOWN, -4: _BROKE_DOWN}
# Its guess when the iterations run out, which a later chunk may take back.
_SEEMS_INFEASIBLE = -7
# After fewer iterations it guesses anything, and the run has only reached its limit.
_FEWEST_TO_JUDGE = 20


@dataclass(frozen=True)
class Chunk:
    done: int
    value: Array | None  # of the variable; None until SCS has an estimate
    stopped_because: str  # were this chunk the last


def chunks(model: Any, variable: Any, *, iterations: int, tolerance: float) -> Iterator[Chunk]:
    """Repeating `model.solve(warm_start=True)` makes no progress, so one solver is kept."""
    import cvxpy
    import scs
    from cvxpy.reductions.solvers.conic_solvers.scs_conif import dims_to_solver_dict

    yield Chunk(0, None, ITERATION_LIMIT)
    data, chain, inverse = model.get_problem_data(cvxpy.SCS)
    yield Chunk(0, None, ITERATION_LIMIT)
    cones = dims_to_solver_dict(data["dims"])
    work = sum(order**3 + 200 * order**2 for order in cones["s"]) + 20 * data["A"].nnz
    count = math.ceil(iterations / np.clip(_CHUNK_WORK / work, 5, 1000))
    solver = scs.SCS(
        {name: data[name] for name in ("P", "A", "b", "c") if name in data},
        cones,
        max_iters=iterations // count,
        eps_abs=_RESIDUAL_SHARE * tolerance,
        eps_rel=_RESIDUAL_SHARE * tolerance,
        # The models come scaled, and a change of scale would upset each chunk's warm start.
        normalize=False,
        adaptive_scale=False,
        verbose=False,
    )
    done, value, unfinished = 0, None, ITERATION_LIMIT
    yield Chunk(done, value, ITERATION_LIMIT)
    for _ in range(count):
        answer = solver.solve(warm_start=done > 0)
        done += max(1, answer["info"]["iter"])
        status = answer["info"]["status_val"]
        if status == _INTERRUPTED:
            # SCS took the Ctrl-C for itself.
            signal.raise_signal(signal.SIGINT)
        if status in _FINAL:
            raise InputError(_FINAL[status])
        if status > 0 and np.isfinite(answer["x"]).all():
            # Unlike `unpack_results`, this does not warn of each unfinished chunk.
            model.unpack(chain.invert(answer, inverse))
            value = np.array(variable.value)
        if status == _SOLVED:
            yield Chunk(done, value, CONVERGED)
            return
        if status == _SEEMS_INFEASIBLE and done >= _FEWEST_TO_JUDGE:
            unfinished = f"{ITERATION_LIMIT}; the data may be too noisy for the constraints"
        yield Chunk(done, value, unfinished)
    if value is None and unfinished != ITERATION_LIMIT:
        raise InputError(f"{_INFEASIBLE} If the data are clean, raise the iterations.")
    if value is None and done >= _FEWEST_TO_JUDGE:
        raise InputError(
            f"SCS has no solution after {done:,} iterations ({answer['info']['status']}). "
            "Raise the iterations, or choose another solver."
        )
