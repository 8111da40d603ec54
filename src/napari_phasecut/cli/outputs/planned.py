"""The files to be made of one input, and how they are written."""

import filecmp
import tempfile
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from napari_phasecut.base.checks import Array
from napari_phasecut.base.errors import InputError
from napari_phasecut.cli import console
from napari_phasecut.core.driver import STOPPED
from napari_phasecut.core.result import Result
from napari_phasecut.io.saved.runs import SavedRun, save

REMEDY = "It was left as it is. Move it away or delete it, and run the command again."
# Of a picture's peak. Two processors round differently.
_ROUNDING = 1e-4


@dataclass(frozen=True, eq=False)
class Planned:
    name: str
    read: Callable[[], SavedRun]
    run: Path
    #: What is made of the result, each with the function that writes it to a given path.
    exports: Mapping[Path, Callable[[Path, Result], None]]
    truth: Array | None = None
    #: Exports that exist and may be someone else's, and so are never replaced.
    spared: frozenset[Path] = frozenset()
    #: Of a stopped run that is solved again.
    earlier_iterations: int = 0

    @property
    def outputs(self) -> tuple[Path, ...]:
        return (self.run, *self.exports)

    def write(self, result: Result) -> None:
        if result.stopped_because == STOPPED and result.iterations < self.earlier_iterations:
            console.say(f"  Kept {self.run}, which had got further.")
            return
        self.run.parent.mkdir(parents=True, exist_ok=True)
        save(self.run, result.data, result, truth=self.truth)
        written = [path for path in self.exports if path not in self.spared]
        for path in written:
            self.exports[path](path, result)
        console.say(f"  Wrote {', '.join(map(str, [self.run, *written]))}")
        self.check_spared(result)

    def check_spared(self, result: Result) -> None:
        for path in self.exports:
            if path in self.spared and not self._is_export_of(result, path):
                raise InputError(f"{path} is damaged, or is not what {self.run} gives. {REMEDY}")

    def _is_export_of(self, result: Result, path: Path) -> bool:
        return is_written_by(lambda fresh: self.exports[path](fresh, result), path)


def is_written_by(write: Callable[[Path], None], path: Path) -> bool:
    """Whether `path` holds what `write` would put there."""
    with tempfile.TemporaryDirectory() as folder:
        write(fresh := Path(folder, path.name))
        try:
            return filecmp.cmp(fresh, path, shallow=False) or are_alike(
                _pixels(fresh), _pixels(path)
            )
        except Exception:  # Parsers meet damage with all sorts.
            return False


def _pixels(path: Path) -> Array:
    """Pictures are compared by these, since their headers hold a date or a random id."""
    import mrcfile
    import tifffile

    return np.asarray(mrcfile.read(path) if path.suffix == ".mrc" else tifffile.imread(path))


def are_alike(ours: Array, theirs: Array) -> bool:
    """But for rounding. They are compared a slice at a time, since a stack can be large."""
    return ours.shape == theirs.shape and all(
        np.allclose(a, b, rtol=0, atol=_ROUNDING * _peak(a), equal_nan=True)
        for a, b in zip(ours, theirs, strict=True)
    )


def _peak(values: Array) -> float:
    return float(np.max(np.abs(values), where=np.isfinite(values), initial=0))
