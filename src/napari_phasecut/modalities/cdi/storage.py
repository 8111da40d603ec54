"""What a single pattern puts into a saved run, and a crystal's exports."""

import os
from collections.abc import Callable
from dataclasses import asdict
from functools import partial

from napari_phasecut.base.checks import Array
from napari_phasecut.base.errors import InputError
from napari_phasecut.core.data import Data
from napari_phasecut.core.result import Result
from napari_phasecut.engines.dense.measurements import SINGLE_PATTERN
from napari_phasecut.io.saved.storage import Arrays, DenseStorage, Record, facts_in
from napari_phasecut.modalities.cdi.crystal.exports import write_hyperstack, write_vtk
from napari_phasecut.modalities.cdi.data import BRAGG, PreparedPattern, bragg_of, proposal_of
from napari_phasecut.modalities.cdi.result import NO_CRYSTAL, PatternResult
from napari_phasecut.optics.diffractometer import BraggFrame


class _Pattern(DenseStorage):
    def parts(self, data: Data) -> tuple[Record, Arrays]:
        record, arrays = super().parts(data)
        if (bragg := bragg_of(data)) is not None:
            record[BRAGG] = asdict(bragg)
        if (proposal := proposal_of(data)) is not None:
            arrays["proposal"] = proposal
        return record, arrays

    def restore(self, record: Record, arrays: Arrays, valid: Array | None) -> Data:
        facts = facts_in(record) | {"proposal": arrays.get("proposal")}
        if frame := record.get(BRAGG):
            voxel = tuple(map(tuple, frame["voxel"]))
            facts["bragg"] = BraggFrame(voxel, tuple(frame["scattering"]))
        return PreparedPattern(arrays["patterns"], arrays["masks"], valid, **facts)


def _write_crystal(
    write: Callable[..., None], path: str | os.PathLike[str], result: Result, twin: bool
) -> None:
    if not isinstance(result, PatternResult):
        raise InputError(NO_CRYSTAL)
    write(path, result.crystal(twin=twin))


STORAGE = {SINGLE_PATTERN: _Pattern(), BRAGG: _Pattern()}
EXPORTS = {
    ".lab.tif": partial(_write_crystal, write_hyperstack),
    ".vtk": partial(_write_crystal, write_vtk),
}
