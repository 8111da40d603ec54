"""`measure_series`: a time-lapse or a plate in one call."""

import os
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from napari_phasecut.base.checks import finite_array, whole_number
from napari_phasecut.base.errors import InputError, warn
from napari_phasecut.io.arrays.patterns import Source
from napari_phasecut.io.stacks.reader import hyperstacks
from napari_phasecut.measuring.cells import ALPHA
from napari_phasecut.modalities.brightfield.series import table
from napari_phasecut.modalities.brightfield.series.axes import ChannelError, Channels
from napari_phasecut.modalities.brightfield.series.frame import Weighing
from napari_phasecut.modalities.brightfield.series.job import Job
from napari_phasecut.modalities.brightfield.series.outputs import Outputs
from napari_phasecut.modalities.brightfield.series.recording import (
    Lighting,
    MissingError,
    chosen,
    of_array,
    positions_in,
)
from napari_phasecut.optics.stack_settings import StackSettings
from napari_phasecut.parallel.cluster import Cluster
from napari_phasecut.parallel.executor import Executor, ThisProcess
from napari_phasecut.parallel.processes import LocalProcesses

if TYPE_CHECKING:
    import pandas as pd


def measure_series(
    source: Source | ArrayLike,
    out: str | os.PathLike[str],
    *,
    na: float | None = None,
    pixel_size: float | None = None,
    z: ArrayLike | None = None,
    wavelength: float | None = None,
    index: float | None = None,
    dpc: bool = False,
    condenser_na: float | None = None,
    inner_na: float = 0.0,
    dark: float | None = None,
    channel: Channels = None,
    positions: Sequence[int] | None = None,
    interval: float | None = None,
    labels: ArrayLike | None = None,
    invert: bool = False,
    alpha: float = ALPHA,
    workers: int | str = 0,
    overwrite: bool = False,
) -> "pd.DataFrame":
    """Find the phase and weigh the cells at every time and position of a recording.

    Frames are read one at a time, solved with one calibration and one sign, and written as they
    finish. If the call is interrupted, the same call goes on from there. A frame that gives no
    phase to trust has no rows, and is named in a warning.

    Parameters
    ----------
    source : path, sequence of paths or array_like
        Whatever `read_stacks` reads, or frames of shape ([positions,] times, planes, rows,
        columns), which may be lazy.
    out : str or path-like
        A name that ends in .ome.zarr or .ome.tif, for the phase in radians and the labels. The
        table is written beside it, under the same name with .csv.
    na, pixel_size, z : optional
        The objective's numerical aperture, the pixel in nm, and the step or each plane's position
        in nm. By default the file's.
    wavelength, index : float, optional
        In nm, and the immersion's refractive index. By default the file's, or else 550 and 1.
    dpc : bool, default False
        Whether the frames are the four halves of DPC, along z or as channels.
    condenser_na, inner_na, dark : float, optional
        As for `prepare_brightfield` and `prepare_dpc`.
    channel : int, str or a sequence of four, optional
        The bright-field channel's number from 0 or its name, or those of DPC's halves. It is
        needed only where the file does not say.
    positions : sequence of int, optional
        The positions to solve, from 0. By default all.
    interval : float, optional
        From one time to the next, in seconds. By default the file's times.
    labels : array_like of int, optional
        Your own labels, which are used as they are: one image for all frames, or one for each. By
        default they are proposed, and follow their cells by overlap.
    invert, alpha
        As for `phase_map` and `measure_cells`.
    workers : int or str, default 0
        A number of worker processes, or a Dask scheduler's address. With processes, put the call
        under ``if __name__ == "__main__":``. Results do not depend on this.
    overwrite : bool, default False
        Start again, and replace the outputs.

    Returns
    -------
    pandas.DataFrame
        The columns of `measure_cells`, after position, position_name, time (from 0) and time_s.
        Labels that were linked have a column parent: the label that divided or merged into this
        one, or 0. ``attrs["notes"]`` and ``attrs["warnings"]`` hold sentences.

    Raises
    ------
    InputError
        If the optics or the channel are unknown, no frame gives a phase, or `out` holds results
        of other settings or frames.
    """
    outputs, paths = Outputs.named(out), _paths_in(source)
    outputs.require_apart_from(paths)
    typed = StackSettings(na=na, pixel_size=pixel_size, wavelength=wavelength, index=index, **_z(z))
    lighting = Lighting(dpc=dpc, condenser_na=condenser_na, inner_na=inner_na, dark=dark)
    weighing = Weighing(invert=invert, alpha=alpha)
    wholes = hyperstacks(source, as_light=True) if paths else [of_array(source)]  # type: ignore[arg-type]
    try:
        found = chosen(positions_in(wholes, dpc, channel), positions, interval)
        setups = [one.setup(typed, lighting) for one in found]
    except ChannelError as error:
        raise InputError(f"{error} Give channel=.") from None
    except MissingError as error:
        names = ", ".join("z=" if name == "step" else f"{name}=" for name in error.names)
        raise InputError(f"{error} Give {names}.") from None
    job = Job(found, setups, outputs, weighing, labels)
    with _executor(workers) as executor, closing(job.run(executor, overwrite=overwrite)) as reports:
        for _ in reports:
            pass
    for sentence in job.warnings:
        warn(sentence)
    cells = table.read(outputs.table)
    cells.attrs = {"notes": tuple(job.notes), "warnings": tuple(job.warnings)}
    return cells


def _paths_in(source: Any) -> list[Path]:
    given = source if isinstance(source, list | tuple) else [source]
    return [Path(one) for one in given if isinstance(one, str | os.PathLike)]


def _z(z: ArrayLike | None) -> dict[str, Any]:
    if z is None:
        return {}
    values = finite_array(z, "z").ravel().tolist()
    return {"positions": values} if len(values) > 1 else {"step": values[0]}


def _executor(workers: int | str) -> Executor:
    if isinstance(workers, str):
        return Cluster(workers)
    return LocalProcesses(workers) if whole_number(workers, "workers", 0) else ThisProcess()
