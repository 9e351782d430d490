"""Risk-neutral repricing of the simulated positions, for a ragged list of inner samples."""

import itertools

import numpy as np

from nestcore.book import payoffs
from nestcore.book.diffusion import (
    add_scaled,
    aligned_rows,
    borrow,
    fill_lone_normals,
    fill_normals,
    gbm_step,
    heston_step,
    larger,
    subkey,
)
from nestcore.book.records import CONTROLLED_AVERAGE, DIGITAL, LOOKBACK, RANKED, TRACE
from nestcore.jit.compile import inline, kernel
from nestcore.vector.vmath import exp, fma

Array = np.ndarray
Arrays = tuple[np.ndarray, ...]

MOST_LANES = 128
_VECTOR = 16


def reprice(key: int, scenarios: Array, segments: Arrays, tables: Arrays, out: Array) -> None:
    """Add each leg's weighted payoff to ``out[target, sample]``.

    ``tables`` are the groups, assets, steps, loadings, legs and points. ``segments`` are rows,
    streams, starts and counts: segment i is ``count[i]`` samples of ``streams[i]`` from
    ``start[i]``, in scenario ``rows[i]``. Segments lie end to end in tiles, so vectors stay full
    however short they are. The second half of a tile holds the antithetic paths of the first.
    """
    groups, lanes = tables[0], 2 * min(MOST_LANES, -(-out.shape[1] // _VECTOR) * _VECTOR)
    longest, widest = ((groups["times"] + 1) * groups["assets"]).max(), groups["assets"].max()
    heights = (3, scenarios.shape[1] + 1, longest, longest, widest, widest, 6)
    room, ends = aligned_rows(sum(heights), lanes), list(itertools.accumulate(heights, initial=0))
    numbers, state, *others = (room[begin:end] for begin, end in itertools.pairwise(ends))
    state[-1] = 0.0
    if lanes:
        buffers = (state, numbers.view(np.int64), *others)
        _reprice(key, scenarios, tuple(segments), tables, buffers, out)


@kernel
def _reprice(
    key: int, scenarios: Array, segments: Arrays, tables: Arrays, buffers: Arrays, out: Array
) -> None:
    scenarios, segments, tables, buffers, out = borrow((scenarios, segments, tables, buffers, out))
    groups, assets, steps, loadings, legs, points = tables
    state, numbers, x, integrated, normals, variances, work = buffers
    lane_rows, streams, draws, value = numbers[0], numbers[1], numbers[2], work[5]
    total, half, count = out.shape[1], len(value) // 2, segments[3]

    segment = done = 0
    loaded = -1
    for offset in range(0, total, half):
        size, unbroken = min(half, total - offset), count[segment] - done >= half
        segment, done = _number_lanes(segments, segment, done, size, numbers)
        if not (unbroken and lane_rows[0] == loaded):
            loaded = lane_rows[0] if unbroken else -1
            for column in range(scenarios.shape[1]):
                target, mirrored = state[column], state[column, half:]
                for j in range(half):
                    target[j] = mirrored[j] = scenarios[np.uint64(lane_rows[j]), np.uint64(column)]

        for index in range(len(groups)):
            group = groups[index]
            own_steps = steps[group["first_step"] :]
            for pair in range(group["pairs"]):
                path_key = subkey(key, group["label"], pair)
                _simulate(
                    path_key, streams[:half], draws[:half], unbroken, group, assets, own_steps,
                    loadings, state, normals, variances, work, x, integrated,
                )  # fmt: skip
                for number in range(group["first_leg"], group["first_leg"] + group["legs"]):
                    leg = legs[number]
                    own = points[leg["first_point"] : leg["first_point"] + leg["points"]]
                    if leg["kind"] == TRACE:
                        _trace(own, x, out, offset, size)
                        continue
                    _pay(
                        path_key, streams, draws, leg, own, own_steps, x, integrated,
                        state[leg["state"]], value, work,
                    )  # fmt: skip
                    weight = 0.5 * leg["weight"] / group["pairs"]
                    target, mirrored = out[leg["target"], offset:], value[half:]
                    for j in range(size):
                        target[j] = fma(weight, value[j] + mirrored[j], target[j])


@inline
def _number_lanes(
    segments: Arrays, segment: int, done: int, size: int, numbers: Array
) -> tuple[int, int]:
    """Write each lane's row, stream and draw for the next ``size`` samples, and move past them."""
    rows, streams, start, count = segments
    half, filled = numbers.shape[1] // 2, 0
    while filled < size:
        take = min(count[segment] - done, size - filled)
        # Spare lanes of the last tile carry on with the last segment, and are ignored.
        span = take if filled + take < size else half - filled
        row, stream, draw = rows[segment], streams[segment], start[segment] + done
        for at in (filled, filled + half):
            lane_rows, lane_streams, draws = numbers[0, at:], numbers[1, at:], numbers[2, at:]
            for j in range(span):
                lane_rows[j], lane_streams[j], draws[j] = row, stream, draw + j
        filled, done = filled + take, done + take
        if done == count[segment]:
            segment, done = segment + 1, 0
    return segment, done


@inline
def _simulate(
    key: int,
    streams: Array,
    draws: Array,
    unbroken: bool,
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
    used, last_row = 0, group["times"] * size - 1
    for time in range(group["times"]):
        for a in range(size):
            row = time * size + a
            step = steps[row]
            for which in range(1 + step["heston"]):
                fresh = spare if which else normals[a]
                if used % 2:
                    for j in range(half):
                        fresh[j] = waiting[j]
                elif row == last_row and which == step["heston"]:
                    fill_lone_normals(
                        subkey(key, used, 0), streams, draws, unbroken, fresh, waiting
                    )
                else:
                    fill_normals(subkey(key, used, 0), streams, draws, fresh, waiting)
                used += 1
                mirrored = fresh[half:]
                for j in range(half):
                    mirrored[j] = -fresh[j]
            if size > 1:
                for j in range(2 * half):
                    shock[j] = 0.0
                for b in range(a + 1):
                    weight = loadings[group["first_loading"] + a * (a + 1) // 2 + b]
                    add_scaled(shock, weight, normals[b])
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
        payoffs.lookback(key, streams, draws, leg, steps[:last], x, integrated, state, out, work)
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
