"""A result for other programs, in the format that a file's name asks for."""

import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from napari_phasecut.base.checks import Array
from napari_phasecut.base.errors import InputError
from napari_phasecut.core.registry import supplied
from napari_phasecut.core.result import Result
from napari_phasecut.engines.patches.result import PatchResult
from napari_phasecut.io.arrays.images import export_image
from napari_phasecut.io.atomic import replacing
from napari_phasecut.io.tables.writing import write_table

_ANGSTROMS_PER_MICRON = 1e4


def export(path: str | os.PathLike[str], result: Result, *, twin: bool = False) -> None:
    """Write a result for other programs, in the format that the end of `path` names.

    Parameters
    ----------
    path : str or path-like
        A name with one of these endings:

        - .tif, .mrc: the image, as `export_image` writes it. Where a scan left it unlit, it is 0.
        - .ome.tif: its amplitude and its phase in radians, as channels with pixels in µm.
        - .probe.tif: the probe's modes, or the pupil.
        - .csv: each frame's refined position or direction, in the unit given, with its gain.
        - .lab.tif, .vtk: a crystal in the laboratory's frame, for Fiji or for ParaView.
    result : Result
        What `retrieve` returned.
    twin : bool, default False
        For .lab.tif and .vtk, write the crystal's twin instead.

    Raises
    ------
    InputError
        If the ending is unknown, or this kind of result has nothing to write to it.
    """
    if not isinstance(result, Result):
        raise InputError(f"result must be what retrieve returns, not {type(result).__name__}.")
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
    lit = data.lit(result.instrument)
    image = result.image if lit is True else result.image * lit
    if name.endswith((".ome.tif", ".ome.tiff")):
        _write_ome(path, image, data.spacing)
    else:
        export_image(path, image, data.spacing)


def _write_ome(path: str | os.PathLike[str], image: Array, spacing: Sequence[float] | None) -> None:
    import tifffile

    image = np.atleast_2d(image)
    notes: dict[str, object] = {"axes": "C" + "ZYX"[-image.ndim :]}
    notes["Channel"] = {"Name": ["amplitude", "phase"]}
    for axis, size in zip("XYZ", reversed(spacing or ()), strict=False):
        notes |= {f"PhysicalSize{axis}": size / _ANGSTROMS_PER_MICRON} if size else {}
    planes = np.empty((2, *image.shape), np.float32)
    planes[0], planes[1] = np.abs(image), np.angle(image)
    with replacing(path) as temporary:
        tifffile.imwrite(temporary, planes, ome=True, photometric="minisblack", metadata=notes)
