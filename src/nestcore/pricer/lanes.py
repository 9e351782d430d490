"""Compile a user's function of one sample, and run it over the tiles of a request."""

import functools
import warnings
from typing import Any

import numba
import numpy as np
from numba import types
from numba.core import cgutils
from numba.core.compiler_lock import global_compiler_lock
from numba.core.errors import NumbaPerformanceWarning, TypingError
from numba.extending import intrinsic

from nestcore.jit.compile import OPTIONS, Kernel, compiling, inline
from nestcore.jit.loop_hints import compiler_with
from nestcore.jit.memory import disown, vector_view
from nestcore.pricer.driver import price_lanes, price_vectors, tile_address
from nestcore.pricer.operators import Substituting
from nestcore.pricer.rebuild import rebuild
from nestcore.pricer.snapshot import OwnRandomnessError, Snapshot
from nestcore.random.tiles import STRIDE, aligned, workspace
from nestcore.widen.graph import NotVectorisedError
from nestcore.widen.machine_code import GAVE_UP, VectorCode, widen

_CANNOT_UPDATE = (
    "an operator such as += cannot update an array that is read-only, as args and globals are, "
    "or whose type or dimensions cannot hold the result. Write x = x + y."
)
_RANDOM_STATES = ("numba_get_np_random_state", "numba_get_py_random_state")
_POINTERS = (types.CPointer(types.float64), types.voidptr)
_Compiler = compiler_with(type("Entry", (Substituting,), {}))


class SamplingLoop:
    """A pricer in vector form, or else the ``obstacle`` to that, and in scalar form when needed."""

    def __init__(self, sample: Kernel, lengths: tuple[int, int, int]) -> None:
        (self._result,), self._lengths = sample.overloads.values(), lengths
        library, self._name = self._result.library, self._result.fndesc.llvm_func_name
        # The snapshot cannot see into a jitclass or an overload, but their code ends up here.
        if any(function.name in _RANDOM_STATES for function in library._final_module.functions):
            raise OwnRandomnessError
        self.vector: VectorCode | None = None
        self.obstacle = ""
        try:
            self.vector = widen(library, self._name, sum(lengths), STRIDE)
        except NotVectorisedError as error:
            self.obstacle = str(error)

    @functools.cached_property
    def _scalar_address(self) -> int:
        return int(self._result.library.get_pointer_to_function(self._name))

    def prepare(self, *request: Any) -> tuple[Any, ...]:
        """Add fresh room to a request, which is the first arguments of `next_tile`."""
        size = max(self.vector.arena_size if self.vector else 0, sum(self._lengths))
        return (*request, *workspace(*self._lengths)), aligned(size)

    def __call__(self, request: tuple[Any, ...], args: Any, out: np.ndarray, wide: bool) -> int:
        """Fill ``out`` with the next samples, and return one of the statuses of `price_vectors`.

        The request is from `prepare`. It carries on from the last call, as long as each ``out``
        but the last is whole tiles. The last needs room after it for the rest of its tile.
        """
        supplied = request[0][-3]
        tiles = tile_address(len(supplied) > 0)
        if not wide:
            addresses = tiles, self._scalar_address
            return int(price_lanes(*addresses, *request, sum(self._lengths), args, out))
        if self.vector is None:
            return GAVE_UP
        return int(price_vectors(tiles, self.vector.address, *request, args, out))


@global_compiler_lock  # Or each thread that missed the cache would compile its own.
@functools.lru_cache(maxsize=64)
def sampling_loop(
    snapshot: Snapshot, lengths: tuple[int, int, int], args_type: Any
) -> SamplingLoop:
    """Compile the snapshot for these lengths of ``scenario``, ``z`` and ``u``, and type of args."""
    with compiling(), warnings.catch_warnings():
        # These are about our own choices of layout and locking, which the user cannot change.
        warnings.simplefilter("ignore", NumbaPerformanceWarning)
        warnings.filterwarnings("ignore", ".*object mode won't allow parallel execution")
        try:
            sample = _compile(rebuild(snapshot), lengths, args_type)
        except TypingError as error:
            if not any("where" in function.code.co_names for function in snapshot):
                raise
            try:  # NumPy's own gives an array, even of numbers, and may have been used as one.
                sample = _compile(rebuild(snapshot, (np.where,)), lengths, args_type)
            except TypingError:
                raise error from None
        return SamplingLoop(sample, lengths)


def _compile(inner: Kernel, lengths: tuple[int, int, int], args_type: Any) -> Kernel:
    arrays, unpack = _array_reader(lengths if lengths[2] else lengths[:2]), _args_reader(args_type)

    def sample(memory: Any, args: Any) -> float:
        return _real(inner(*arrays(memory), *unpack(args)))

    options = OPTIONS | {"no_cpython_wrapper": True, "pipeline_class": _Compiler}
    try:
        return numba.njit(_POINTERS, **options)(sample)
    except AttributeError as error:  # How Numba fails to type an in-place operator.
        if (error.obj, error.name) != (None, "args"):
            raise
        raise TypingError(_CANNOT_UPDATE) from None


def _array_reader(lengths: tuple[int, ...]) -> Any:
    """Arrays end to end in memory, of lengths known to LLVM, so that checks fold away."""
    kind = types.UniTuple(types.float64[::1], len(lengths))

    @intrinsic
    def arrays(typing: Any, memory: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            views = []
            for k, length in enumerate(map(cgutils.intp_t, lengths)):
                data = builder.gep(args[0], [cgutils.intp_t(sum(lengths[:k]))])
                views.append(vector_view(context, builder, kind.dtype, data, length, 8))
            return context.make_tuple(builder, kind, views)

        return kind(memory), generate

    return arrays


def _args_reader(kind: Any) -> Any:
    @intrinsic
    def unpack(typing: Any, address: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            pointer = builder.bitcast(args[0], context.get_value_type(kind).as_pointer())
            return disown(context, builder, kind, builder.load(pointer))

        return kind(address), generate

    return unpack


@inline
def _only_element(value: np.ndarray) -> float:
    if value.size != 1:
        raise ValueError("inner must return one real number, not an array. Index or sum it.")
    return value.item()


@intrinsic
def _real(typing: Any, value: Any) -> Any:
    """The pricer's result as a float. It may be an array of one element."""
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
