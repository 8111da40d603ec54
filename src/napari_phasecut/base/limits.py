"""Size limits, checked before memory is taken."""

import math
from collections.abc import Sequence
from pathlib import Path

import psutil

from napari_phasecut.base.errors import TooLargeError

MAX_ATOMS = 20_000_000
MAX_UNPACKED_BYTES = 4 * 2**30
MAX_ARRAY_VALUES = 2**30

_CONTAINER_LIMIT_FILES = (
    Path("/sys/fs/cgroup/memory.max"),
    Path("/sys/fs/cgroup/memory/memory.limit_in_bytes"),
)
# Asking the system costs more than a small solve, and nobody lacks this much.
_ALWAYS_FITS = 2**24


def available_memory() -> int:
    """Bytes that can still be taken, within a container's limit where there is one."""
    available = int(psutil.virtual_memory().available)
    for limit_file in _CONTAINER_LIMIT_FILES:
        try:
            limit = int(limit_file.read_text())
        except (OSError, ValueError):
            continue
        available = min(available, max(0, limit - psutil.Process().memory_info().rss))
    return available


def require_memory(needed: float, what: str, remedy: str) -> None:
    """Refuse `what` if its `needed` bytes are not free."""
    if needed > _ALWAYS_FITS and needed > (available := available_memory()):
        raise TooLargeError(
            f"{what} needs about {format_bytes(needed)} of memory, "
            f"but {format_bytes(available)} is free. {remedy}"
        )


def require_array(shape: Sequence[int], bytes_per_value: float, what: str, remedy: str) -> None:
    """Refuse an array that is past the size limit or would not fit, working copies included."""
    values = math.prod(int(length) for length in shape)
    if values > MAX_ARRAY_VALUES:
        raise TooLargeError(
            f"{what} is too large: {format_shape(shape)} values would take "
            f"{format_bytes(values * bytes_per_value)} of memory, and the limit is "
            f"{MAX_ARRAY_VALUES:,} values. {remedy}"
        )
    require_memory(values * bytes_per_value, what, remedy)


def format_bytes(count: float) -> str:
    for unit in ("bytes", "KiB", "MiB", "GiB"):
        if count < 1000:
            return f"{count:.3g} {unit}"
        count /= 1024
    return f"{count:.3g} TiB"


def format_shape(shape: Sequence[int]) -> str:
    return "×".join(str(length) for length in shape) or "a single number"


MAX_AXES = 3
