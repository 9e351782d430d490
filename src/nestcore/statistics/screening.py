"""Count paired t-tests between scenarios without an n-by-n table.

Scenario i's residuals are its samples less their mean, scaled so that the distance between two
rows is the standard error of the difference of their means. The triangle inequality then settles
a whole block of rows at once, from the block's centre and radius.
"""

import math

import numpy as np
from numpy.typing import NDArray

from nestcore.jit.compile import kernel, summing_kernel

Floats = NDArray[np.float64]

BRANCHES = 8


@summing_kernel
def _distance(first: Floats, i: int, second: Floats, j: int) -> float:
    total = 0.0
    for k in range(first.shape[1]):
        total += (first[i, k] - second[j, k]) ** 2
    return math.sqrt(total)


@kernel
def enclose(residuals: Floats, size: int, centres: Floats, radii: Floats) -> None:
    """A ball round each `size` consecutive rows: centres (blocks, m), zeroed; radii (blocks,)."""
    for block in range(len(radii)):
        for row in range(block * size, (block + 1) * size):
            for k in range(residuals.shape[1]):
                centres[block, k] += residuals[row, k] / size
        radii[block] = 0.0
        for row in range(block * size, (block + 1) * size):
            radii[block] = max(radii[block], _distance(residuals, row, centres, block))


@kernel
def mark_beaten(
    means: Floats,
    residuals: Floats,
    centres: Floats,
    radii: Floats,
    offsets: NDArray[np.int64],
    critical: float,
    needed: NDArray[np.int64],
    effort: int,
    start: int,
    stop: int,
    beaten: NDArray[np.bool_],
) -> None:
    """For rows `start` to `stop`, set whether `needed[row]` others exceed it by `critical` errors.

    means (n,) is in descending order and residuals is (n, m). The balls round blocks of
    BRANCHES ** (level + 1) rows begin at offsets[level]. A row still undecided after `effort`
    distances counts as not beaten, which is the safe side.
    """
    for i in range(start, stop):
        wins, j, spent = 0, 0, 0
        while wins < needed[i] <= wins + i - j and spent < effort and means[j] > means[i]:
            level, size = -1, 1
            while j % (size * BRANCHES) == 0 and j + size * BRANCHES <= i:
                level, size = level + 1, size * BRANCHES
            while level >= 0:
                ball = offsets[level] + j // size
                distance = _distance(residuals, i, centres, ball)
                spent += 1
                if means[j + size - 1] - means[i] > critical * (distance + radii[ball]):
                    wins += size
                    break
                if means[j] - means[i] <= critical * (distance - radii[ball]):
                    break
                level, size = level - 1, size // BRANCHES
            if level < 0:
                spent += 1
                wins += means[j] - means[i] > critical * _distance(residuals, i, residuals, j)
            j += size
        beaten[i] = wins >= needed[i]
