"""The loops over tiles. They call by address, so they are cached once for all pricers."""

import functools
import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from nestcore.jit.compile import kernel
from nestcore.jit.memory import disown
from nestcore.random.tiles import drawn_tile, supplied_tile
from nestcore.widen.machine_code import FINITE, GAVE_UP, NOT_FINITE

_INTEGERS = types.int64[::1]
_TABLE = types.float64[:, ::1]
_TILE_ARGUMENTS = (types.int64, _TABLE, *[_INTEGERS] * 4, _TABLE, _INTEGERS, _TABLE)


@functools.cache
def tile_address(supplied: bool) -> int:
    fill = supplied_tile if supplied else drawn_tile
    fill.compile(_TILE_ARGUMENTS)
    result = fill.overloads[_TILE_ARGUMENTS]
    return int(result.library.get_pointer_to_function(result.fndesc.llvm_func_name))


def _call_numba(context: Any, builder: Any, address: Any, signature: Any, values: Any) -> Any:
    convention, kinds = context.call_conv, (signature.return_type, signature.args)
    function = builder.inttoptr(address, convention.get_function_type(*kinds).as_pointer())
    status, result = convention.call_function(builder, function, *kinds, values)
    with cgutils.if_unlikely(builder, status.is_error):
        convention.return_status_propagate(builder, status)
    return result


def _data(context: Any, builder: Any, kind: Any, array: Any) -> Any:
    return context.make_array(kind)(context, builder, array).data


@intrinsic
def _next_tile(typing: Any, address: Any, arguments: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        values = cgutils.unpack_tuple(builder, disown(context, builder, signature.args[1], args[1]))
        return _call_numba(context, builder, args[0], types.int64(*_TILE_ARGUMENTS), values)

    return types.int64(types.int64, types.Tuple(_TILE_ARGUMENTS)), generate


@intrinsic
def _on_stack(typing: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.bitcast(cgutils.alloca_once_value(builder, args[0]), cgutils.voidptr_t)

    return types.voidptr(value), generate


@intrinsic
def _vectors(
    typing: Any, address: Any, out: Any, start: Any, tile: Any, arena: Any, at: Any, lanes: Any
) -> Any:
    """Call a `VectorCode`, which writes from ``out[start]`` on."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        arrays = (out, args[1]), (tile, args[3]), (arena, args[4])
        first, *others = (_data(context, builder, *array) for array in arrays)
        values = [builder.gep(first, [args[2]]), *others, *args[5:]]
        kind = ir.FunctionType(cgutils.intp_t, [value.type for value in values])
        return builder.call(builder.inttoptr(args[0], kind.as_pointer()), values)

    return types.int64(types.int64, out, types.int64, tile, arena, at, types.int64), generate


@intrinsic
def _one_sample(typing: Any, address: Any, memory: Any, at: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        called = types.float64(types.CPointer(types.float64), types.voidptr)
        values = _data(context, builder, memory, args[1]), args[2]
        return _call_numba(context, builder, args[0], called, values)

    return types.float64(types.int64, memory, at), generate


@kernel
def price_vectors(
    tiles: int,
    pricer: int,
    request: tuple[Any, ...],
    arena: np.ndarray,
    args: tuple[Any, ...],
    out: np.ndarray,
) -> int:
    """Fill ``out`` from a `VectorCode`, and return its status. It writes to the end of a tile."""
    address, filled, status = _on_stack(args), 0, FINITE
    while filled < out.size and status != GAVE_UP:
        lanes = _next_tile(tiles, request)
        status = max(status, _vectors(pricer, out, filled, request[-1], arena, address, lanes))
        filled += lanes
    return status


@kernel
def price_lanes(
    tiles: int,
    pricer: int,
    request: tuple[Any, ...],
    memory: np.ndarray,
    inputs: int,
    args: tuple[Any, ...],
    out: np.ndarray,
) -> int:
    """The same a sample at a time, each on its own copy of the inputs. Exceptions pass through."""
    address, tile = _on_stack(args), request[-1]
    filled, finite = 0, True
    while filled < out.size:
        for lane in range(_next_tile(tiles, request)):
            for row in range(inputs):
                memory[row] = tile[row, lane]
            out[filled] = _one_sample(pricer, memory, address)
            finite &= abs(out[filled]) < math.inf
            filled += 1
    return FINITE if finite else NOT_FINITE
