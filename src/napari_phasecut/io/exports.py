"""A result, a phase map or a table for other programs, in the format that a name asks for."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from napari_phasecut.base.checks import Array
from napari_phasecut.base.errors import InputError
from napari_phasecut.core.registry import supplied
from napari_phasecut.core.result import Result
from napari_phasecut.engines.patches.result import PatchResult
from napari_phasecut.io.arrays.images import export_image
from napari_phasecut.io.atomic import replacing
from napari_phasecut.io.tables.writing import write_table
from napari_phasecut.measuring.maps import PhaseMap, phase_map

if TYPE_CHECKING:
    import pandas as pd

_ANGSTROMS_PER_MICRON, _NM_PER_MICRON = 1e4, 1e3
_TIFF, _OME_TIFF = (".tif", ".tiff"), (".ome.tif", ".ome.tiff")


def export(
    path: str | os.PathLike[str],
    result: "Result | PhaseMap | pd.DataFrame",
    *,
    twin: bool = False,
    phase: PhaseMap | None = None,
    unit: str = "rad",
) -> None:
    """Write a result for other programs, in the format that the end of `path` names.

    Parameters
    ----------
    path : str or path-like
        A name with one of these endings:

        - .tif, for Fiji, or .ome.tif: the amplitude and the phase, as channels. Where the result
          has a `phase_map`, the phase is that map and the pixels are in µm. Any other .tif is the
          image as `export_image` writes it.
        - .mrc: the image, as `export_image` writes it. Where a scan left it unlit, it is 0.
        - .probe.tif: the probe's modes, or the pupil.
        - .csv: each frame's refined position or direction, in the unit given, with its gain.
        - .lab.tif, .vtk: a crystal in the laboratory's frame, for Fiji or for ParaView.
    result : Result, PhaseMap or pandas.DataFrame
        What `retrieve` returned. What `phase_map` returned goes to .tif or .ome.tif as one plane,
        and the table of `measure_cells` to .csv.
    twin : bool, default False
        For .lab.tif and .vtk, write the crystal's twin instead.
    phase : PhaseMap, optional
        The result's phase map, if it is not the default one.
    unit : {"rad", "nm"}, default "rad"
        Whether a phase map is written in radians, or as the optical path in nm.

    Raises
    ------
    InputError
        If the ending is unknown, or this kind of result has nothing to write to it.
    """
    if unit not in ("rad", "nm"):
        raise InputError(f'unit must be "rad" or "nm", not {unit!r}.')
    if isinstance(result, Result):
        _export_result(path, result, twin, phase, unit)
    elif isinstance(result, PhaseMap):
        _write_phase(path, result, unit, {})
    else:
        _export_table(path, result)


def _export_result(
    path: str | os.PathLike[str], result: Result, twin: bool, phase: PhaseMap | None, unit: str
) -> None:
    name, data = Path(path).name.lower(), result.data
    for ending, write in supplied("storage", "EXPORTS").items():
        if name.endswith(ending):
            write(path, result, twin)
            return
    if name.endswith((".csv", ".probe.tif")):
        if not isinstance(result, PatchResult):
            raise InputError(f"Only a scan or an LED array has something to write to {name}.")
        if name.endswith(".csv"):
            gains = result.instrument.numbers("gains", data.patterns_shape)
            unit = result.data.unit_of_positions
            header = (f"row ({unit})", f"column ({unit})", "gain")
            write_table(path, header, np.c_[result.positions, gains].tolist())
        else:
            export_image(path, result.probe)
        return
    if name.endswith(_TIFF) and (transmission := result.transmission) is not None:
        phase = phase_map(result) if phase is None else phase
        if not isinstance(phase, PhaseMap) or phase.radians.shape != transmission.phase.shape:
            raise InputError("phase must be what phase_map returns for this result.")
        _write_phase(path, phase, unit, {"amplitude": transmission.amplitude * phase.seen})
        return
    if phase is not None or unit != "rad":
        raise InputError(f"{name} would hold no phase map, so leave out phase and unit.")
    lit = data.lit(result.instrument)
    image = result.image if lit is True else result.image * lit
    if name.endswith(_OME_TIFF):
        image, sizes = np.atleast_2d(image), np.divide(data.spacing or (), _ANGSTROMS_PER_MICRON)
        _write_ome(path, {"amplitude": np.abs(image), "phase": np.angle(image)}, sizes.tolist())
    else:
        export_image(path, image, data.spacing)


def _export_table(path: str | os.PathLike[str], table: "pd.DataFrame") -> None:
    import pandas as pd

    if not isinstance(table, pd.DataFrame):
        raise InputError(
            "result must be what retrieve, phase_map or measure_cells returns, "
            f"not {type(table).__name__}."
        )
    if Path(path).suffix.lower() != ".csv":
        raise InputError(f"A table is written as CSV, so end {Path(path).name} in .csv.")
    cells = table.astype(object).where(table.notna(), "")
    write_table(path, list(table.columns), cells.itertuples(index=False))


def _write_phase(
    path: str | os.PathLike[str], phase: PhaseMap, unit: str, others: Mapping[str, Array]
) -> None:
    """With its notes and warnings as the file's description."""
    name = Path(path).name.lower()
    if not name.endswith(_TIFF):
        raise InputError(f"A phase map is written as .tif or .ome.tif, and not as {name}.")
    own = {"phase": phase.radians} if unit == "rad" else {"optical path (nm)": phase.optical_path}
    sizes = [size / _NM_PER_MICRON for size in phase.pixel_size or ()]
    write = _write_ome if name.endswith(_OME_TIFF) else _write_imagej
    write(path, {**others, **own}, sizes, str(phase))


def _write_imagej(
    path: str | os.PathLike[str], channels: Mapping[str, Array], microns: Sequence[float], text: str
) -> None:
    import tifffile

    notes = {"axes": "CYX", "Labels": list(channels), "mode": "grayscale", "Info": text}
    notes |= {"unit": "um"} if microns else {}
    resolution = (1 / microns[1], 1 / microns[0]) if microns else None
    planes = np.array(list(channels.values()), np.float32)
    with replacing(path) as temporary:
        tifffile.imwrite(temporary, planes, imagej=True, resolution=resolution, metadata=notes)


def _write_ome(
    path: str | os.PathLike[str],
    channels: Mapping[str, Array],
    microns: Sequence[float],
    text: str = "",
) -> None:
    import tifffile

    planes = np.array(list(channels.values()), np.float32)
    notes: dict[str, object] = {"axes": "C" + "ZYX"[1 - planes.ndim :]}
    notes["Channel"] = {"Name": list(channels)}
    notes |= {"Description": text} if text else {}
    for axis, size in zip("XYZ", reversed(microns), strict=False):
        notes |= {f"PhysicalSize{axis}": size} if size else {}
    with replacing(path) as temporary:
        tifffile.imwrite(temporary, planes, ome=True, photometric="minisblack", metadata=notes)
