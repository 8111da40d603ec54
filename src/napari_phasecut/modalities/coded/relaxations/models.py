"""PhaseCut and its positivity constraints as cvxpy models, all on one real symmetric matrix."""

from typing import Any

import numpy as np
import scipy.sparse

from napari_phasecut.base.checks import Array
from napari_phasecut.modalities.coded.relaxations import conic, positivity
from napari_phasecut.modalities.coded.relaxations.lifted import Lifted, Solution, Solving
from napari_phasecut.modalities.coded.relaxations.matrix import complex_form, real_form
from napari_phasecut.modalities.coded.relaxations.observations import PREPARING, Observations
from napari_phasecut.modalities.coded.relaxations.program import Program

# Of the scalings tried, SCS is fastest with W_ii in proportion to b_i and a cost of this size.
_COST_SIZE = 0.5
_FAINTEST = 1e-2


def solve(
    program: Program,
    *,
    iterations: int,
    tolerance: float,
    nonnegative: bool = False,
    toeplitz: bool = False,
) -> Solving:
    """The variable is W with V = S W Sᵀ, where S scales the phases and ties any that are known."""
    yield PREPARING
    import cvxpy

    yield PREPARING
    kept = program.kept
    cost = program.matrix if kept.real else real_form(program.matrix)
    spread, owners = _substitution(kept, tie_zero_frequencies=toeplitz)
    cost = spread.T @ cost @ spread
    variable = cvxpy.Variable(cost.shape, PSD=True)
    sums = (spread[0::2] ** 2 + spread[1::2] ** 2)[owners]
    peaks = sums.max(axis=1)
    constraints = [(sums / peaks[:, None]) @ cvxpy.diag(variable) == 1 / peaks]
    if nonnegative:
        constraints += _nonnegativity(variable, positivity.nonnegative_rows(kept) @ spread)
    if toeplitz:
        phases = variable[:, 0] * spread[0, 0]
        constraints += [_bochner(window, spread, phases) for window in positivity.windows(kept)]
    scaled = _COST_SIZE * cost / (np.linalg.norm(cost) / len(cost) ** 0.5 or 1)
    model = cvxpy.Problem(cvxpy.Minimize(cvxpy.sum(cvxpy.multiply(scaled, variable))), constraints)

    lifted = Lifted(np.eye(len(program.matrix)) / program.width)
    for chunk in conic.chunks(model, variable, iterations=iterations, tolerance=tolerance):
        if chunk.value is None:
            yield from program.report(chunk.done, iterations, None)
            continue
        whole = _feasible(spread @ chunk.value @ spread.T)
        lifted = Lifted(whole if kept.real else complex_form(whole))
        yield from program.report(chunk.done, iterations, program.value(lifted.array), lifted)
    return Solution(lifted, program.value(lifted.array), chunk.done, chunk.stopped_because)


def _substitution(kept: Observations, *, tie_zero_frequencies: bool) -> tuple[Array, Array]:
    """S, and the observations whose modulus still needs a constraint.

    A nonnegative pattern's zero frequency has phase 1. All of them then share W's first row,
    which is thereby the paper's vector u.
    """
    sizes = np.sqrt(kept.weights) * kept.amplitudes
    sizes = np.sqrt(np.maximum(sizes / sizes.max(), _FAINTEST))
    spread = np.diag(np.repeat(sizes.mean() / sizes, 2))
    owners = np.ones(len(kept), bool)
    if tie_zero_frequencies:
        spread[2 * np.flatnonzero(kept.pixels == 0), 0] = spread[0, 0]
        owners = kept.pixels != 0
        columns = np.repeat(owners, 2)
        owners[0] = columns[0] = True
        spread = spread[:, columns]
    return spread, owners


def _nonnegativity(variable: Any, rows: Array) -> list[Any]:
    """L W Lᵀ ≥ 0 off its diagonal, by way of L W, which has far fewer coefficients."""
    import cvxpy

    if len(rows) < 2:
        return []
    sparse = scipy.sparse.csr_array(rows / np.linalg.norm(rows, axis=1, keepdims=True))
    half = cvxpy.Variable(rows.shape)
    return [half == sparse @ variable, cvxpy.upper_tri(half @ sparse.T) >= 0]


def _bochner(window: positivity.FrequencyWindow, spread: Array, phases: Any) -> Any:
    """B ⪰ 0, as [[Re B, −Im B], [Im B, Re B]] ⪰ 0."""
    import cvxpy

    size = len(window.frequencies)
    entries = window.entries @ scipy.sparse.csr_array(spread)
    real, imaginary = (
        cvxpy.reshape(part @ phases, (size, size), order="C")
        for part in (entries.real, entries.imag)
    )
    return cvxpy.bmat([[real, -imaginary], [imaginary, real]]) >> 0


def _feasible(lifted: Array) -> Array:
    """SCS meets constraints only in the limit. This meets PhaseCut's own exactly."""
    values, vectors = np.linalg.eigh(lifted)
    # The floor leaves no row empty.
    factor = vectors * np.sqrt(np.maximum(values, 1e-14))
    factor /= np.repeat(np.linalg.norm(factor.reshape(len(factor) // 2, -1), axis=1), 2)[:, None]
    return factor @ factor.T
