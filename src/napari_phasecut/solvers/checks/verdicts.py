"""From what a fit leaves over to one of three words."""

from napari_phasecut.solvers.checks.residual import Residual
from napari_phasecut.solvers.result import FAILS, FITS, UNEXPLAINED

#: A misfit that needs no closer look.
EXACT = 1e-4
#: The share of the speckle that an image may miss. benchmarks/verdicts.py shows what it separates.
LOST = 0.05
_NEGLIGIBLE = 0.2


def level_of(residual: Residual | None) -> str:
    if residual is None or residual.misfit <= EXACT:
        return FITS
    if not residual.knows_noise:
        return UNEXPLAINED
    if residual.share > LOST:
        return FAILS
    is_noise = residual.excess <= _NEGLIGIBLE * residual.noise.sum()
    return FITS if is_noise and not is_suspect(residual) else UNEXPLAINED


def is_suspect(residual: Residual) -> bool:
    """Whether enough of the speckle is missed to look for a mistake."""
    return residual.share > _NEGLIGIBLE * LOST
