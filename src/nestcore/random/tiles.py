"""Tiles of scenarios and standard normals for a ragged list of inner samples.

A *segment* asks for samples ``start`` to ``start + count`` of one scenario. Segments are laid
end to end and cut into tiles of `LANES` samples, so vectors stay full however short they are.

Normals come in pairs. Components ``2q`` and ``2q + 1`` of sample ``j`` are the pair at counter
``j + q * 2**44``. An odd last component shares its pair with the neighbouring sample instead.
Uniforms come in the pairs after those, and an odd last one leaves half of its pair unused.
"""

import numpy as np

from nestcore.jit.compile import inline, kernel, wide_inline
from nestcore.jit.memory import SLACK, copy, flat_from, ramp, splat
from nestcore.random.streams import box_muller, philox, uniform
from nestcore.vector.normal import ndtr
from nestcore.vector.vmath import select

LANES = 128
STRIDE = LANES + SLACK
MOST_NORMALS = 1 << 19
_COMPONENT_SHIFT = 44

# Offsets into the integer workspace: a row each, then a cursor that starts at zero.
_STREAM, _COUNTER, _BITS, _MORE_BITS, _PIECE_STREAM, _PIECE_FIRST, _PIECE_LENGTH, _SEGMENT = (
    row * STRIDE for row in range(8)
)
_DONE, _LOADED, _COPIED, _UNIFORMS, _WORK_SIZE = range(_SEGMENT + 1, _SEGMENT + 6)
_SPARE_ROWS = 3
_LEAST_UNIFORM = 2.0**-53
OWN_NORMALS = np.empty((0, 0))


def workspace(width: int, normals: int, uniforms: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """Fresh ``work`` and ``tile`` arrays for one request, aligned to cache lines."""
    size = (width + normals + uniforms + _SPARE_ROWS) * STRIDE
    memory = aligned(size + _WORK_SIZE)
    work = memory[size:].view(np.int64)
    work[:] = 0
    work[_UNIFORMS] = uniforms
    return work, memory[:size].reshape(-1, STRIDE)


def aligned(size: int) -> np.ndarray:
    """``np.empty(size)``, at the start of a cache line."""
    memory = np.empty(size + 8)
    return memory[-memory.__array_interface__["data"][0] // 8 % 8 :][:size]


@kernel
def next_tile(
    key: int,
    scenarios: np.ndarray,
    streams: np.ndarray,
    rows: np.ndarray,
    start: np.ndarray,
    count: np.ndarray,
    supplied: np.ndarray,
    work: np.ndarray,
    tile: np.ndarray,
) -> int:
    """Fill the next tile, and return how many of its lanes were asked for.

    ``work`` and ``tile`` come from `workspace`. The tile has a row for each scenario column, each
    normal and each uniform. Lanes beyond those asked for repeat the first, so that the pricer sees
    only samples that were. Unless it is `OWN_NORMALS`, ``supplied[normal, sample]`` replaces the
    stream's numbers, and its last rows become the uniforms through the normal distribution.
    """
    width, uniforms = scenarios.shape[1], work[_UNIFORMS]
    normals = len(tile) - width - uniforms - _SPARE_ROWS
    segment, done = work[_SEGMENT], work[_DONE]
    lanes = pieces = parity = 0
    while lanes < LANES and segment < len(count):
        row, first = rows[segment], start[segment] + done
        take = min(count[segment] - done, LANES - lanes)
        if take > 0:
            if take < LANES or work[_LOADED] != row + 1:
                for column in range(width):
                    splat(tile, column * STRIDE + lanes, take, scenarios[row, column])
                work[_LOADED] = row + 1 if take == LANES else 0
            work[_PIECE_STREAM + pieces] = streams[row]
            work[_PIECE_FIRST + pieces] = first
            work[_PIECE_LENGTH + pieces] = take
            pieces, lanes, done, parity = (
                pieces + 1,
                lanes + take,
                done + take,
                parity | first | take,
            )
        if done >= count[segment]:
            segment, done = segment + 1, 0
    work[_SEGMENT], work[_DONE] = segment, done

    if len(supplied):
        for normal in range(normals + uniforms):
            source, target = supplied[normal, work[_COPIED] :], tile[width + normal]
            for lane in range(lanes):
                target[lane] = source[lane]
            if normal >= normals:
                _to_uniforms(lanes, target)
        work[_COPIED] += lanes
    else:
        _draw_normals(key, pieces, parity, width, normals, work, tile)
        if uniforms:
            _list_counters(pieces, 0, work)
        for pair in range((uniforms + 1) // 2):
            _random_bits(key, (normals + 1) // 2 + pair, LANES, work)
            row = width + normals + 2 * pair
            _uniforms_apart(work, tile[row], tile[row + 1])

    if lanes < LANES:
        for row in range(width + normals + uniforms):
            splat(tile, row * STRIDE + lanes, LANES - lanes, tile[row, 0])
    return lanes


@inline
def _draw_normals(
    key: int, pieces: int, parity: int, width: int, normals: int, work: np.ndarray, tile: np.ndarray
) -> None:
    if normals > 1:
        _list_counters(pieces, 0, work)
    for pair in range(normals // 2):
        _random_bits(key, pair, LANES, work)
        _normals_apart(work, tile[width + 2 * pair], tile[width + 2 * pair + 1])
    if normals % 2:
        size = (_list_counters(pieces, 1, work) + SLACK - 1) & -SLACK
        _random_bits(key, normals // 2, size, work)
        last = width + normals - 1
        _normals_together(size, work, flat_from(tile, (last + (parity & 1)) * STRIDE))
        if parity & 1:
            _drop_unwanted_halves(pieces, work, tile, last)


@inline
def _list_counters(pieces: int, shift: int, work: np.ndarray) -> int:
    """List each piece's stream and counters ``sample >> shift``, and return how many."""
    size = 0
    for piece in range(pieces):
        first = work[_PIECE_FIRST + piece]
        length = ((first + work[_PIECE_LENGTH + piece] - 1) >> shift) - (first >> shift) + 1
        splat(work, _STREAM + size, length, work[_PIECE_STREAM + piece])
        ramp(work, _COUNTER + size, length, first >> shift)
        size += length
    return size


@inline
def _random_bits(key: int, pair: int, size: int, work: np.ndarray) -> None:
    # As separate rows: LLVM will not interleave a loop that reads and writes one array.
    streams, counters = work[_STREAM : _STREAM + size], work[_COUNTER:]
    _philox_rows(key, pair << _COMPONENT_SHIFT, streams, counters, work[_BITS:], work[_MORE_BITS:])


@wide_inline
def _philox_rows(
    key: int,
    offset: int,
    streams: np.ndarray,
    counters: np.ndarray,
    bits: np.ndarray,
    more_bits: np.ndarray,
) -> None:
    # A loop of its own: fused with Box-Muller, the chain is too long for the CPU to overlap.
    for j in range(len(streams)):
        bits[j], more_bits[j] = philox(key, streams[j], counters[j] + offset)


@wide_inline
def _normals_apart(work: np.ndarray, even: np.ndarray, odd: np.ndarray) -> None:
    for j in range(LANES):
        even[j], odd[j] = box_muller(work[_BITS + j], work[_MORE_BITS + j])


@inline
def _uniforms_apart(work: np.ndarray, even: np.ndarray, odd: np.ndarray) -> None:
    for j in range(LANES):
        even[j], odd[j] = uniform(work[_BITS + j]), uniform(work[_MORE_BITS + j])


@wide_inline
def _to_uniforms(size: int, row: np.ndarray) -> None:
    for j in range(size):
        u = ndtr(row[j])
        row[j] = select(u < _LEAST_UNIFORM, _LEAST_UNIFORM, select(u < 1.0, u, 1 - _LEAST_UNIFORM))


@wide_inline
def _normals_together(size: int, work: np.ndarray, out: np.ndarray) -> None:
    for j in range(size):
        out[2 * j], out[2 * j + 1] = box_muller(work[_BITS + j], work[_MORE_BITS + j])


@inline
def _drop_unwanted_halves(pieces: int, work: np.ndarray, tile: np.ndarray, row: int) -> None:
    """Copy into ``row`` the normals asked for, from the whole pairs in the rows after it."""
    read, write = (row + 1) * STRIDE, row * STRIDE
    for piece in range(pieces):
        length = work[_PIECE_LENGTH + piece]
        read += work[_PIECE_FIRST + piece] & 1
        copy(tile, write, length, tile, read)
        read, write = (read + length + 1) & ~1, write + length
