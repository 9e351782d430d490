"""Array operations that Numba lacks: short fills and copies, and views without ownership."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from nestcore.jit.compile import inline

# `ramp`, `splat` and `copy` write whole vectors, so they may run this far past their length.
# That is what makes them cheap on a few elements, where a vectorised loop is all preamble.
SLACK = 8


def vector_view(context: Any, builder: Any, kind: Any, data: Any, length: Any, stride: int) -> Any:
    """For an intrinsic: an array of 8-byte items at ``data``, which it does not own."""
    array = context.make_array(kind)(context, builder)
    layout = {"shape": [length], "strides": [cgutils.intp_t(stride)], "itemsize": 8}
    context.populate_array(array, data=data, meminfo=None, **layout)
    return array._getvalue()


def _vector_at(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    vector = ir.VectorType(context.get_data_type(kind.dtype), SLACK)
    return builder.bitcast(builder.gep(data, [index]), vector.as_pointer())


def _broadcast(builder: Any, value: Any) -> Any:
    empty = ir.Constant(ir.VectorType(value.type, SLACK), ir.Undefined)
    first = builder.insert_element(empty, value, cgutils.int32_t(0))
    return builder.shuffle_vector(first, empty, ir.VectorType(cgutils.int32_t, SLACK)(None))


@intrinsic
def _splat(typing: Any, array: Any, index: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        target = _vector_at(context, builder, array, args[0], args[1])
        builder.store(_broadcast(builder, args[2]), target, align=8)

    return types.none(array, types.int64, array.dtype), generate


@intrinsic
def _ramp(typing: Any, array: Any, index: Any, first: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        base = _broadcast(builder, args[2])
        values = builder.add(base, base.type(list(range(SLACK))))
        builder.store(values, _vector_at(context, builder, array, args[0], args[1]), align=8)

    return types.none(array, types.int64, types.int64), generate


@intrinsic
def _copy(typing: Any, target: Any, at: Any, source: Any, start: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        values = builder.load(_vector_at(context, builder, source, args[2], args[3]), align=8)
        builder.store(values, _vector_at(context, builder, target, args[0], args[1]), align=8)

    return types.none(target, types.int64, source, types.int64), generate


@intrinsic
def flat_from(typing: Any, array: Any, index: Any) -> Any:
    """``array.ravel()[index:]``, borrowed. Numba's own ``ravel`` calls out to C each time."""
    kind = array.copy(ndim=1)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        whole = context.make_array(array)(context, builder, args[0])
        data, length = builder.gep(whole.data, [args[1]]), builder.sub(whole.nitems, args[1])
        return vector_view(context, builder, kind, data, length, 8)

    return kind(array, types.int64), generate


@inline
def splat(array: np.ndarray, at: int, length: int, value: float) -> None:
    """``array.flat[at : at + length] = value``, for a positive length."""
    _splat(array, at, value)
    for done in range(SLACK, length, SLACK):
        _splat(array, at + done, value)


@inline
def ramp(array: np.ndarray, at: int, length: int, first: int) -> None:
    """``array.flat[at : at + length] = first, first + 1, ...``, for a positive length."""
    _ramp(array, at, first)
    for done in range(SLACK, length, SLACK):
        _ramp(array, at + done, first + done)


@inline
def copy(target: np.ndarray, at: int, length: int, source: np.ndarray, start: int) -> None:
    """``target.flat[at : at + length] = source.flat[start : start + length]``."""
    _copy(target, at, source, start)
    for done in range(SLACK, length, SLACK):
        _copy(target, at + done, source, start + done)


def disown(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if isinstance(kind, types.Array):
        array = context.make_array(kind)(context, builder, value)
        array.meminfo = array.meminfo.type(None)
        return array._getvalue()
    if isinstance(kind, types.BaseTuple):
        items = zip(kind, cgutils.unpack_tuple(builder, value), strict=True)
        return context.make_tuple(
            builder, kind, [disown(context, builder, *item) for item in items]
        )
    context.nrt.incref(builder, kind, value)
    return value


def borrower() -> Any:
    """A function that strips the arrays in a tuple of the reference counts that stop vectorisation.

    The caller keeps the originals alive.
    """

    @intrinsic
    def borrow(typing: Any, value: Any) -> Any:
        return value(value), lambda context, builder, _, args: disown(
            context, builder, value, args[0]
        )

    return borrow
