"""The frames that were dropped on napari together. It hands them to a reader one at a time."""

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
        batch = bar.iterable if isinstance(bar.iterable, list) else []
        if str(path) in batch:
            files = (Path(one) for one in batch if isinstance(one, str))
            family = family_of(path)
            alike = [one for one in files if one.parent == path.parent and family_of(one) == family]
            if len(set(alike)) == len(alike) > 1 and _are_frames(alike[0], alike[-1]):
                return alike
    return [path]


def _are_frames(*files: Path) -> bool:
    """Single frames of one shape. Whole scans and saved runs keep a layer each."""
    try:
        shapes = {one.shape for file in files for one in list_datasets(file)[:1]}
    except InputError:
        return False
    return len(shapes) == 1 and len(shapes.pop()) == 2 and not is_saved_run(files[0])
