"""From what a fit leaves over to one of three words."""

from napari_phasecut.solvers.checks.residual import Residual
from napari_phasecut.solvers.result import FAILS, FITS, UNEXPLAINED

__all__ = ["EXACT", "FAILS", "FITS", "UNEXPLAINED", "UNFINISHED", "level_of"]

#: A misfit that needs no closer look.
EXACT = 1e-4
UNFINISHED = "The run was stopped before its end."
_LOST = 0.12
_NEGLIGIBLE = 0.2


def level_of(residual: Residual | None) -> str:
    if residual is None or residual.misfit <= EXACT:
        return FITS
    if not residual.knows_noise:
        return UNEXPLAINED
    if residual.share > _LOST:
        return FAILS
    is_noise = residual.excess <= _NEGLIGIBLE * residual.noise.sum()
    return FITS if is_noise and residual.share <= _NEGLIGIBLE * _LOST else UNEXPLAINED
