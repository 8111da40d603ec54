"""A *pack* is eight complex numbers that compiled code treats as one, in vector registers.

Numba does not vectorise butterflies or transposes, so they are spelled out here in LLVM's
portable vector operations, which it compiles for whatever processor it finds.

Packs are stored in real arrays of shape (2, 8·packs): real parts, then imaginary parts.
Only compiled code can call the intrinsics, and none checks bounds.
"""

import operator
from collections.abc import Callable, Iterable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from napari_phasecut.kernels.jit import intrinsic

LANES = 8

_INDEX = ir.IntType(32)
_FUSE = ("contract",)

Parts = tuple[Any, Any]


class Pack(types.Type):
    def __init__(self, part: types.Float) -> None:
        self.part = part
        super().__init__(f"Pack({part})")


@register_model(Pack)
class _PackModel(models.PrimitiveModel):
    def __init__(self, manager: Any, pack: Pack) -> None:
        vector = ir.VectorType(manager.lookup(pack.part).get_value_type(), LANES)
        super().__init__(manager, pack, ir.ArrayType(vector, 2))


def _parts(builder: Any, pack: Any) -> Parts:
    return builder.extract_value(pack, 0), builder.extract_value(pack, 1)


def pick(builder: Any, a: Any, b: Any, lanes: Iterable[int]) -> Any:
    """These lanes of a and b, numbered through both."""
    numbers = list(lanes)
    return builder.shuffle_vector(a, b, ir.Constant(ir.VectorType(_INDEX, len(numbers)), numbers))


class _Vectors:
    """A contiguous array of floats, eight at a time. In two axes, each row holds one part."""

    def __init__(self, context: Any, builder: Any, kind: Any, array: Any) -> None:
        if kind.layout != "C":
            raise TypeError("packs need a contiguous array")
        self._builder, self._alignment = builder, kind.dtype.bitwidth // 8
        self._array = context.make_array(kind)(context, builder, array)
        self.type = ir.VectorType(context.get_value_type(kind.dtype), LANES)

    def _address(self, index: Any, step: int, row: int) -> Any:
        builder, start = self._builder, self._array.data
        if row:
            start = builder.gep(start, [builder.extract_value(self._array.shape, 1)])
        offset = builder.add(builder.mul(index, index.type(LANES)), index.type(step * LANES))
        return builder.bitcast(builder.gep(start, [offset]), self.type.as_pointer())

    def parts_at(self, first: Any, gap: Any) -> list[Any]:
        """The addresses of float `first`, counted through all axes, and of that `gap` floats on."""
        start = self._builder.gep(self._array.data, [first])
        places = start, self._builder.gep(start, [gap])
        return [self._builder.bitcast(place, self.type.as_pointer()) for place in places]

    def read(self, index: Any, step: int = 0, row: int = 0) -> Any:
        return self._builder.load(self._address(index, step, row), align=self._alignment)

    def write(self, vector: Any, index: Any, step: int = 0, row: int = 0) -> None:
        self._builder.store(vector, self._address(index, step, row), align=self._alignment)


@intrinsic
def load(_: Any, packs: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        source = _Vectors(context, builder, packs, values[0])
        return cgutils.pack_array(builder, [source.read(values[1], row=row) for row in (0, 1)])

    return Pack(packs.dtype)(packs, types.intp), emit


@intrinsic
def store(_: Any, packs: Any, index: Any, pack: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, values: Any) -> None:
        target = _Vectors(context, builder, packs, values[0])
        for row, part in enumerate(_parts(builder, values[2])):
            target.write(part, values[1], row=row)

    return types.none(packs, types.intp, Pack(packs.dtype)), emit


@intrinsic
def load_at(_: Any, floats: Any, first: Any, gap: Any) -> Any:
    """Real parts from any float on, counted through all axes, and imaginary ones `gap` later."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        places = _Vectors(context, builder, floats, values[0]).parts_at(*values[1:])
        return cgutils.pack_array(builder, [builder.load(place, align=4) for place in places])

    return Pack(floats.dtype)(floats, types.intp, types.intp), emit


@intrinsic
def store_at(_: Any, floats: Any, first: Any, gap: Any, pack: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, values: Any) -> None:
        places = _Vectors(context, builder, floats, values[0]).parts_at(*values[1:3])
        for part, place in zip(_parts(builder, values[3]), places, strict=True):
            builder.store(part, place, align=4)

    return types.none(floats, types.intp, types.intp, Pack(floats.dtype)), emit


@intrinsic
def clear(_: Any, packs: Any, begin: Any, end: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, values: Any) -> None:
        target = _Vectors(context, builder, packs, values[0])
        with cgutils.for_range(builder, values[2], start=values[1]) as loop:
            for row in (0, 1):
                target.write(ir.Constant(target.type, None), loop.index, row=row)

    return types.none(packs, types.intp, types.intp), emit


@intrinsic
def load_pairs(_: Any, floats: Any, index: Any) -> Any:
    """The pack at `index` of floats whose real and imaginary parts alternate, as NumPy's do."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        source = _Vectors(context, builder, floats, values[0])
        first = builder.add(values[1], values[1])
        low, high = source.read(first), source.read(first, 1)
        parts = [pick(builder, low, high, range(part, 2 * LANES, 2)) for part in (0, 1)]
        return cgutils.pack_array(builder, parts)

    return Pack(floats.dtype)(floats, types.intp), emit


@intrinsic
def store_pairs(_: Any, floats: Any, index: Any, pack: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, values: Any) -> None:
        target = _Vectors(context, builder, floats, values[0])
        first, (re, im) = builder.add(values[1], values[1]), _parts(builder, values[2])
        for half in (0, 1):
            lanes = [half * LANES // 2 + i // 2 + i % 2 * LANES for i in range(LANES)]
            target.write(pick(builder, re, im, lanes), first, half)

    return types.none(floats, types.intp, Pack(floats.dtype)), emit


@intrinsic
def transpose(_: Any, source: Any, first: Any, step: Any, target: Any, to: Any, hop: Any) -> Any:
    """Lane j of pack `first + i·step` becomes lane i of pack `to + j·hop`, for i, j below 8."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> None:
        def index(start: Any, stride: Any, i: int) -> Any:
            return builder.add(start, builder.mul(stride, stride.type(i)))

        old = _Vectors(context, builder, source, values[0])
        new = _Vectors(context, builder, target, values[3])
        for row in (0, 1):
            vectors = [old.read(index(values[1], values[2], i), row=row) for i in range(LANES)]
            for i, vector in enumerate(_transposed(builder, vectors)):
                new.write(vector, index(values[4], values[5], i), row=row)

    return types.none(source, types.intp, types.intp, target, types.intp, types.intp), emit


def _transposed(builder: Any, vectors: list[Any]) -> list[Any]:
    """Each round swaps one bit of the lane's number with that bit of the vector's."""
    for bit in (4, 2, 1):
        low = [lane + (LANES - bit if lane & bit else 0) for lane in range(LANES)]
        high = [lane + bit for lane in low]
        vectors = [
            pick(builder, vectors[i & ~bit], vectors[i | bit], high if i & bit else low)
            for i in range(LANES)
        ]
    return vectors


def _in_every_lane(builder: Any, number: Any) -> Any:
    blank = ir.Constant(ir.VectorType(number.type, LANES), None)
    return pick(builder, builder.insert_element(blank, number, _INDEX(0)), blank, [0] * LANES)


@intrinsic
def repeated(_: Any, numbers: Any, index: Any) -> Any:
    """One number of a contiguous complex array, in every lane."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        start = context.make_array(numbers)(context, builder, values[0]).data
        parts = _parts(builder, builder.load(builder.gep(start, [values[1]])))
        return cgutils.pack_array(builder, [_in_every_lane(builder, part) for part in parts])

    return Pack(numbers.dtype.underlying_float)(numbers, types.intp), emit


@intrinsic
def scaled(_: Any, pack: Any, factor: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        gain = _in_every_lane(builder, values[1])
        parts = [builder.fmul(part, gain, flags=_FUSE) for part in _parts(builder, values[0])]
        return cgutils.pack_array(builder, parts)

    return pack(pack, pack.part), emit


def _lowered(formula: Callable[..., Parts]) -> Callable[..., Any]:
    def emit(context: Any, builder: Any, _: Any, packs: Any) -> Any:
        parts = [part for pack in packs for part in _parts(builder, pack)]
        return cgutils.pack_array(builder, formula(builder, *parts))

    return emit


def _unary(formula: Callable[..., Parts]) -> Any:
    return intrinsic(lambda _, a: (a(a), _lowered(formula)))


def _binary(formula: Callable[..., Parts]) -> Any:
    return intrinsic(lambda _, a, b: (a(a, a), _lowered(formula)))


def _product(ops: Any, a: Any, b: Any, c: Any, d: Any) -> Parts:
    ac, bd, ad, bc = (ops.fmul(*pair, flags=_FUSE) for pair in ((a, c), (b, d), (a, d), (b, c)))
    return ops.fsub(ac, bd, flags=_FUSE), ops.fadd(ad, bc, flags=_FUSE)


conjugate = _unary(lambda ops, re, im: (re, ops.fneg(im)))
times_i = _unary(lambda ops, re, im: (ops.fneg(im), re))
#: Real part times real part, and imaginary times imaginary: a pack as sixteen real numbers.
times_parts = _binary(
    lambda ops, a, b, c, d: (ops.fmul(a, c, flags=_FUSE), ops.fmul(b, d, flags=_FUSE))
)


def _define(symbol: Callable[..., Any], formula: Callable[..., Parts]) -> None:
    type_callable(symbol)(lambda _: lambda a, b: a if isinstance(a, Pack) and a == b else None)
    lower_builtin(symbol, Pack, Pack)(_lowered(formula))


_define(
    operator.add, lambda ops, a, b, c, d: (ops.fadd(a, c, flags=_FUSE), ops.fadd(b, d, flags=_FUSE))
)
_define(operator.sub, lambda ops, a, b, c, d: (ops.fsub(a, c), ops.fsub(b, d)))
_define(operator.mul, _product)
