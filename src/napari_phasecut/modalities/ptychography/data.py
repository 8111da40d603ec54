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
from napari_phasecut.kernels.blas import one_blas_thread
from napari_phasecut.modalities.ptychography.model import Scan
from napari_phasecut.modalities.ptychography.preparation import prepared, split_settings
from napari_phasecut.modalities.ptychography.settings import METRES


@one_blas_thread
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

    Parameters
    ----------
    frames : array_like, path, or what `read_patterns` returns
        The raw frames, of shape (frames, rows, columns) or (scan rows, scan columns, rows,
        columns). The array may be lazy.
    positions : array_like of shape (frames, 2) or path, optional
        The probe's row and column on the object for each frame, or the path of a table. By
        default the file's. See `unit`.
    preparation : Preparation, optional
        How to read, crop and bin the frames, and the geometry. Keywords override its fields.
    probe : array_like or path, optional
        A probe to start from, of shape (rows, columns) or (modes, rows, columns) and as large as
        a raw or a prepared frame; or the path of such an array or of a saved run. By default it
        is found.
    valid : array_like of bool, optional
        True where a pixel is good, for each frame or once for all.
    dark : array_like, optional
        A dark frame to subtract, in the units of `frames`. A stack of them is averaged.
    flat : array_like, optional
        A flat field, less its own dark frame. It is scaled to a median of 1 and divided out.
    centre : (float, float), optional
        The row and column of zero frequency in a raw frame. By default it is found. For a near
        field it is the middle of the crop.

    Other Parameters
    ----------------
    unit : {"auto", "pixels", "m", "mm", "um", "nm", "angstrom"}, default "auto"
        Of the positions and the step. "auto" is the file's or the table's, or else the
        object's pixels for uncropped frames. A length needs the geometry, below.
    step : float, optional
        In place of positions, for a 4D array: the raster's step.
    rotation : float, default 0
        Of that raster, in degrees from the detector's columns to its rows.
    focus_distance : float, optional
        From the focus to the object, in metres. It makes the scan a near field in a cone beam.
    propagation : {"auto", "far", "near"}, default "auto"
        "auto" is near if there is a focus distance, the file says so or the frames show it,
        and otherwise far.
    descan : {"auto", "fit", "off"}, default "auto"
        Whether to fit a beam that wanders over the detector with the scan. Turn it off if the
        object is a lens.
    modes : int, optional
        The number of probe modes (mixed states). By default they are added for as long as
        held-out pixels are predicted better.
    hold_probe : bool, default False
        Keep the `probe` that is given as it is.
    wavelength, energy, distance, detector_pixel : float, optional
        The geometry, in metres but for the energy in keV. By default the file's.
    crop, bin, quantity, origin, saturation, zeros, codes, region_start, photon : object, optional
        As in `Preparation`.

    Returns
    -------
    Scan
        For `retrieve`. Its `notes` say what was found in the frames.

    Raises
    ------
    InputError
        If positions are missing or differ in number from the frames, if they are lengths and the
        geometry is unknown, if the frames do not overlap, or if the frames look like a near field
        whose focus cannot be found.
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
