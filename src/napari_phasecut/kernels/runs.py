"""A *run* is sixteen floats that compiled code treats as one: in one register or in several.

Only compiled code can call these functions, and none checks bounds.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from napari_phasecut.kernels.jit import intrinsic
from napari_phasecut.kernels.packs import LANES, Pack, pick

RUN = 2 * LANES
SQRT_HALF_BITS, MANTISSA_BITS = 0x3F3504F3, 23

_INDEX, _VECTOR = ir.IntType(32), ir.VectorType(ir.FloatType(), RUN)
_FUSE = ("contract",)


class Run(types.Type):
    def __init__(self) -> None:
        super().__init__("Run")


@register_model(Run)
class _RunModel(models.PrimitiveModel):
    def __init__(self, manager: Any, run: Run) -> None:
        super().__init__(manager, run, _VECTOR)


_RUN = Run()


def _address(context: Any, builder: Any, kind: Any, array: Any, first: Any) -> Any:
    if kind.layout != "C" or kind.dtype != types.float32:
        raise TypeError("runs need a contiguous array of single precision")
    start = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(start, [first]), _VECTOR.as_pointer())


@intrinsic
def load_run(_: Any, floats: Any, first: Any) -> Any:
    """From any float on, counted through all axes."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, floats, *values), align=4)

    return _RUN(floats, types.intp), emit


@intrinsic
def store_run(_: Any, floats: Any, first: Any, run: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, floats, *values[:2]), align=4)

    return types.none(floats, types.intp, _RUN), emit


@intrinsic
def prefetch(_: Any, floats: Any, first: Any) -> Any:
    """Have a run fetched from memory, to be read soon but not next."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> None:
        address = builder.bitcast(_address(context, builder, floats, *values), cgutils.voidptr_t)
        shape = ir.FunctionType(ir.VoidType(), [address.type, *[_INDEX] * 3])
        fetch = cgutils.get_or_insert_function(builder.module, shape, "llvm.prefetch.p0")
        builder.call(fetch, [address, _INDEX(0), _INDEX(2), _INDEX(1)])

    return types.none(floats, types.intp), emit


def _lowered(formula: Callable[..., Any]) -> Callable[..., Any]:
    return lambda context, builder, _, values: formula(builder, *values)


def _unary(result: Any, argument: Any, formula: Callable[..., Any]) -> Any:
    return intrinsic(lambda _, a: (result(argument), _lowered(formula)))


def _binary(formula: Callable[..., Any]) -> Any:
    return intrinsic(lambda _, a, b: (_RUN(_RUN, _RUN), _lowered(formula)))


def _filled(ops: Any, number: Any) -> Any:
    blank = ir.Constant(_VECTOR, None)
    return pick(ops, ops.insert_element(blank, number, _INDEX(0)), blank, [0] * RUN)


def _total(ops: Any, run: Any) -> Any:
    for step in (8, 4, 2, 1):
        run = ops.fadd(run, pick(ops, run, run, (lane ^ step for lane in range(RUN))))
    return ops.extract_element(run, _INDEX(0))


def _root(ops: Any, run: Any) -> Any:
    shape = ir.FunctionType(_VECTOR, [_VECTOR])
    return ops.call(cgutils.get_or_insert_function(ops.module, shape, "llvm.sqrt.v16f32"), [run])


def _octaves(ops: Any, run: Any) -> Any:
    whole = ir.VectorType(_INDEX, RUN)
    bits, mantissa = ops.bitcast(run, whole), whole([MANTISSA_BITS] * RUN)
    power = ops.ashr(ops.sub(bits, whole([SQRT_HALF_BITS] * RUN)), mantissa)
    rest = ops.bitcast(ops.sub(bits, ops.shl(power, mantissa)), _VECTOR)
    return cgutils.pack_array(ops, [ops.sitofp(power, _VECTOR), rest])


def _as_run(ops: Any, pack: Any) -> Any:
    return pick(ops, ops.extract_value(pack, 0), ops.extract_value(pack, 1), range(RUN))


def _unless_negative(ops: Any, run: Any, sign: Any) -> Any:
    zero = ir.Constant(_VECTOR, None)
    return ops.select(ops.fcmp_ordered(">=", sign, zero), run, zero)


filled = _unary(_RUN, types.float32, _filled)
total = _unary(types.float32, _RUN, _total)
root = _unary(_RUN, _RUN, _root)
#: The power of two, and the factor within √2 of 1, that make up each positive float.
octaves = _unary(types.UniTuple(_RUN, 2), _RUN, _octaves)
#: A pack's real parts, and then its imaginary ones.
as_run = _unary(_RUN, Pack(types.float32), _as_run)
#: The first, with 0 where the second is negative.
unless_negative = _binary(_unless_negative)


def _define(symbol: Callable[..., Any], name: str) -> None:
    type_callable(symbol)(lambda _: lambda a, b: a if a == b == _RUN else None)
    emit = _lowered(lambda ops, a, b: getattr(ops, name)(a, b, flags=_FUSE))
    lower_builtin(symbol, Run, Run)(emit)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
