"""Measured patterns from any of the formats that hold them."""

import contextlib
import glob
import os
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

from napari_phasecut.base.errors import InputError, TooLargeError
from napari_phasecut.io.arrays import numbering, series
from napari_phasecut.io.arrays.detectors.formats import DETECTOR_SUFFIXES
from napari_phasecut.io.arrays.frames import Dataset, Entry, Frames
from napari_phasecut.io.arrays.images import IMAGE_SUFFIXES
from napari_phasecut.io.arrays.lazy import on_demand
from napari_phasecut.io.arrays.opening import checked_frame, datasets_in, open_array
from napari_phasecut.io.arrays.source import TEXT_SUFFIXES

#: A file, a folder of frames, or the files of a stack.
Source = str | os.PathLike[str] | Sequence[str | os.PathLike[str]]

_CONTAINER_SUFFIXES = (".cxi", ".h5", ".hdf5", ".hdf", ".nxs", ".nx", ".nx5", ".mat", ".ptyd")
PATTERN_SUFFIXES = (
    *(
        suffix + packing
        for suffix in (*_CONTAINER_SUFFIXES, ".edf", ".cbf")
        for packing in ("", ".gz")
    ),
    *(".tif", ".tiff", ".npy", ".npz", ".npz.bz2", ".dm3", ".dm4"),
    *DETECTOR_SUFFIXES,
    *TEXT_SUFFIXES,
)
FRAME_SUFFIXES = (*PATTERN_SUFFIXES, *IMAGE_SUFFIXES, ".pgm", ".jp2")
# Beside frames of another format, files with these suffixes are no series of their own.
PATTERN_SUFFIXES += (".raw", ".xml")


def read_patterns(path: Source, dataset: str | None = None, *, frame: int | None = None) -> Frames:
    """Read measured patterns, and what their file says about them.

    docs/files.md lists the formats, and the corrections that a file can ask for.

    Parameters
    ----------
    path : str, path-like or a sequence of them
        A file; or a folder, a wildcard or a list of files, which are stacked by their numbers.
    dataset : str, optional
        Which array to read. It is needed where a file has several candidates and no default.
    frame : int, optional
        Read only this frame of a stack, counted from 0.

    Returns
    -------
    Frames
        The values as stored, with the valid pixels and the geometry. A scan that is too large
        to load has values that are read on demand.

    Raises
    ------
    InputError
        If the file is missing, damaged or too large, or `dataset` must be chosen. The message
        then lists the candidates.
    """
    try:
        with open_patterns(path, dataset) as entry:
            return entry.read(frame)
    except TooLargeError:
        # A scan is prepared a batch at a time, so it need never be whole.
        if frame is None and _is_scan(path, dataset):
            return frames_on_demand(path, dataset)
        raise


def frames_on_demand(path: Source, dataset: str | None) -> Frames:
    """What `read_patterns` gives, except that the arrays of a long stack are `LazyArray`s."""
    return on_demand(open_patterns(path, dataset))


def _is_scan(path: Source, dataset: str | None) -> bool:
    with open_patterns(path, dataset) as entry:
        axes = len(entry.dataset.shape)
        return axes == 4 or (axes > 2 and entry.read(0).positions is not None)


def list_datasets(path: Source) -> list[Dataset]:
    """The arrays that may be patterns, likeliest first. Of several files, those of the first."""
    return datasets_in(files_of(path)[0])


def expanded(path: str | os.PathLike[str]) -> list[Path]:
    """The files that a wildcard names. Windows's shells leave that to the program."""
    text = os.fspath(path)
    matches = [] if os.path.lexists(text) else glob.glob(text)  # noqa: PTH207
    return numbering.in_order(matches) or [Path(text)]


def files_of(path: Source) -> list[Path]:
    """The files that `read_patterns` reads, in its order."""
    return _files_and_rest(path)[0]


@contextlib.contextmanager
def open_patterns(path: Source, dataset: str | None = None) -> Iterator[Entry]:
    """Patterns that can be read frame by frame, for as long as the block lasts."""
    files, left_out = _files_and_rest(path)
    series.warn_of_left_out(files, left_out)
    if len(files) == 1:
        with open_array(files[0], dataset) as entry:
            yield entry
        return
    stack = series.Series(files, partial(open_array, dataset=dataset))
    yield Entry(stack.dataset, lambda frame: stack.read(checked_frame(frame, stack.dataset)))


def _files_and_rest(path: Source) -> tuple[list[Path], list[Path]]:
    if isinstance(path, str | os.PathLike):
        # Unlike pathlib, os.path does not raise on an overlong name.
        is_folder = os.path.isdir(path)  # noqa: PTH112
        if is_folder:
            return series.frames_in(Path(path), FRAME_SUFFIXES)
        if len(path := expanded(path)) == 1:
            return path, []
    if not (files := numbering.in_order(path)):
        raise InputError("The list of files is empty. Check the folder and the names searched for.")
    return files, []
