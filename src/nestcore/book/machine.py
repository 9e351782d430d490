"""Runs linked instructions on tiles of lanes, each instruction as one vector loop.

A tile stays in cache, so this is nearly as fast as fused code, and a new payoff compiles nothing.
"""

import math
from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from nestcore.book import operations as op
from nestcore.jit.compile import Kernel, inline, kernel, wide_inline
from nestcore.jit.memory import borrower
from nestcore.random.streams import box_muller, philox
from nestcore.vector.normal import scaled_normal_tail
from nestcore.vector.vmath import exp, fma, from_bits, log, select, to_bits

Array = np.ndarray
Arrays = tuple[np.ndarray, ...]

_NEGLIGIBLE = -600.0  # Keeps products clear of subnormal numbers, which are slow.
_TILE_KERNEL = (types.float64[:, ::1], types.int64[::1], types.float64[::1])

# For a kernel's arguments: counting references to its many row views costs as much as the sums.
borrow = borrower()


def address_of(function: Kernel) -> int:
    """Where a tile kernel ``function(tile, rows, constants)`` is, once compiled or loaded."""
    if _TILE_KERNEL not in function.overloads:
        function.compile(_TILE_KERNEL)
    compiled = function.overloads[_TILE_KERNEL]
    if compiled.signature.return_type != types.none:
        raise TypeError(f"{function.__name__} must write its results to the tile, and return None")
    return int(compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))


@intrinsic
def _call(typing: Any, address: Any, tile: Any, rows: Any, constants: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        convention = context.call_conv
        kind = convention.get_function_type(types.none, _TILE_KERNEL)
        function = builder.inttoptr(args[0], kind.as_pointer())
        status, _ = convention.call_function(builder, function, types.none, _TILE_KERNEL, args[1:])
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)

    return types.none(types.int64, *_TILE_KERNEL), generate


@kernel
def number_lanes(rows: Array, streams: Array, start: Array, count: Array, out: Array) -> None:
    """Write the source row, the stream and the draw of each sample of these requests."""
    lane = 0
    for k in range(len(rows)):
        for draw in range(start[k], start[k] + count[k]):
            out[0, lane], out[1, lane], out[2, lane] = rows[k], streams[k], draw
            lane += 1
    for spare in range(lane, out.shape[1]):  # The last tile is filled with a repeat.
        for field in range(3):
            out[field, spare] = out[field, lane - 1]


@kernel
def run(key: int, program: Arrays, request: Arrays, tile: Array, out: Array, state: Array) -> int:
    """Add the program's results to ``out[target, lane]``.

    Returns -1 when done, or else the number of a `CALLBACK` instruction for the caller to carry
    out before calling again. ``state`` holds the first lane, the instruction and the repeat
    that are next; then the first and the end instruction, the lanes in a tile, and the source's
    strides by row and by column. A tile wider than its lanes has their antithetic paths too.
    """
    program, request, tile, out = borrow((program, request, tile, out))
    code, rows, scales, offsets, calls, constants = program
    source, lanes, repeats, targets, supplied, places = request
    offset, counter, repeat, half = state[0], state[1], state[2], state[5]
    width = tile.shape[1]
    while offset < out.shape[1]:
        while counter < state[4]:
            kind, data, at = code[counter, 0], code[counter, 1], code[counter, 2]
            reads = code[counter, 3]
            counter += 1
            if kind == op.REPEAT:
                repeat = (repeat + 1) % repeats[data]
                counter = at if repeat else counter
                continue
            result = tile[rows[at + reads]]
            if kind == op.SUM:
                _sum(tile, rows[at:], scales[at:], offsets[at:], reads, result)
            elif kind == op.LOAD:
                own, column, step = lanes[0, offset:], source[data * state[7] :], state[6]
                for j in range(half):
                    result[j] = column[np.uint64(own[j] * step)]
                mirror = result[half:]
                for j in range(width - half):
                    mirror[j] = result[j]
            elif kind <= op.INNER_NORMALS:
                streams, draws = lanes[1, offset : offset + half], lanes[2, offset:]
                _normals(philox(key, data, repeat)[0], streams, draws, result, tile[rows[at + 1]])
            elif kind == op.LEADING:
                _lead(tile[rows[at]], supplied, places[data], repeat, offset, half, result)
            elif kind == op.STORE:
                x, total = tile[rows[at]], out[targets[data], offset:]
                share, mirror = 1.0 / repeats[code[counter - 1, 4]], x[width - half :]
                scale, shift = 0.5 * share * scales[at], share * offsets[at]
                for j in range(min(half, len(total))):
                    total[j] += fma(scale, x[j] + mirror[j], shift)
            elif kind == op.KERNEL:
                own = rows[at : at + reads + code[counter - 1, 4]]
                _call(calls[data, 0], tile, own, constants[calls[data, 1] : calls[data, 2]])
            elif kind == op.CALLBACK:
                state[0], state[1], state[2] = offset, counter, repeat
                return counter - 1
            else:
                second = at + min(reads - 1, 1)
                x, a, b = tile[rows[at]], scales[at], offsets[at]
                y, c, d = tile[rows[second]], scales[second], offsets[second]
                if kind == op.SELECT:
                    z, e, f = tile[rows[at + 2]], scales[at + 2], offsets[at + 2]
                    for j in range(width):
                        yes, no = fma(c, y[j], d), fma(e, z[j], f)
                        result[j] = select(fma(a, x[j], b) != 0.0, yes, no)
                elif kind < op.SELECT:
                    _binary(kind, x, a, b, y, c, d, result)
                else:
                    _special(kind, x, a, b, y, c, d, result)
        offset, counter = offset + half, state[3]
    return -1


@inline
def _lead(
    own: Array, supplied: Array, place: int, repeat: int, offset: int, half: int, out: Array
) -> None:
    for j in range(len(out)):
        out[j] = own[j]
    if 0 <= place < len(supplied):
        given, mirror = supplied[place + repeat, offset:], out[half:]
        for j in range(min(half, len(given))):
            out[j], mirror[j] = given[j], -given[j]


@inline
def _sum(tile: Array, rows: Array, scales: Array, offsets: Array, reads: int, out: Array) -> None:
    """At least two terms, of which the first carries the whole offset."""
    x, y, a, b, shift = tile[rows[0]], tile[rows[1]], scales[0], scales[1], offsets[0]
    for j in range(len(out)):
        out[j] = fma(a, x[j], fma(b, y[j], shift))
    for k in range(2, reads - 1, 2):
        x, y, a, b = tile[rows[k]], tile[rows[k + 1]], scales[k], scales[k + 1]
        for j in range(len(out)):
            out[j] = fma(a, x[j], fma(b, y[j], out[j]))
    if reads % 2:
        x, a = tile[rows[reads - 1]], scales[reads - 1]
        for j in range(len(out)):
            out[j] = fma(a, x[j], out[j])


@inline
def _binary(
    kind: int, x: Array, a: float, b: float, y: Array, c: float, d: float, out: Array
) -> None:
    if kind == op.MULTIPLY:
        for j in range(len(out)):
            out[j] = fma(a, x[j], b) * fma(c, y[j], d)
    elif kind == op.DIVIDE:
        for j in range(len(out)):
            out[j] = fma(a, x[j], b) / fma(c, y[j], d)
    elif kind == op.MAXIMUM:
        for j in range(len(out)):
            first, second = fma(a, x[j], b), fma(c, y[j], d)
            out[j] = select((first > second) | (first != first), first, second)
    else:
        for j in range(len(out)):
            out[j] = select(fma(a, x[j], b) > fma(c, y[j], d), 1.0, 0.0)


@wide_inline
def _special(
    kind: int, x: Array, a: float, b: float, y: Array, c: float, d: float, out: Array
) -> None:
    if kind == op.EXP:
        for j in range(len(out)):
            out[j] = exp(fma(a, x[j], b))
    elif kind == op.LOG:
        for j in range(len(out)):
            out[j] = log(fma(a, x[j], b))
    elif kind == op.SQRT:
        for j in range(len(out)):
            out[j] = math.sqrt(fma(a, x[j], b))
    else:
        for j in range(len(out)):
            out[j] = scaled_normal_tail(abs(fma(c, y[j], d)))
        for j in range(len(out)):
            # One exponential, as a reflection's factor can overflow where its Phi underflows.
            score = fma(c, y[j], d)
            exponent = fma(-0.5 * score, score, fma(a, x[j], b))
            out[j] *= select(exponent < _NEGLIGIBLE, 0.0, _bounded_exp(exponent))
        for j in range(len(out)):
            whole = _bounded_exp(fma(a, x[j], b))
            out[j] = select(fma(c, y[j], d) < 0.0, out[j], whole - out[j])


@inline
def _bounded_exp(x: float) -> float:
    return exp(select(x < _NEGLIGIBLE, _NEGLIGIBLE, x))


@wide_inline
def _normals(key: int, streams: Array, draws: Array, first: Array, second: Array) -> None:
    # Two loops: fused, the dependency chain is too long for the CPU to overlap.
    half = len(streams)
    for j in range(half):
        one, other = philox(key, streams[j], draws[j])
        first[j], second[j] = from_bits(one), from_bits(other)
    for j in range(half):
        first[j], second[j] = box_muller(to_bits(first[j]), to_bits(second[j]))
    first_mirror, second_mirror = first[half:], second[half:]
    for j in range(len(first_mirror)):
        first_mirror[j], second_mirror[j] = -first[j], -second[j]
