"""Risk-neutral repricing of the simulated positions, for a ragged list of inner samples."""

import numpy as np

from nestcore.book import payoffs
from nestcore.book.diffusion import fill_normals, gbm_step, heston_step, larger, subkey
from nestcore.book.records import CONTROLLED_AVERAGE, DIGITAL, LOOKBACK, RANKED, TRACE
from nestcore.compile import inline, kernel
from nestcore.vmath import exp, fma

Array = np.ndarray

MOST_LANES = 128
_VECTOR = 16


@kernel
def reprice(
    key: int,
    scenarios: Array,
    rows: Array,
    streams: Array,
    start: Array,
    count: Array,
    groups: Array,
    assets: Array,
    steps: Array,
    loadings: Array,
    legs: Array,
    points: Array,
    out: Array,
) -> None:
    """Add each leg's weighted payoff to ``out[target, sample]``.

    Segment i is samples ``start[i]`` to ``start[i] + count[i]`` of stream ``streams[i]``, in
    scenario ``rows[i]``. Segments lie end to end in tiles, so vectors stay full however short
    they are. The second half of a tile holds the antithetic paths of the first.
    """
    total, width = out.shape[1], scenarios.shape[1]
    half = min(MOST_LANES, (total + _VECTOR - 1) // _VECTOR * _VECTOR)
    longest = widest = 1
    for index in range(len(groups)):
        longest = max(longest, (groups[index]["times"] + 1) * groups[index]["assets"])
        widest = max(widest, groups[index]["assets"])
    x, integrated = np.empty((longest, 2 * half)), np.empty((longest, 2 * half))
    normals, variances = np.empty((widest, 2 * half)), np.empty((widest, 2 * half))
    state, work = np.empty((width + 1, 2 * half)), np.empty((6, 2 * half))
    lanes = np.empty((3, 2 * half), np.int64)
    lane_rows, lane_streams, lane_draws = lanes[0], lanes[1], lanes[2]
    value = work[5]
    for j in range(2 * half):
        state[width, j] = 0.0

    segment = done = 0
    loaded = -1
    for offset in range(0, total, max(half, 1)):
        size, filled = min(half, total - offset), 0
        uniform = count[segment] - done >= half
        while filled < size:
            take = min(count[segment] - done, size - filled)
            # Spare lanes of the last tile carry on with the last segment, and are ignored.
            span = take if filled + take < size else half - filled
            for mirror in range(2):
                at = np.uint64(filled + mirror * half)
                row, stream, draw = rows[segment], streams[segment], start[segment] + done
                for j in range(span):
                    lane = at + np.uint64(j)
                    lane_rows[lane], lane_streams[lane], lane_draws[lane] = row, stream, draw + j
            filled, done = filled + take, done + take
            if done == count[segment]:
                segment, done = segment + 1, 0
        if not (uniform and lane_rows[0] == loaded):
            loaded = lane_rows[0] if uniform else -1
            for column in range(width):
                target, mirrored = state[column], state[column, half:]
                for j in range(half):
                    target[j] = mirrored[j] = scenarios[np.uint64(lane_rows[j]), np.uint64(column)]

        for index in range(len(groups)):
            group = groups[index]
            own_steps = steps[group["first_step"] :]
            for pair in range(group["pairs"]):
                path_key = subkey(key, group["label"], pair)
                _simulate(
                    path_key, lane_streams[:half], lane_draws[:half], group, assets, own_steps,
                    loadings, state, normals, variances, work, x, integrated,
                )  # fmt: skip
                for number in range(group["first_leg"], group["first_leg"] + group["legs"]):
                    leg = legs[number]
                    own = points[leg["first_point"] : leg["first_point"] + leg["points"]]
                    if leg["kind"] == TRACE:
                        _trace(own, x, out, offset, size)
                        continue
                    _pay(
                        path_key, lane_streams, lane_draws, leg, own, own_steps, x, integrated,
                        state[leg["state"]], value, work,
                    )  # fmt: skip
                    weight = 0.5 * leg["weight"] / group["pairs"]
                    target, mirrored = out[leg["target"], offset:], value[half:]
                    for j in range(size):
                        target[j] = fma(weight, value[j] + mirrored[j], target[j])


@inline
def _simulate(
    key: int,
    streams: Array,
    draws: Array,
    group: np.void,
    assets: Array,
    steps: Array,
    loadings: Array,
    state: Array,
    normals: Array,
    variances: Array,
    work: Array,
    x: Array,
    integrated: Array,
) -> None:
    """Fill row ``time * assets + asset`` of ``x``, and the variance of the step that ends there."""
    size, half = group["assets"], len(streams)
    for a in range(size):
        asset = assets[group["first_asset"] + a]
        price, change = state[asset["price"]], state[asset["variance"]]
        first, variance, initial = x[a], variances[a], asset["initial_variance"]
        for j in range(2 * half):
            first[j] = price[j]
            variance[j] = larger(initial + change[j], 0.0)

    shock, spare, waiting = work[0], work[1], work[2]
    used = 0
    for time in range(group["times"]):
        for a in range(size):
            row = time * size + a
            step = steps[row]
            for which in range(1 + step["heston"]):
                fresh = spare if which else normals[a]
                if used % 2 == 0:
                    fill_normals(subkey(key, used, 0), streams, draws, fresh, waiting)
                else:
                    for j in range(half):
                        fresh[j] = waiting[j]
                used += 1
                mirrored = fresh[half:]
                for j in range(half):
                    mirrored[j] = -fresh[j]
            if size > 1:
                for j in range(2 * half):
                    shock[j] = 0.0
                for b in range(a + 1):
                    weight = loadings[group["first_loading"] + a * (a + 1) // 2 + b]
                    normal = normals[b]
                    for j in range(2 * half):
                        shock[j] = fma(weight, normal[j], shock[j])
            driver = shock if size > 1 else normals[0]
            before, after = x[row], x[row + size]
            if step["heston"]:
                heston_step(
                    step, driver, spare, variances[a], before, after, integrated[row + size]
                )
            else:
                gbm_step(step, driver, before, after, integrated[row + size])


@inline
def _pay(
    key: int,
    streams: Array,
    draws: Array,
    leg: np.void,
    points: Array,
    steps: Array,
    x: Array,
    integrated: Array,
    state: Array,
    out: Array,
    work: Array,
) -> None:
    kind, last = leg["kind"], points[0]["row"]
    if kind <= CONTROLLED_AVERAGE:
        payoffs.average(leg, points, x, state, out, work[0])
    elif kind == RANKED:
        payoffs.ranked(leg, points, x, out)
    elif kind == DIGITAL:
        payoffs.digital(leg, x[last], out)
    elif kind == LOOKBACK:
        payoffs.lookback(key, streams, draws, leg, last, x, integrated, state, out, work[0])
    else:
        payoffs.barrier(key, streams, draws, leg, steps[:last], x, integrated, state, out, work)


@inline
def _trace(points: Array, x: Array, out: Array, offset: int, size: int) -> None:
    """Hand out the prices themselves: a row for each point, then the same for the mirror image."""
    half = x.shape[1] // 2
    for row in range(2 * len(points)):
        point = points[row % len(points)]
        source, target = x[point["row"], row // len(points) * half :], out[row, offset:]
        spot = point["weight"]
        for j in range(size):
            target[j] = spot * exp(source[j])
