"""Tiles of scenarios and standard normals for a ragged list of inner samples.

A *segment* asks for samples ``start`` to ``start + count`` of one scenario. Segments are laid
end to end and cut into tiles of `LANES` samples, so vectors stay full however short they are.

Normals come in pairs. Components ``2q`` and ``2q + 1`` of sample ``j`` are the pair at counter
``j + q * 2**44``. An odd last component shares its pair with the neighbouring sample instead.
Uniforms come in the pairs after those, and an odd last one leaves half of its pair unused.
"""

import numpy as np

from nestcore.jit.compile import addressed_kernel, inline, kernel, wide_inline, wide_kernel
from nestcore.jit.memory import SLACK, borrower, copy, flat_from, ramp, splat
from nestcore.random.streams import on_circle, philox, squared_radius, uniform
from nestcore.vector.normal import ndtr
from nestcore.vector.vmath import select, shift_down

LANES = 256
GROUP = 32  # A tile is filled up to a multiple of this, which every vector form divides.
STRIDE = LANES + SLACK
MOST_NORMALS = 1 << 19
_COMPONENT_SHIFT = 44

# Offsets into the integer workspace: a row each, then a cursor that starts at zero.
_STREAM, _COUNTER, _BITS, _MORE_BITS, _PIECE_STREAM, _PIECE_FIRST, _PIECE_LENGTH, _SEGMENT = (
    row * STRIDE for row in range(8)
)
_DONE, _LOADED, _COPIED, _UNIFORMS, _WORK_SIZE = range(_SEGMENT + 1, _SEGMENT + 6)
_SPARE_ROWS = 4  # Three for the pairs that an odd normal comes from, and one for their radii.
_LEAST_UNIFORM = 2.0**-53
OWN_NORMALS = np.empty((0, 0))
_borrow = borrower()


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


def with_uniforms(z: np.ndarray, uniforms: int) -> np.ndarray:
    """Supplied normals, with this many last rows made uniforms by the normal distribution."""
    if not (uniforms and z.size):
        return z
    out = np.empty(z.shape)
    out[:-uniforms] = z[:-uniforms]
    _to_uniforms(z[-uniforms:].ravel(), out[-uniforms:].ravel())
    return out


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
    normal and each uniform. The rest of the last `GROUP` repeats the first lane, so that the pricer
    sees only samples that were asked for. Unless it is `OWN_NORMALS`, ``supplied[normal, sample]``
    replaces the stream's numbers; see `with_uniforms`.
    """
    if len(supplied):
        return supplied_tile(key, scenarios, streams, rows, start, count, supplied, work, tile)
    return drawn_tile(key, scenarios, streams, rows, start, count, supplied, work, tile)


@addressed_kernel
def supplied_tile(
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
    """One half of `next_tile`. A run compiles only the half that it uses."""
    request = _borrow((scenarios, streams, rows, start, count, work, tile))
    supplied, work, tile = _borrow((supplied, work, tile))
    lanes, first = _lay_pieces(*request)[0], np.uint64(work[_COPIED])
    for normal in range(supplied.shape[0]):
        row = tile[np.uint64(scenarios.shape[1] + normal)]
        for lane in range(lanes):
            row[lane] = supplied[normal, first + np.uint64(lane)]
    work[_COPIED] += lanes
    return _pad(lanes, tile)


@addressed_kernel
def drawn_tile(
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
    """The other half."""
    request = _borrow((scenarios, streams, rows, start, count, work, tile))
    work, tile = request[-2:]
    width, uniforms = scenarios.shape[1], work[_UNIFORMS]
    normals = len(tile) - width - uniforms - _SPARE_ROWS
    lanes, pieces, parity = _lay_singles(*request), 0, 0
    if not lanes:
        lanes, pieces, parity = _lay_pieces(*request)
        if normals > 1 or uniforms:
            _list_counters(pieces, 0, work)
    _draw_pairs(key, (lanes + GROUP - 1) & -GROUP, width, normals, uniforms, work, tile)
    if normals % 2 and lanes:
        _draw_last_normal(key, pieces, parity, normals // 2, width + normals - 1, work, tile)
    return _pad(lanes, tile)


@inline
def _pad(lanes: int, tile: np.ndarray) -> int:
    if lanes % GROUP:
        for row in range(tile.shape[0] - _SPARE_ROWS):
            splat(tile, row * STRIDE + lanes, -lanes % GROUP, tile[row, 0])
    return lanes


@inline
def _lay_pieces(
    scenarios: np.ndarray,
    streams: np.ndarray,
    rows: np.ndarray,
    start: np.ndarray,
    count: np.ndarray,
    work: np.ndarray,
    tile: np.ndarray,
) -> tuple[int, int, int]:
    """Lay out scenarios, and return the lanes, the pieces and an odd number if any is odd."""
    segment, done, width = work[_SEGMENT], work[_DONE], scenarios.shape[1]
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
    return lanes, pieces, parity


@inline
def _lay_singles(
    scenarios: np.ndarray,
    streams: np.ndarray,
    rows: np.ndarray,
    start: np.ndarray,
    count: np.ndarray,
    work: np.ndarray,
    tile: np.ndarray,
) -> int:
    """If the next `LANES` segments are of one sample each, lay them out and list their counters."""
    first, others = np.uint64(work[_SEGMENT]), 0
    if work[_SEGMENT] + LANES > count.size or count[first] != 1:
        return 0
    for lane in range(LANES):
        others |= count[first + np.uint64(lane)] ^ 1
    if others:
        return 0
    for lane in range(LANES):
        row = np.uint64(rows[first + np.uint64(lane)])
        work[_STREAM + lane], work[_COUNTER + lane] = streams[row], start[first + np.uint64(lane)]
    for column in range(scenarios.shape[1]):
        for lane in range(LANES):
            tile[column, lane] = scenarios[np.uint64(rows[first + np.uint64(lane)]), column]
    work[_SEGMENT], work[_LOADED] = work[_SEGMENT] + LANES, 0
    return LANES


@inline
def _draw_pairs(
    key: int, size: int, width: int, normals: int, uniforms: int, work: np.ndarray, tile: np.ndarray
) -> None:
    for pair in range(normals // 2 + (uniforms + 1) // 2):
        skipped = normals % 2 if pair >= normals // 2 else 0  # The odd last normal's place.
        _random_bits(key, pair + skipped, size, work)
        even, odd = tile[width + 2 * pair + skipped], tile[width + 2 * pair + skipped + 1]
        if pair < normals // 2:
            _normals_apart(size, work, even, odd)
        else:
            _uniforms_apart(size, work, even, odd)


@inline
def _draw_last_normal(
    key: int, pieces: int, parity: int, pair: int, row: int, work: np.ndarray, tile: np.ndarray
) -> None:
    size, spare = LANES, len(tile) - _SPARE_ROWS
    if pieces:
        size = (_list_counters(pieces, 1, work) + SLACK - 1) & -SLACK
    else:
        for lane in range(LANES):
            work[_PIECE_FIRST + lane] = work[_COUNTER + lane] & 1
            work[_COUNTER + lane] = shift_down(work[_COUNTER + lane], 1)
    _random_bits(key, pair, size, work)
    whole_pairs = pieces > 0 and not parity & 1
    pairs = flat_from(tile, (row if whole_pairs else spare) * STRIDE)
    _normals_together(size, work, tile[-1], pairs)
    if not pieces:
        for lane in range(LANES):
            tile[row, lane] = pairs[np.uint64(2 * lane + work[_PIECE_FIRST + lane])]
    elif not whole_pairs:
        _drop_unwanted_halves(pieces, work, tile, spare, row)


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
def _normals_apart(size: int, work: np.ndarray, even: np.ndarray, odd: np.ndarray) -> None:
    for j in range(size):
        even[j] = squared_radius(work[_BITS + j])
    for j in range(size):
        even[j], odd[j] = on_circle(even[j], work[_BITS + j], work[_MORE_BITS + j])


@inline
def _uniforms_apart(size: int, work: np.ndarray, even: np.ndarray, odd: np.ndarray) -> None:
    for j in range(size):
        even[j], odd[j] = uniform(work[_BITS + j]), uniform(work[_MORE_BITS + j])


@wide_kernel
def _to_uniforms(z: np.ndarray, out: np.ndarray) -> None:
    for j in range(len(z)):
        u = ndtr(z[j])
        out[j] = select(u < _LEAST_UNIFORM, _LEAST_UNIFORM, select(u < 1.0, u, 1 - _LEAST_UNIFORM))


@wide_inline
def _normals_together(size: int, work: np.ndarray, squares: np.ndarray, out: np.ndarray) -> None:
    for j in range(size):
        squares[j] = squared_radius(work[_BITS + j])
    for j in range(size):
        out[2 * j], out[2 * j + 1] = on_circle(squares[j], work[_BITS + j], work[_MORE_BITS + j])


@inline
def _drop_unwanted_halves(
    pieces: int, work: np.ndarray, tile: np.ndarray, spare: int, row: int
) -> None:
    """Copy into ``row`` the normals asked for, from the whole pairs from row ``spare`` on."""
    read, write = spare * STRIDE, row * STRIDE
    for piece in range(pieces):
        length = work[_PIECE_LENGTH + piece]
        read += work[_PIECE_FIRST + piece] & 1
        copy(tile, write, length, tile, read)
        read, write = (read + length + 1) & ~1, write + length
