"""Scans from arrays or straight from their files."""

import os
from dataclasses import replace
from typing import Any

from napari_phasecut.base.checks import Array
from napari_phasecut.base.errors import InputError
from napari_phasecut.base.parameters import AUTO
from napari_phasecut.detector.settings import Preparation
from napari_phasecut.engines.patches.result import PatchResult
from napari_phasecut.io.arrays.patterns import read_patterns
from napari_phasecut.io.saved.runs import is_saved_run, load
from napari_phasecut.io.tables.columns import POSITIONS, read_columns, split_name
from napari_phasecut.modalities.ptychography.model import Scan
from napari_phasecut.modalities.ptychography.preparation import prepared, split_settings
from napari_phasecut.modalities.ptychography.settings import METRES


def prepare_scan(
    frames: Any,
    positions: Any = None,
    preparation: Preparation | None = None,
    *,
    probe: Any = None,
    valid: Any = None,
    dark: Any = None,
    flat: Any = None,
    centre: tuple[float, float] | None = None,
    **settings: Any,
) -> Scan:
    """Measurements of a probe that was scanned over the object (ptychography).

    frames: a stack or a 4D array, which may be lazy; what `read_patterns` gave; or a path.
    positions: the probe's row and column on the object for each frame, or the path of a table.
        By default the file's. They are in the object's pixels, unless `unit` says otherwise.
    probe: (rows, columns) or (modes, rows, columns), or the path of such an array or of a saved
        run, to start from. By default it is found.
    valid, dark, flat, centre: as in `prepare`.
    settings: `unit`, `focus_distance`, `step`, `rotation`, `propagation`, `descan`, `modes`,
        `hold_probe`, and those of `Preparation` that apply to frames, such as `crop` and `bin`.
    """
    of_frames, own = split_settings(preparation, settings)
    if isinstance(frames, str | os.PathLike):
        frames = read_patterns(frames)
    if isinstance(positions, str | os.PathLike):
        table = read_columns(positions, POSITIONS)
        positions = table.values
        if own.unit == AUTO and table.metres:
            named = [name for name, metres in METRES.items() if metres == table.metres]
            own = replace(own, unit=named[0] if named else "m")
            positions = positions * (1 if named else table.metres)
    if isinstance(probe, str | os.PathLike):
        probe = _read_probe(probe)
    calibration = {"valid": valid, "dark": dark, "flat": flat}
    return prepared(frames, positions, of_frames, own, probe=probe, centre=centre, **calibration)


def _read_probe(name: str | os.PathLike[str]) -> Array:
    path, dataset = split_name(name)
    if dataset or not is_saved_run(path):
        return read_patterns(path, dataset).values
    if not isinstance(result := load(path).result, PatchResult):
        raise InputError(f"{path.name} holds no probe. Choose the saved result of a scan.")
    return result.probe
