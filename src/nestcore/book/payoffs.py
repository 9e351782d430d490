"""Payoffs on a tile of paths, in units of today's spot and accrued to maturity."""

import numpy as np

from nestcore.book.diffusion import (
    add_scaled,
    bridge_maximum,
    crossing_chance,
    crossing_fractions,
    larger,
    subkey,
)
from nestcore.book.records import CONTROLLED_AVERAGE, KNOCK_OUT
from nestcore.jit.compile import inline, wide_inline
from nestcore.random.streams import uniform_pair
from nestcore.vector.vmath import exp, fma, select

Array = np.ndarray


@wide_inline
def average(leg: np.void, points: Array, x: Array, state: Array, out: Array, spare: Array) -> None:
    """An option or forward on a weighted sum of prices. ``state`` adds to the strike."""
    sign, strike, floor = leg["sign"], leg["strike"], leg["floor"]
    for j in range(len(out)):
        out[j] = -strike - state[j]
    for point in range(len(points)):
        price, weight = x[points[point]["row"]], points[point]["weight"]
        for j in range(len(out)):
            out[j] = fma(weight, exp(price[j]), out[j])
    for j in range(len(out)):
        out[j] = larger(sign * out[j], floor)
    if leg["kind"] == CONTROLLED_AVERAGE:
        for j in range(len(out)):
            spare[j] = 0.0
        for point in range(len(points)):
            add_scaled(spare, points[point]["weight"], x[points[point]["row"]])
        for j in range(len(out)):
            out[j] -= larger(sign * (exp(spare[j]) - larger(strike + state[j], 0.0)), 0.0)


@inline
def ranked(leg: np.void, points: Array, x: Array, out: Array) -> None:
    """An option on the best (side 1) or worst (side -1) performance."""
    side, sign, strike = leg["side"], leg["sign"], leg["strike"]
    for j in range(len(out)):
        out[j] = -np.inf
    for point in range(len(points)):
        price, shift = x[points[point]["row"]], points[point]["weight"]
        for j in range(len(out)):
            out[j] = larger(out[j], side * (price[j] + shift))
    for j in range(len(out)):
        out[j] = larger(sign * (exp(side * out[j]) - strike), 0.0)


@inline
def digital(leg: np.void, price: Array, out: Array) -> None:
    sign, level = leg["sign"], leg["level"]
    for j in range(len(out)):
        out[j] = select(sign * (price[j] - level) > 0.0, 1.0, 0.0)


@wide_inline
def barrier(
    key: int,
    streams: Array,
    draws: Array,
    leg: np.void,
    steps: Array,
    x: Array,
    integrated: Array,
    reach: Array,
    out: Array,
    work: Array,
) -> None:
    """The payoff weighted by the bridge's chance of survival. ``reach`` is the past extreme."""
    side, level, sign, strike = leg["side"], leg["level"], leg["sign"], leg["strike"]
    rebate, rate, knocks_out = leg["rebate"], leg["rate"], leg["kind"] == KNOCK_OUT
    alive, hit, fraction = work[0], work[1], work[2]
    for j in range(len(out)):
        alive[j] = select(reach[j] < level, 1.0, 0.0)
        out[j] = 0.0
    for k in range(len(steps)):
        before, after, variance = x[k], x[k + 1], integrated[k + 1]
        skew = side * steps[k]["skew"]
        for j in range(len(out)):
            gaps = level - side * before[j], level - side * after[j]
            hit[j] = alive[j] * crossing_chance(gaps[0], gaps[1], variance[j], skew)
            alive[j] -= hit[j]
        if knocks_out and rebate != 0.0:
            crossing_fractions(
                subkey(key, k, -2), streams, draws, side * level, before, after, variance,
                fraction, work[3],
            )  # fmt: skip
            span, left = steps[k]["end"] - steps[k]["begin"], steps[-1]["end"] - steps[k]["begin"]
            for j in range(len(out)):
                out[j] += rebate * hit[j] * exp(rate * (left - span * fraction[j]))
    last = x[len(steps)]
    for j in range(len(out)):
        vanilla = larger(sign * (exp(last[j]) - strike), 0.0)
        out[j] += select(knocks_out, alive[j] * vanilla, vanilla + alive[j] * (rebate - vanilla))


@inline
def lookback(
    key: int,
    streams: Array,
    draws: Array,
    leg: np.void,
    steps: Array,
    x: Array,
    integrated: Array,
    reach: Array,
    out: Array,
    work: Array,
) -> None:
    """The extreme against a fixed strike, or against the last price if the strike is zero."""
    side, level, strike, half = leg["side"], leg["level"], leg["strike"], len(out) // 2
    for j in range(len(out)):
        out[j] = larger(reach[j], level)
    uniform, mirrored = work[0], work[0, half:]
    for k in range(len(steps)):
        skew = side * steps[k]["skew"]
        step_key, before, after, variance = subkey(key, k, -1), x[k], x[k + 1], integrated[k + 1]
        for j in range(half):
            uniform[j] = uniform_pair(step_key, streams[j], draws[j])[0]
            mirrored[j] = 1.0 - uniform[j]
        for j in range(len(out)):
            top = bridge_maximum(side * before[j], side * after[j], variance[j], skew, uniform[j])
            out[j] = larger(out[j], top)
    last = x[len(steps)]
    for j in range(len(out)):
        out[j] = side * (exp(side * out[j]) - select(strike > 0.0, strike, exp(last[j])))
