"""The one loop that is compiled for each user function: price a tile, a lane at a time."""

import functools
import math
from typing import Any

import numba
import numpy as np
from numba import types
from numba.core import cgutils
from numba.core.errors import TypingError
from numba.extending import intrinsic
from numba.np.arrayobj import populate_array

from nestcore.compile import OPTIONS, Kernel
from nestcore.memory import Shape, borrower
from nestcore.rebuild import rebuild
from nestcore.snapshot import Snapshot
from nestcore.tiles import LANES, SPARE_ROWS, STRIDE, WORK_SIZE, next_tile
from nestcore.unroll import quiet_unrolling

_INTEGERS = types.int64[::1]
_TABLE = types.float64[:, ::1]
_TILE_ARGUMENTS = (types.int64, _TABLE, *[_INTEGERS] * 5, _TABLE)


@functools.cache
def _tile_address() -> int:
    next_tile.compile(_TILE_ARGUMENTS)
    result = next_tile.overloads[_TILE_ARGUMENTS]
    return int(result.library.get_pointer_to_function(result.fndesc.llvm_func_name))


@intrinsic
def _next_tile(typing: Any, address: Any, arguments: Any) -> Any:
    """Call `next_tile` by address. Called by name, it would be optimised again for each model."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        convention = context.call_conv
        kind = convention.get_function_type(types.int64, _TILE_ARGUMENTS)
        function = builder.inttoptr(args[0], kind.as_pointer())
        values = cgutils.unpack_tuple(builder, args[1])
        return convention.call_function(builder, function, types.int64, _TILE_ARGUMENTS, values)[1]

    return types.int64(types.int64, types.Tuple(_TILE_ARGUMENTS)), generate


def _view(context: Any, builder: Any, kind: Any, data: Any, length: Any, stride: int) -> Any:
    array = context.make_array(kind)(context, builder)
    populate_array(array, data, [length], [cgutils.intp_t(stride)], 8, meminfo=None)
    return array._getvalue()


def _column_reader(first: int, length: int, readonly: bool) -> Any:
    """``tile[first : first + length, lane]``, with a shape known to LLVM, so checks fold away."""
    kind = types.Array(types.float64, 1, "A", readonly=readonly)

    @intrinsic
    def column(typing: Any, tile: Any, lane: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            data = context.make_array(tile)(context, builder, args[0]).data
            data = builder.gep(builder.gep(data, [cgutils.intp_t(first * STRIDE)]), [args[1]])
            return _view(context, builder, kind, data, cgutils.intp_t(length), 8 * STRIDE)

        return kind(tile, types.int64), generate

    return column


@intrinsic
def _lanes_on_stack(typing: Any) -> Any:
    """Room for a tile's results that provably overlaps nothing the pricer reads."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = cgutils.alloca_once(builder, context.get_data_type(types.float64), size=LANES)
        return _view(context, builder, signature.return_type, data, cgutils.intp_t(LANES), 8)

    return types.float64[::1](), generate


@intrinsic
def _real(typing: Any, value: Any) -> Any:
    if not isinstance(value, types.Float | types.Integer | types.Boolean):
        raise TypingError(f"It must return one real number, not {value}")
    return types.float64(value), lambda c, builder, _, a: c.cast(builder, *a, value, types.float64)


@functools.lru_cache(maxsize=64)
def sampling_loop(
    snapshot: Snapshot, width: int, normals: int, args_type: Any, shapes: tuple[Shape, ...]
) -> Kernel:
    """Compile ``loop(key, scenarios, streams, rows, start, count, work, tile, args, out)``.

    It fills ``out`` with the request's next samples and says whether all are finite. Given the
    same `workspace` it carries on, as long as each ``out`` but the last is whole tiles.
    """
    inner = rebuild(snapshot)
    scenario, z = _column_reader(0, width, True), _column_reader(width, normals, False)
    address, borrow, borrow_args = _tile_address(), borrower(), borrower(shapes)

    def loop(
        key: int,
        scenarios: np.ndarray,
        streams: np.ndarray,
        rows: np.ndarray,
        start: np.ndarray,
        count: np.ndarray,
        work: np.ndarray,
        tile: np.ndarray,
        args: tuple[Any, ...],
        out: np.ndarray,
    ) -> bool:
        request = borrow((key, scenarios, streams, rows, start, count, work, tile))
        values, losses = borrow_args(args), _lanes_on_stack()
        filled, finite = 0, True
        while filled < len(out):
            lanes = _next_tile(address, request)
            for lane in range(LANES):
                losses[lane] = _real(inner(scenario(tile, lane), z(tile, lane), *values))
            for lane in range(lanes):
                out[np.uint64(filled + lane)] = losses[lane]
                finite &= abs(losses[lane]) < math.inf
            filled += lanes
        return finite

    with quiet_unrolling():
        return numba.njit((*_TILE_ARGUMENTS, args_type, types.float64[::1]), **OPTIONS)(loop)


def workspace(width: int, normals: int) -> tuple[np.ndarray, np.ndarray]:
    """Fresh ``work`` and ``tile`` arrays for one request, aligned to cache lines."""
    size = (width + normals + SPARE_ROWS) * STRIDE
    memory = np.zeros(size + WORK_SIZE + 8)
    memory = memory[-memory.__array_interface__["data"][0] // 8 % 8 :]
    return memory[size:].view(np.int64), memory[:size].reshape(-1, STRIDE)
