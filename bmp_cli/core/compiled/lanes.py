"""Lanes: a few neighbouring entries of a bare vector, which compiled code holds in registers.

The compiler vectorises only innermost loops, and starts each with checks that cost more than a
short loop does. With lanes, a sum over rows stays in registers, and has no checks or remainder.
LLVM maps them onto whatever vector registers the processor has.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

from bmp_cli.core.compiled.bare import address

_DOUBLE, _INDEX = ir.DoubleType(), ir.IntType(32)


class Lanes(types.Type):
    """Of double precision. A complex entry takes two lanes."""

    def __init__(self, dtype: Any, width: int) -> None:
        self.width, self.is_complex = width, isinstance(dtype, types.Complex)
        self.dtype = types.complex128 if self.is_complex else types.float64
        self.vector = ir.VectorType(_DOUBLE, width * (1 + self.is_complex))
        super().__init__(f"Lanes({self.dtype}, {width})")


@register_model(Lanes)
class _Register(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Lanes) -> None:
        super().__init__(manager, kind, kind.vector)


def _operation(define: Callable[..., Any]) -> Any:
    """`define` gets the arguments' types, and gives the signature and what generates the code."""
    return intrinsic(prefer_literal=True)(define)


def _shuffled(builder: Any, vector: Any, order: Any) -> Any:
    order = list(order)
    return builder.shuffle_vector(vector, vector, ir.VectorType(_INDEX, len(order))(order))


def _repeated(builder: Any, values: list[Any], count: int) -> Any:
    vector = ir.VectorType(_DOUBLE, len(values))(None)
    for place, value in enumerate(values):
        vector = builder.insert_element(vector, value, _INDEX(place))
    return _shuffled(builder, vector, (lane % len(values) for lane in range(count)))


def _place(context: Any, builder: Any, width: int, vector: Any, start: Any) -> Any:
    """A pointer to so many entries as one vector."""
    address(context, builder, vector, [builder.add(start, start.type(width - 1))])  # in bounds
    first = address(context, builder, vector, [start])
    entry = first.type.pointee
    parts = getattr(entry, "elements", [entry])
    return builder.bitcast(first, ir.VectorType(parts[0], width * len(parts)).as_pointer())


def _larger(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


def _folded(builder: Any, vector: Any, count: int) -> Any:
    """The larger of its halves, again and again, until so many lanes are left."""
    while (half := vector.type.count // 2) >= count:
        halves = (_shuffled(builder, vector, range(at, at + half)) for at in (0, half))
        vector = _larger(builder, *halves)
    return vector


@_operation
def zeros(_: Any, like: Any, width: Any) -> Any:
    """Of the same type of number as the bare array `like`."""
    kind = Lanes(like.dtype, width.literal_value)
    return kind(like, width), lambda *_: kind.vector(None)


@_operation
def load(_: Any, vector: Any, start: Any, width: Any) -> Any:
    kind = Lanes(vector.dtype, width.literal_value)

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        lanes = builder.load(_place(context, builder, kind.width, *values[:2]), align=4)
        return lanes if lanes.type == kind.vector else builder.fpext(lanes, kind.vector)

    return kind(vector, types.intp, width), generate


@_operation
def store(_: Any, vector: Any, start: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        builder.store(values[2], _place(context, builder, lanes.width, *values[:2]), align=8)

    return types.none(vector, types.intp, lanes), generate


@_operation
def plus_multiple(_: Any, total: Any, factor: Any, lanes: Any) -> Any:
    """total + factor * lanes."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        result, scalar, vector = values
        count, terms = vector.type.count, [([scalar], vector)]
        if lanes.is_complex:
            real, imag = (builder.extract_value(scalar, part) for part in range(2))
            swapped = _shuffled(builder, vector, (lane ^ 1 for lane in range(count)))
            terms = [([real], vector), ([builder.fneg(imag), imag], swapped)]
        for pattern, term in terms:
            product = builder.fmul(_repeated(builder, pattern, count), term, flags=["contract"])
            result = builder.fadd(result, product, flags=["contract"])
        return result

    return total(total, lanes.dtype, lanes), generate


@_operation
def squares(_: Any, lanes: Any, floor: Any) -> Any:
    """Each entry's squared size, in all its lanes; 0 for a real one under `floor`, if given."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        vector, count = values[0], lanes.vector.count
        result = builder.fmul(vector, vector)
        if lanes.is_complex:
            return builder.fadd(result, _shuffled(builder, result, (i ^ 1 for i in range(count))))
        if floor == types.none:
            return result
        is_under = builder.fcmp_ordered("<", vector, _repeated(builder, [values[1]], count))
        return builder.select(is_under, lanes.vector(None), result)

    return lanes(lanes, floor), generate


@_operation
def larger(_: Any, a: Any, b: Any) -> Any:
    """Of a, and of b folded to its width. A narrow a leaves more registers to the sums."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return _larger(builder, values[0], _folded(builder, values[1], a.vector.count))

    return a(a, b), generate


@_operation
def largest(_: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return builder.extract_element(_folded(builder, values[0], 1), _INDEX(0))

    return types.float64(lanes), generate


@_operation
def first_at_least(_: Any, lanes: Any, least: Any) -> Any:
    """The place of the first entry whose lanes reach `least`, or else the width."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        count = lanes.vector.count
        passes = builder.fcmp_ordered(">=", values[0], _repeated(builder, [values[1]], count))
        lane = builder.cttz(builder.bitcast(passes, ir.IntType(count)), cgutils.false_bit)
        return builder.zext(builder.lshr(lane, lane.type(int(lanes.is_complex))), cgutils.intp_t)

    return types.intp(lanes, types.float64), generate
