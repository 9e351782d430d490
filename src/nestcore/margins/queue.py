"""The priority queue on error margins, which places samples one at a time.

It is a binary heap of rows of a `walking` state. Of equal margins the first row wins.
"""

import numpy as np

from nestcore.jit.compile import inline, kernel
from nestcore.margins.walking import (
    CHECKPOINT,
    COUNT,
    MARGIN,
    SIGMA,
    SIGNS,
    SQUARES,
    TOTAL,
    Noise,
    error_margin,
    passed,
)


@inline
def _before(margin: float, row: int, other_margin: float, other_row: int) -> bool:
    return (margin < other_margin) | ((margin == other_margin) & (row < other_row))


@inline
def sift_down(margins: np.ndarray, rows: np.ndarray, place: int) -> None:
    """Restore the heap after the margin at ``place`` has changed."""
    margin, row, last = margins[place], rows[place], len(rows) - 1
    while 2 * place < last:
        left, right = np.uint64(2 * place + 1), np.uint64(min(2 * place + 2, last))
        child = right if _before(margins[right], rows[right], margins[left], rows[left]) else left
        if not _before(margins[child], rows[child], margin, row):
            break
        margins[place], rows[place] = margins[child], rows[child]
        place = int(np.int64(child))
    margins[place], rows[place] = margin, row


@kernel
def place_samples(
    samples: np.ndarray,
    lengths: np.ndarray,
    budget: int,
    threshold: float,
    noise: Noise,
    state: np.ndarray,
) -> tuple[int, int, float]:
    """Give the smallest margin its next sample, ``budget`` times (Broadie et al., algorithm 2).

    ``samples`` holds the next ``lengths[row]`` of each row, end to end. It stops early at a row
    that has none left. Returns the number placed, the row next in line, and the highest margin
    that was served.
    """
    size = len(lengths)
    margins, rows = np.empty(size), np.empty(size, np.int64)
    at, ends = np.empty(size, np.int64), np.empty(size, np.int64)
    end = 0
    for row in range(size):
        margins[row], rows[row], at[row] = state[MARGIN, row], row, end
        end += lengths[row]
        ends[row] = end
    for place in range(size // 2 - 1, -1, -1):
        sift_down(margins, rows, place)

    placed, highest = 0, 0.0
    while placed < budget and at[rows[0]] < ends[rows[0]]:
        row, highest = rows[0], max(highest, margins[0])
        gap = samples[at[row]] - threshold
        at[row] += 1
        placed += 1
        count, total = state[COUNT, row] + 1, state[TOTAL, row] + gap
        squares = state[SQUARES, row] + gap * gap
        margin = error_margin(count, total, squares, state[SIGMA, row], noise)
        state[COUNT, row], state[TOTAL, row], state[SQUARES, row] = count, total, squares
        state[CHECKPOINT, row], state[SIGNS, row] = passed(
            margin, total, state[CHECKPOINT, row], state[SIGNS, row]
        )
        state[MARGIN, row] = margins[0] = margin
        sift_down(margins, rows, 0)
    return placed, rows[0], highest
