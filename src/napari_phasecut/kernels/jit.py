"""How every Numba kernel is compiled."""

import zlib
from collections.abc import Callable
from functools import cache, partial
from importlib import resources
from typing import Any

import numba
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils, event

# Sums may be reordered, which lets loops vectorise. NaN and infinity keep their meaning.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz", "afn"}
_OPTIONS: dict[str, Any] = {"nogil": True, "fastmath": _FAST_MATH, "error_model": "numpy"}
# Numba's cache watches only a kernel's own file, but these are compiled into other files' kernels.
_SHARED_FILES = (
    "jit.py",
    "packs.py",
    "runs.py",
    "fft.py",
    "logarithm.py",
    "patches/packed_planes.py",
    "patches/taps.py",
    "patches/shift_kernels.py",
)

# Numba's own annotation counts the typing context among the caller's arguments.
intrinsic: Any = extending.intrinsic


def _shared_checksum() -> int:
    files = [resources.files(__package__) / name for name in _SHARED_FILES]
    return zlib.crc32(b"".join(file.read_bytes() for file in files if file.is_file()))


_CACHE_SUFFIX = f"_{_shared_checksum():08x}"


def kernel(function: Callable[..., Any]) -> Any:
    """A serial kernel that releases the GIL, cached on disk where some folder is writable.

    Never `parallel=True`: two threads in such kernels abort Numba's workqueue layer.
    A kernel may call compiled code of its own file and of `_SHARED_FILES`.
    """
    return _compiled(numba.njit, function)


def part(*, makes_arrays: bool = False) -> Callable[[Any], Any]:
    """A function for kernels alone. If it makes no array, it is spared counting references."""
    return extending.register_jitable(_nrt=makes_arrays, **_OPTIONS)


def address_of(function: Callable[..., None], *examples: Any) -> int:
    """Compile `function` for arguments like these, to be run by `call`.

    Numba optimises a copy of each callee within each caller, which for a large one takes seconds.
    """
    return int(_routine(function, tuple(map(numba.typeof, examples))).address)


@cache
def _routine(function: Callable[..., None], kinds: tuple[types.Type, ...]) -> Any:
    return _compiled(partial(numba.cfunc, types.none(*kinds)), function)


@intrinsic
def call(_: Any, address: Any, arguments: Any) -> Any:
    """Run what `address_of` compiled. Nothing checks that the arguments are like its examples."""
    kinds = types.Tuple([types.unliteral(kind) for kind in arguments])

    def emit(context: Any, builder: Any, _: Any, values: Any) -> None:
        unpacked = cgutils.unpack_tuple(builder, values[1])
        shape = ir.FunctionType(context.get_value_type(types.none), [x.type for x in unpacked])
        builder.call(builder.inttoptr(values[0], shape.as_pointer()), unpacked)

    return types.none(types.intp, kinds), emit


def _compiled(decorator: Callable[..., Any], function: Callable[..., Any]) -> Any:
    function.__qualname__ = function.__name__ + _CACHE_SUFFIX  # which names its cache files
    try:
        return decorator(cache=True, **_OPTIONS)(function)
    except RuntimeError:
        return decorator(**_OPTIONS)(function)


class _CompileWatch(event.Listener):
    depth = 0

    def on_start(self, event: Any) -> None:
        self.depth += 1

    def on_end(self, event: Any) -> None:
        self.depth -= 1


_watch = _CompileWatch()
event.register("numba:compile", _watch)
event.register("numba:run_pass", _watch)  # `address_of` compiles without the first event


def is_compiling() -> bool:
    """Whether some thread is compiling now. Loading from the cache does not count."""
    return _watch.depth > 0
