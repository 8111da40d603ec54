"""Writing a file so that it is either whole or not changed at all."""

import contextlib
import io
import os
import secrets
import shutil
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import locket

from napari_phasecut.base.errors import InputError

_LOCK = ".lock"


class WriteError(InputError, OSError):
    """A file that could not be written. Whatever had its name before is unchanged."""


@contextlib.contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Give a temporary path with the same suffix, and move it to `path` if the block succeeds."""
    # Through a symbolic link, it is the linked file that is replaced.
    target = Path(os.path.realpath(path))
    try:
        _check_target(target)
        with _partial_file(target, Path(path).suffix) as temporary:
            yield temporary
            with temporary.open("r+b") as written:
                os.fsync(written.fileno())
            with contextlib.suppress(OSError):
                shutil.copymode(target, temporary)
            temporary.replace(target)
    except InputError:
        raise
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else str(error)
        raise WriteError(
            f"{path} could not be written ({cause}), and nothing was changed. "
            "Check the folder's permissions and free space, or choose another place."
        ) from error


@contextlib.contextmanager
def _partial_file(target: Path, suffix: str) -> Iterator[Path]:
    """A hidden file beside `target`. Those that killed writers of `target` have left are removed.

    Each has a lock, which the system drops when its process ends. Other targets' files are left
    alone, since on a cluster their writers' locks may not be seen from here.
    """
    prefix = f".partial-{zlib.crc32(os.fsencode(target.name)):08x}-"
    for earlier in target.parent.glob(f"{prefix}*{_LOCK}"):
        with contextlib.suppress(OSError, locket.LockError):
            _remove_if_abandoned(earlier)
    temporary = target.parent / f"{prefix}{secrets.token_hex(6)}{suffix}"
    lock = temporary.with_name(temporary.name + _LOCK)
    try:
        with contextlib.ExitStack() as held:
            with contextlib.suppress(OSError):  # Some file systems have no locks.
                held.enter_context(locket.lock_file(os.fspath(lock)))
            temporary.touch(exist_ok=False)
            yield temporary
    finally:
        for litter in (temporary, lock):
            with contextlib.suppress(OSError):
                litter.unlink()


def _remove_if_abandoned(lock: Path) -> None:
    if lock.is_symlink():  # Locking would empty the file that it leads to.
        return
    with locket.lock_file(os.fspath(lock), timeout=0):
        lock.with_name(lock.name.removesuffix(_LOCK)).unlink(missing_ok=True)
    lock.unlink()


class Unfailing(io.FileIO):
    """A new file that keeps its first failure until it is closed. HDF5 does not survive one."""

    def __init__(self, path: Path) -> None:
        super().__init__(path, "w+b")
        self._failure: OSError | None = None

    def write(self, content: Any) -> int:
        left = whole = memoryview(content).cast("B")
        try:
            while left and not self._failure:
                left = left[super().write(left) :]
        except OSError as error:
            self._failure = error
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self._failure = self._failure or error
            return 0

    def __exit__(self, *exception: object) -> None:
        self.close()
        if self._failure:
            raise self._failure


def _check_target(target: Path) -> None:
    if not target.parent.is_dir():
        raise WriteError(f"The folder {target.parent} does not exist. Make it, or choose another.")
    if target.exists() and not target.is_file():
        raise WriteError(f"{target} is a folder or a device, not a file. Give a file name.")
    if target.exists() and not os.access(target, os.W_OK):
        raise WriteError(f"{target} is read-only. Choose another name.")
