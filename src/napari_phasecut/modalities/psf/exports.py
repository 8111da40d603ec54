"""A pupil's tables and pictures as files."""

import os

import numpy as np

from napari_phasecut.io.atomic import replacing
from napari_phasecut.io.tables.writing import write_table
from napari_phasecut.modalities.psf.pupil import Pupil
from napari_phasecut.modalities.psf.pupil_function import UNITS, PupilFunction
from napari_phasecut.modalities.psf.settings import PsfGrid
from napari_phasecut.optics import zernike

_NM_PER_MICRON = 1000


def write_coefficients(path: str | os.PathLike[str], pupil: Pupil) -> None:
    """A row for each mode but piston and tilt, with its size in each unit."""
    factors, spread = [pupil.per_radian(unit) for unit in UNITS], pupil.spread
    rows = (
        [
            *(j, zernike.noll_index(j), *zernike.orders(j), zernike.name(j)),
            *(_cell(pupil.zernike[j] * factor) for factor in factors),
            _cell(spread[j]),
        ]
        for j in range(zernike.TILT_X + 1, len(pupil.zernike))
    )
    write_table(path, ["ansi", "noll", "n", "m", "name", *UNITS, "spread_radians"], rows)


def write_beads(path: str | os.PathLike[str], pupil: Pupil) -> None:
    """A row for each bead that was found, with its own coefficients in radians."""
    modes = [j for j in range(len(pupil.zernike)) if j not in zernike.PLACEMENT]
    header = ["row", "column", "z_nm", "brightness", "missed", "left_out"]
    rows = (
        [
            *map(_cell, (one.row, one.column, one.z, one.brightness, one.missed)),
            one.left_out,
            *("" if one.zernike is None else _cell(one.zernike[j]) for j in modes),
        ]
        for one in pupil.beads
    )
    write_table(path, [*header, *(f"ansi_{j}" for j in modes)], rows)


def _cell(number: float) -> str:
    return "" if np.isnan(number) else f"{number:z.5f}"


def write_psf(path: str | os.PathLike[str], pupil: PupilFunction, grid: PsfGrid) -> None:
    """As an ImageJ stack in µm, which is what programs for deconvolution expect."""
    import tifffile

    volume = grid.volume(pupil)
    step, pixel = np.divide(pupil.psf_spacing(grid.step, grid.pixel_size), _NM_PER_MICRON).tolist()
    notes = {"axes": "ZYX", "unit": "micron", "spacing": step}
    with replacing(path) as temporary:
        tifffile.imwrite(
            temporary, volume, imagej=True, resolution=(1 / pixel, 1 / pixel), metadata=notes
        )
