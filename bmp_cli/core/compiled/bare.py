"""Bare arrays for compiled code: an address and a shape, with `len` and plain indices only.

Numba's own arrays have seven fields or more, count their references, and allow negative indices.
All of that is compiled into every access and passed in every call, which nearly doubles the time
to compile. An index is checked only under NUMBA_BOUNDSCHECK=1, as for Numba's own.
"""

import operator
from collections.abc import Callable
from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable


class Bare(types.Type):
    def __init__(self, dtype: Any, ndim: int) -> None:
        self.dtype, self.ndim = dtype, ndim
        super().__init__(f"Bare({dtype}, {ndim})")


@register_model(Bare)
class _Fields(models.StructModel):
    def __init__(self, manager: Any, kind: Bare) -> None:
        lengths = [(f"length{axis}", types.intp) for axis in range(kind.ndim)]
        super().__init__(manager, kind, [("data", types.CPointer(kind.dtype)), *lengths])


def _bare_type(kind: Any) -> Any:
    if isinstance(kind, types.BaseNamedTuple):
        return types.BaseTuple.from_types([*map(_bare_type, kind)], kind.instance_class)
    is_plain = isinstance(kind, types.Array) and kind.layout == "C"
    return Bare(kind.dtype, kind.ndim) if is_plain else kind


def _bare_value(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if (result := _bare_type(kind)) == kind:
        return value
    if isinstance(kind, types.Array):
        array = context.make_array(kind)(context, builder, value)
        shape = cgutils.unpack_tuple(builder, array.shape)
        return cgutils.make_anonymous_struct(builder, [array.data, *shape])
    parts = zip(kind, cgutils.unpack_tuple(builder, value), strict=True)
    return context.make_tuple(builder, result, [_bare_value(context, builder, *p) for p in parts])


@intrinsic
def bare(_: Any, kind: Any) -> Any:
    """An argument of the compiled function, with any contiguous arrays in it made bare."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return _bare_value(context, builder, kind, values[0])

    return _bare_type(kind)(kind), generate


@intrinsic
def first(_: Any, array: Any, count: Any) -> Any:
    """array[:count]."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return builder.insert_value(values[0], values[1], 1)

    return array(array, types.intp), generate


def address(context: Any, builder: Any, array: Any, indices: list[Any]) -> Any:
    """Of the first entry with these leading indices."""
    data, *lengths = (builder.extract_value(array, field) for field in range(len(array.type)))
    if context.enable_boundscheck:
        for index, length in zip(indices, lengths, strict=False):
            cgutils.do_boundscheck(context, builder, index, length)
    offset = indices[0]
    if len(lengths) == 2:
        offset = builder.mul(offset, lengths[1], flags=["nsw"])
    for each in (offset, *indices[1:]):
        data = builder.gep(data, [each], inbounds=True)
    return data


def _indexed(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    kind, index = signature.args[1], values[1]
    pairs: Any = [(index, kind)]
    if isinstance(kind, types.BaseTuple):
        pairs = zip(cgutils.unpack_tuple(builder, index), kind, strict=True)
    indices = [context.cast(builder, *pair, types.intp) for pair in pairs]
    return address(context, builder, values[0], indices)


def _item_type(array: Any, index: Any) -> Any:
    parts = list(index) if isinstance(index, types.BaseTuple) else [index]
    if not (isinstance(array, Bare) and all(isinstance(each, types.Integer) for each in parts)):
        return None
    return {0: array.dtype, 1: Bare(array.dtype, 1)}.get(array.ndim - len(parts))


@type_callable(operator.getitem)
def _type_getitem(_: Any) -> Callable[..., Any]:
    return _item_type


@lower_builtin(operator.getitem, Bare, types.Any)
def _getitem(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    start = _indexed(context, builder, signature, values)
    if isinstance(signature.return_type, Bare):
        return cgutils.make_anonymous_struct(builder, [start, builder.extract_value(values[0], 2)])
    return context.unpack_value(builder, signature.return_type, start)


@type_callable(operator.setitem)
def _type_setitem(_: Any) -> Callable[..., Any]:
    return lambda array, index, value: types.none if _item_type(array, index) else None


@lower_builtin(operator.setitem, Bare, types.Any, types.Any)
def _setitem(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    dtype, place = signature.args[0].dtype, _indexed(context, builder, signature, values)
    value = context.cast(builder, values[2], signature.args[2], dtype)
    context.pack_value(builder, dtype, value, place)
    return context.get_dummy_value()


@type_callable(len)
def _type_len(_: Any) -> Callable[..., Any]:
    return lambda array: types.intp if isinstance(array, Bare) else None


@lower_builtin(len, Bare)
def _len(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.extract_value(values[0], 1)
