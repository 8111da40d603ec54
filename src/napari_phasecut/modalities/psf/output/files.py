"""The files that are written for one stack."""

import os
from collections.abc import Callable
from pathlib import Path

import numpy as np

from napari_phasecut.base.checks import Array
from napari_phasecut.io.atomic import replacing
from napari_phasecut.modalities.psf.output import tables
from napari_phasecut.modalities.psf.pupil import Pupil
from napari_phasecut.modalities.psf.quality.check import BeadCheck
from napari_phasecut.modalities.psf.quality.theory import WIDEFIELD
from napari_phasecut.modalities.psf.settings import PsfGrid

Writer = Callable[[Path, BeadCheck], None]
_NM_PER_MICRON = 1000


def run_ending(kind: str) -> str:
    """What follows a stack's name in that of its saved run."""
    return "-pupil.cxi" if kind == WIDEFIELD else "-check.cxi"


def writers(kind: str, grid: PsfGrid) -> dict[str, Writer]:
    """The other files, by their endings."""
    found: dict[str, Writer] = {
        "-report.pdf": lambda path, check: check.report(path),
        "-summary.csv": lambda path, check: tables.write_summary(path, check.widths, check.pupil),
        "-widths.csv": lambda path, check: check.save_table(path),
        "-psf.tif": lambda path, check: write_psf(path, *psf_of(check, grid)),
    }
    of_pupil: dict[str, Writer] = {
        "-zernike.csv": lambda path, x: tables.write_coefficients(path, x.widths, Pupil(x.result)),
        "-beads.csv": lambda path, x: tables.write_beads(path, x.widths, Pupil(x.result)),
    }
    return found | of_pupil if kind == WIDEFIELD else found


def psf_of(check: BeadCheck, grid: PsfGrid) -> tuple[Array, float, float]:
    """The point spread function, with its step and its pixel size in nm."""
    if pupil := check.pupil:
        return grid.volume(pupil), *pupil.psf_spacing(grid.step, grid.pixel_size)
    return grid.cut_from(check.widths.psf()), check.widths.step, check.widths.microscope.pixel_size


def write_psf(path: str | os.PathLike[str], volume: Array, step: float, pixel: float) -> None:
    """As an ImageJ stack in µm, which is what programs for deconvolution expect."""
    import tifffile

    step, pixel = np.divide((step, pixel), _NM_PER_MICRON).tolist()
    notes = {"axes": "ZYX", "unit": "micron", "spacing": step}
    with replacing(path) as temporary:
        tifffile.imwrite(
            temporary, volume, imagej=True, resolution=(1 / pixel, 1 / pixel), metadata=notes
        )
