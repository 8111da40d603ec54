"""A single pattern is saved as any dense measurements are. A crystal has exports of its own."""

import os
from collections.abc import Callable
from functools import partial

from napari_phasecut.base.errors import InputError
from napari_phasecut.core.result import Result
from napari_phasecut.engines.dense.measurements import SINGLE_PATTERN
from napari_phasecut.io.saved.storage import DenseStorage
from napari_phasecut.modalities.cdi.crystal.exports import write_hyperstack, write_vtk
from napari_phasecut.modalities.cdi.result import NO_CRYSTAL, PatternResult


def _write_crystal(
    write: Callable[..., None], path: str | os.PathLike[str], result: Result, twin: bool
) -> None:
    if not isinstance(result, PatternResult):
        raise InputError(NO_CRYSTAL)
    write(path, result.crystal(twin=twin))


STORAGE = {SINGLE_PATTERN: DenseStorage()}
EXPORTS = {
    ".lab.tif": partial(_write_crystal, write_hyperstack),
    ".vtk": partial(_write_crystal, write_vtk),
}
