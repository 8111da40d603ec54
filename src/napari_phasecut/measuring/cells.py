"""Each cell's area, dry mass and optical path."""

import math
from typing import TYPE_CHECKING

import numpy as np
import scipy.ndimage
from numpy.typing import ArrayLike

from napari_phasecut.base.checks import Array, real_number
from napari_phasecut.base.errors import InputError
from napari_phasecut.core.transmission import is_light
from napari_phasecut.measuring.grids import on_grid
from napari_phasecut.measuring.maps import PhaseMap
from napari_phasecut.measuring.segmentation import propose_labels
from napari_phasecut.measuring.uncertainty import mean_phase_errors

if TYPE_CHECKING:
    import pandas as pd

#: The refractive index increment of protein in µm³/pg, or ml/g (Barer, 1952).
ALPHA = 0.18
_NM_PER_UM = 1000


def measure_cells(
    phase: PhaseMap, labels: ArrayLike | None = None, *, alpha: float = ALPHA
) -> "pd.DataFrame":
    """Measure each cell's area, dry mass and optical path.

    The dry mass is λ/(2πα) · Σ phase · pixel area.

    Parameters
    ----------
    phase : PhaseMap
        What `phase_map` returned.
    labels : array_like of int, shape (rows, columns), optional
        0 for the background, and any positive number for each cell. They may be on a grid that is
        a whole number of times coarser or finer, such as an LED array's frames. By default
        `propose_labels` makes them.
    alpha : float, default 0.18
        The refractive index increment α, in µm³/pg.

    Returns
    -------
    pandas.DataFrame
        A row for each label, in their order:

        - label
        - area_um2
        - dry_mass_pg. NaN for X-rays and electrons, for which α does not hold.
        - dry_mass_uncertainty_pg: the standard uncertainty from the noise, the zero and the
          phase's scale. It leaves out α and the outline. NaN if the zero is unknown.
        - mean_optical_path_nm, peak_optical_path_nm
        - row_um, column_um: the centroid, from the middle of the first pixel
        - touches_edge: whether the edge of the field cuts the cell, whose mass is then too low
        - trust: the phase map's "high", "unsure" or "low"

        ``attrs["notes"]`` and ``attrs["warnings"]`` hold what was assumed and what is in doubt.

    Raises
    ------
    InputError
        If the pixel size or the wavelength is unknown, or the labels do not match the image.
    """
    import pandas as pd

    if not isinstance(phase, PhaseMap):
        raise InputError(f"phase must be what phase_map returns, not {type(phase).__name__}.")
    if not real_number(alpha, "alpha"):
        raise InputError("alpha must be above 0. It is about 0.18 µm³/pg for cells.")
    if phase.pixel_size is None or phase.wavelength is None:
        raise InputError(
            "Measuring needs the pixel size and the wavelength. Prepare the data with the "
            "wavelength or energy, the distance and the detector pixel."
        )
    names, numbered = _numbered(propose_labels(phase) if labels is None else labels, phase)
    boxes = scipy.ndimage.find_objects(numbered)
    rim = scipy.ndimage.maximum_filter(np.pad(~phase.seen, 1, constant_values=True), 3)[1:-1, 1:-1]
    figures = np.zeros((len(names), 6))
    for index, box in enumerate(boxes):
        inside = numbered[box] == index + 1
        values = phase.radians[box][inside]
        middle = [at.mean() + one.start for at, one in zip(np.nonzero(inside), box, strict=True)]
        mean = values.mean(dtype=float)
        peak = values.max() if mean >= 0 else values.min()
        figures[index] = values.size, mean, peak, *middle, rim[box][inside].any()
    pixels, means, peaks, rows, columns, is_cut = figures.T
    errors = np.hypot(
        mean_phase_errors(phase, numbered > 0, boxes, pixels), phase.scale_error * means
    )

    height, width = np.divide(phase.pixel_size, _NM_PER_UM)
    areas, nm_per_radian = pixels * height * width, phase.wavelength / (2 * math.pi)
    has_mass = is_light(phase.wavelength)
    pg_per_radian = areas * nm_per_radian / _NM_PER_UM / alpha if has_mass else np.nan
    table = pd.DataFrame(
        {
            "label": names,
            "area_um2": areas,
            "dry_mass_pg": means * pg_per_radian,
            "dry_mass_uncertainty_pg": errors * pg_per_radian,
            "mean_optical_path_nm": means * nm_per_radian,
            "peak_optical_path_nm": peaks * nm_per_radian,
            "row_um": rows * height,
            "column_um": columns * width,
            "touches_edge": is_cut.astype(bool),
            "trust": phase.trust,
        }
    )
    of_mass = f"Dry mass is for a refractive index increment of {alpha:g} µm³/pg."
    if not has_mass:
        of_mass = "Dry mass is left out, since its formula holds only for light."
    table.attrs = {"notes": (*phase.notes, of_mass), "warnings": phase.warnings}
    return table


def _numbered(labels: ArrayLike, phase: PhaseMap) -> tuple[Array, Array]:
    """The labels that occur, and an image in which they are 1, 2, ... in that order."""
    given = on_grid(labels, phase.radians.shape, "The labels")
    if given.dtype.kind == "b":
        given = scipy.ndimage.label(given)[0]
    inside = given != 0
    values = given[inside]
    names = np.unique(values)
    if names.dtype.kind == "c" or (names < 0).any() or (names % 1).any():
        raise InputError("The labels must be whole numbers: 0 for the background, and above.")
    numbered = np.zeros(given.shape, np.int32)
    numbered[inside] = np.searchsorted(names, values) + 1
    return names if names.dtype == np.uint64 else names.astype(np.int64), numbered
