"""Real-world paths of correlated assets up to the horizon, each on its own time grid."""

import math

import numpy as np

from nestcore.book.diffusion import (
    TINY,
    add_scaled,
    borrow,
    bridge_maximum,
    crossing_fractions,
    fill_normals,
    gbm_step,
    heston_step,
    larger,
    subkey,
)
from nestcore.jit.compile import inline, kernel
from nestcore.vector.normal import normal_tail
from nestcore.vector.vmath import fma, select

WORK_ROWS, WORK_ROWS_PER_ASSET = 3, 5


@inline
def _replace(normals: np.ndarray, chosen: np.ndarray, used: int) -> int:
    if used < len(chosen):
        for j in range(len(normals)):
            normals[j] = chosen[used, j]
    return used + 1


@kernel
def simulate_outer(
    key: int,
    streams: np.ndarray,
    draws: np.ndarray,
    chosen: np.ndarray,
    steps: np.ndarray,
    moves: np.ndarray,
    loadings: np.ndarray,
    clocks: np.ndarray,
    work: np.ndarray,
    state: np.ndarray,
) -> None:
    """Fill the rows of ``state`` that ``moves`` name, taking the steps in order of their ends.

    Independent factors are advanced only when an asset needs them; ``clocks`` has the time of
    each. A twin of every Brownian motion draws the extremes between grid points, so that those
    of correlated assets are correlated too. ``clocks`` and ``work`` start at zero.
    If ``chosen`` has rows, they are the normals that move prices and variances, in turn.
    """
    streams, draws, work, state = borrow((streams, draws, work, state))
    lanes, assets, used = len(streams), len(clocks), 0
    shock, twin, spare = work[0], work[1], work[2]
    for index in range(len(moves)):
        step, move = steps[index], moves[index]
        first, last = move["first_factor"], move["first_factor"] + move["factors"]
        for entry in range(first, last):
            factor = loadings[entry]["factor"]
            if clocks[factor] < step["end"]:
                fill_normals(subkey(key, index, factor), streams, draws, shock, twin)
                used = _replace(shock, chosen, used)
                scale = math.sqrt(step["end"] - clocks[factor])
                clocks[factor] = step["end"]
                add_scaled(work[WORK_ROWS + factor], scale, shock)
                add_scaled(work[WORK_ROWS + assets + factor], scale, twin)

        tracked = move["high"] + move["low"] > 0
        scale = 1.0 / math.sqrt(step["end"] - step["begin"])
        for copy in range(1 + tracked):
            total, past = work[copy], work[WORK_ROWS + (2 + copy) * assets + move["asset"]]
            for j in range(lanes):
                total[j] = 0.0
            for entry in range(first, last):
                loading = loadings[entry]
                add_scaled(
                    total, loading["weight"], work[WORK_ROWS + copy * assets + loading["factor"]]
                )
            for j in range(lanes):
                total[j], past[j] = scale * (total[j] - past[j]), total[j]

        before, after = state[move["price"] - 1], state[move["price"]]
        integrated = state[move["integrated"]]
        if step["heston"]:
            variance, change = work[WORK_ROWS + 4 * assets + move["asset"]], state[move["variance"]]
            initial = move["initial_variance"]
            if step["begin"] == 0.0:
                for j in range(lanes):
                    variance[j] = initial
            fill_normals(subkey(key, index, -1), streams, draws, spare, change)
            used = _replace(spare, chosen, used)
            heston_step(step, shock, spare, variance, before, after, integrated)
            for j in range(lanes):
                change[j] = variance[j] - initial
        else:
            gbm_step(step, shock, before, after, integrated)

        for low in range(2):
            row, side = (move["low"] if low else move["high"]), 1.0 - 2.0 * low
            if row > 0:
                earlier, reach, skew = state[row - 1], state[row], side * step["skew"]
                for j in range(lanes):
                    spare[j] = normal_tail(side * twin[j]) + TINY
                for j in range(lanes):
                    start, end = side * before[j], side * after[j]
                    top = bridge_maximum(start, end, integrated[j], skew, spare[j])
                    reach[j] = larger(earlier[j], top)


@kernel
def time_crossings(
    key: int,
    streams: np.ndarray,
    draws: np.ndarray,
    crossings: np.ndarray,
    times: np.ndarray,
    work: np.ndarray,
    state: np.ndarray,
) -> None:
    """Write when each barrier was first crossed, in the lanes where it was."""
    fraction = work[0]
    for index in range(len(crossings)):
        crossing = crossings[index]
        out, level = state[crossing["row"]], crossing["level"]
        for k in range(crossing["steps"]):
            price, reach = crossing["price"] + k, crossing["reach"] + k
            crossing_fractions(
                subkey(key, price, -2), streams, draws, crossing["side"] * level, state[price - 1],
                state[price], state[crossing["integrated"] + k], fraction, work[1],
            )  # fmt: skip
            begin, end = times[crossing["first_time"] + k], times[crossing["first_time"] + k + 1]
            earlier = state[reach - 1]
            for j in range(len(out)):
                out[j] = select(earlier[j] < level, fma(fraction[j], end - begin, begin), out[j])
