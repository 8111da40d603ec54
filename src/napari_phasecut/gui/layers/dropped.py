"""The frames that were dropped on napari together. It hands them to a reader one at a time."""

from functools import lru_cache
from pathlib import Path

from napari.utils import progress

from napari_phasecut.io.arrays.patterns import list_datasets
from napari_phasecut.io.arrays.series import family_of
from napari_phasecut.io.runs import is_saved_run
from napari_phasecut.model.errors import InputError


def series_around(path: Path) -> list[Path]:
    """The numbered frames that are being opened along with `path`, in the order of opening.

    Only napari's progress bar knows the other files. Should that change, each frame gets a layer.
    """
    for bar in getattr(progress, "_all_instances", ()):
        if isinstance(bar.iterable, list) and str(path) in bar.iterable:
            batch = tuple(one for one in bar.iterable if isinstance(one, str))
            return _series_in(batch, path.parent, family_of(path)) or [path]
    return [path]


@lru_cache(maxsize=4)
def _series_in(batch: tuple[str, ...], folder: Path, family: str) -> list[Path]:
    alike = [one for one in map(Path, batch) if one.parent == folder and family_of(one) == family]
    return alike if len(set(alike)) == len(alike) > 1 and _are_frames(alike[0], alike[-1]) else []


def _are_frames(*files: Path) -> bool:
    """Single frames of one shape. Whole scans and saved runs keep a layer each."""
    try:
        shapes = {one.shape for file in files for one in list_datasets(file)[:1]}
    except InputError:
        return False
    return len(shapes) == 1 and len(shapes.pop()) == 2 and not is_saved_run(files[0])
