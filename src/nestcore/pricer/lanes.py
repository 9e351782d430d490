"""The one loop that is compiled for each user function: price a tile, a lane at a time."""

import functools
import math
import warnings
from typing import Any

import numba
import numpy as np
from numba import types
from numba.core import cgutils
from numba.core.compiler_lock import global_compiler_lock
from numba.core.errors import NumbaPerformanceWarning, TypingError
from numba.extending import intrinsic

from nestcore.jit.compile import OPTIONS, Kernel, inline
from nestcore.jit.loop_hints import InterleavingCompiler, quiet_unrolling
from nestcore.jit.memory import Shape, borrower, vector_view
from nestcore.pricer.rebuild import rebuild
from nestcore.pricer.snapshot import OwnRandomnessError, Snapshot
from nestcore.random.tiles import LANES, SPARE_ROWS, STRIDE, WORK_SIZE, next_tile

_INTEGERS = types.int64[::1]
_TABLE = types.float64[:, ::1]
_TILE_ARGUMENTS = (types.int64, _TABLE, *[_INTEGERS] * 4, _TABLE, _INTEGERS, _TABLE)
_SHORT_PRICER = 5  # Scenario columns and normals.
_CANNOT_UPDATE = (
    "an operator such as += cannot update an array that is read-only, as args and globals are, "
    "or whose type or dimensions cannot hold the result. Write x = x + y."
)
_RANDOM_STATES = ("numba_get_np_random_state", "numba_get_py_random_state")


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


def _column_reader(first: int, length: int, readonly: bool) -> Any:
    """``tile[first : first + length, lane]``, with a shape known to LLVM, so checks fold away."""
    kind = types.Array(types.float64, 1, "A", readonly=readonly)

    @intrinsic
    def column(typing: Any, tile: Any, lane: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            data = context.make_array(tile)(context, builder, args[0]).data
            data = builder.gep(builder.gep(data, [cgutils.intp_t(first * STRIDE)]), [args[1]])
            return vector_view(context, builder, kind, data, cgutils.intp_t(length), 8 * STRIDE)

        return kind(tile, types.int64), generate

    return column


@intrinsic
def _lanes_on_stack(typing: Any) -> Any:
    """Room for a tile's results that provably overlaps nothing the pricer reads."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = cgutils.alloca_once(builder, context.get_data_type(types.float64), size=LANES)
        return vector_view(context, builder, signature.return_type, data, cgutils.intp_t(LANES), 8)

    return types.float64[::1](), generate


@inline
def _only_element(value: np.ndarray) -> float:
    if value.size != 1:
        raise ValueError("inner must return one real number, not an array. Index or sum it.")
    return value.item()


@intrinsic
def _real(typing: Any, value: Any) -> Any:
    """The pricer's result as a float. ``np.where`` on numbers, for one, gives an array."""
    number = value.dtype if isinstance(value, types.Array) else getattr(value, "type", value)
    if not isinstance(number, types.Float | types.Integer | types.Boolean):
        raise TypingError(f"It must return one real number, not {value}")

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        if isinstance(value, types.Array):
            return context.compile_internal(builder, lambda a: _only_element(a), signature, args)
        if isinstance(value, types.Optional):
            with builder.if_then(builder.not_(_is_set(context, builder, value, args[0]))):
                message = "inner returned None. Every branch of it must return a number."
                context.call_conv.return_user_exc(builder, TypeError, (message,))
        return context.cast(builder, args[0], value, types.float64)

    return types.float64(value), generate


def _is_set(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    return cgutils.as_bool_bit(builder, context.make_helper(builder, kind, value).valid)


def _on_copies(inner: Kernel) -> Kernel:
    """Slower, but its arrays are contiguous and writable, so they can be reshaped or updated."""
    return inline(lambda scenario, z, *args: inner(scenario.copy(), z.copy(), *args))


@global_compiler_lock  # Or each thread that missed the cache would compile its own.
@functools.lru_cache(maxsize=64)
def sampling_loop(
    snapshot: Snapshot, width: int, normals: int, args_type: Any, shapes: tuple[Shape, ...]
) -> Kernel:
    """Compile ``loop(*request, args, out)``, where the request is the arguments of `next_tile`.

    It fills ``out`` with the request's next samples and says whether all are finite. Given the
    same `workspace` it carries on, as long as each ``out`` but the last is whole tiles.
    """
    layout = width, normals, args_type, shapes
    with quiet_unrolling(), warnings.catch_warnings():
        # These are about our own choices of layout and locking, which the user cannot change.
        warnings.simplefilter("ignore", NumbaPerformanceWarning)
        warnings.filterwarnings("ignore", ".*object mode won't allow parallel execution")
        try:
            loop = _compile(rebuild(snapshot, on_views=True), *layout)
        except TypingError:
            loop = _compile(_on_copies(rebuild(snapshot)), *layout)
    # The snapshot cannot see into a jitclass or an overload, but their code ends up here.
    (result,) = loop.overloads.values()
    if any(f.name in _RANDOM_STATES for f in result.library._final_module.functions):
        raise OwnRandomnessError
    return loop


def _compile(
    inner: Kernel, width: int, normals: int, args_type: Any, shapes: tuple[Shape, ...]
) -> Kernel:
    scenario, z = _column_reader(0, width, True), _column_reader(width, normals, False)
    address, borrow, borrow_args = _tile_address(), borrower(), borrower(shapes)

    def loop(
        key: int,
        scenarios: np.ndarray,
        streams: np.ndarray,
        rows: np.ndarray,
        start: np.ndarray,
        count: np.ndarray,
        supplied: np.ndarray,
        work: np.ndarray,
        tile: np.ndarray,
        args: tuple[Any, ...],
        out: np.ndarray,
    ) -> bool:
        request = borrow((key, scenarios, streams, rows, start, count, supplied, work, tile))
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

    # A longer pricer has work of its own to overlap, and four copies would be slow to compile.
    hints = {"pipeline_class": InterleavingCompiler} if width + normals <= _SHORT_PRICER else {}
    signature = (*_TILE_ARGUMENTS, args_type, types.float64[::1])
    try:
        return numba.njit(signature, **OPTIONS, **hints)(loop)
    except AttributeError as error:  # How Numba fails to type an in-place operator.
        if (error.obj, error.name) != (None, "args"):
            raise
        raise TypingError(_CANNOT_UPDATE) from None


def workspace(width: int, normals: int) -> tuple[np.ndarray, np.ndarray]:
    """Fresh ``work`` and ``tile`` arrays for one request, aligned to cache lines."""
    size = (width + normals + SPARE_ROWS) * STRIDE
    memory = np.zeros(size + WORK_SIZE + 8)
    memory = memory[-memory.__array_interface__["data"][0] // 8 % 8 :]
    return memory[size:].view(np.int64), memory[:size].reshape(-1, STRIDE)
