"""Where a job writes, and what it may not write over."""

import os
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import locket

from napari_phasecut.base.errors import InputError
from napari_phasecut.modalities.brightfield.series import ome_tiff, store

_ENDINGS = (".ome.zarr", ".zarr", *ome_tiff.ENDINGS)


@dataclass(frozen=True)
class Outputs:
    images: Path
    table: Path
    remedy: str = "Choose another name, or replace it with overwrite=True."

    @classmethod
    def named(cls, path: str | os.PathLike[str]) -> "Outputs":
        """The table lies beside the images, under their name."""
        path = Path(path)
        ending = next((one for one in _ENDINGS if path.name.lower().endswith(one)), None)
        if ending is None:
            raise InputError(f"End the output's name in .ome.zarr or .ome.tif, unlike {path.name}.")
        return cls(path, path.with_name(f"{path.name[: -len(ending)]}.csv"))

    @property
    def is_tiff(self) -> bool:
        return self.images.name.lower().endswith(ome_tiff.ENDINGS)

    @property
    def store(self) -> Path:
        """A TIFF cannot be resumed, so it is made at the end from a store beside it."""
        if self.is_tiff:
            return self.images.with_name(f"{self.images.name}-unfinished.ome.zarr")
        # Through a symbolic link, it is the linked store that is replaced.
        return self.images.resolve() if self.images.is_symlink() else self.images

    def in_the_way(self, reason: str) -> InputError:
        return InputError(f"{self.images} {reason}, and was left as it is. {self.remedy}")

    def require_apart_from(self, inputs: Iterable[Path]) -> None:
        outputs = [one.resolve() for one in (self.images, self.store, self.table)]
        for path in (one.resolve() for one in inputs):
            is_store = (path / "zarr.json").exists() or (path / ".zgroup").exists()
            if any(
                path.is_relative_to(x) or (is_store and x.is_relative_to(path)) for x in outputs
            ):
                raise InputError(f"{self.images} would be written over {path}. Write it elsewhere.")

    def check(self, overwrite: bool) -> None:
        """A folder that is not ours is never replaced, since it may hold anything."""
        has_store = os.path.lexists(self.store)
        if has_store and store.notes_in(self.store) is None:
            raise InputError(f"{self.store} is not the output of a series. Choose another name.")
        if self.table.is_dir() or (self.is_tiff and self.images.is_dir()):
            raise InputError(
                f"A folder has the name of {self.images} or its table. Choose another."
            )
        if overwrite:
            return
        has_tiff = self.is_tiff and os.path.lexists(self.images)
        if has_tiff and ome_tiff.notes_in(self.images) is None:
            raise self.in_the_way("is not the output of a series")
        if os.path.lexists(self.table) and not (has_store or has_tiff):
            raise InputError(f"{self.table} exists already. {self.remedy}")

    def drop_outdated(self) -> None:
        """Once a new store stands, nothing of an earlier job may be taken for its result."""
        for path in (self.table, *[self.images] * self.is_tiff):
            path.unlink(missing_ok=True)

    @contextmanager
    def locked(self) -> Iterator[None]:
        self.images.parent.mkdir(parents=True, exist_ok=True)
        lock = self.images.with_name(f".{self.images.name}.lock")
        with ExitStack() as held:
            try:
                with suppress(OSError):  # Some file systems have no locks.
                    held.enter_context(locket.lock_file(os.fspath(lock), timeout=0))
            except locket.LockError:
                raise InputError(f"Another job is writing {self.images}. Wait for it.") from None
            try:
                yield
            finally:
                with suppress(OSError):
                    lock.unlink()
