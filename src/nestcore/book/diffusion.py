"""Random rows, time steps and Brownian bridges, shared by the outer and inner stages."""

import math

import numpy as np

from nestcore.jit.compile import inline, kernel, wide_inline, wide_kernel
from nestcore.jit.memory import borrower
from nestcore.random.streams import box_muller, philox, uniform_pair
from nestcore.vector.normal import tail_rarity
from nestcore.vector.vmath import exp, fma, from_bits, log_scaled, select, to_bits

TINY = 1e-300
_SWITCH = 1.5  # Andersen's ratio of variance to squared mean, where the scheme changes form.

# For a kernel's arguments: counting references to its many row views costs as much as the sums.
borrow = borrower()


def aligned_rows(rows: int, lanes: int) -> np.ndarray:
    """An empty table that starts on a cache line, so that no vector straddles two."""
    room = np.empty(rows * lanes + 8)
    skip = -room.__array_interface__["data"][0] // 8 % 8
    return room[skip : skip + rows * lanes].reshape(rows, lanes)


@inline
def larger(a: float, b: float) -> float:
    return select(a > b, a, b)


@inline
def add_scaled(total: np.ndarray, weight: float, values: np.ndarray) -> None:
    for j in range(len(total)):
        total[j] = fma(weight, values[j], total[j])


@inline
def subkey(key: int, first: int, second: int) -> int:
    """An unrelated key for each pair of labels."""
    return philox(key, first, second)[0]


@wide_kernel
def fill_normals(
    key: int, streams: np.ndarray, draws: np.ndarray, first: np.ndarray, second: np.ndarray
) -> None:
    """Two independent normals for each of ``len(streams)`` lanes."""
    # Two loops: fused, the dependency chain is too long for the CPU to overlap.
    for j in range(len(streams)):
        one, other = philox(key, streams[j], draws[j])
        first[j], second[j] = from_bits(one), from_bits(other)
    for j in range(len(streams)):
        first[j], second[j] = box_muller(to_bits(first[j]), to_bits(second[j]))


@wide_inline
def fill_lone_normals(
    key: int,
    streams: np.ndarray,
    draws: np.ndarray,
    unbroken: bool,
    out: np.ndarray,
    scratch: np.ndarray,
) -> None:
    """One normal for each lane. Draws 2k and 2k + 1 of a stream share a pair.

    That halves the work where the lanes are ``unbroken``: an even number of draws in a row.
    """
    lanes = len(streams)
    if unbroken and draws[0] % 2 == 0:
        stream, start, other = streams[0], draws[0] >> 1, scratch[lanes // 2 :]
        for j in range(lanes // 2):
            one, two = philox(key, stream, start + j)
            scratch[j], other[j] = from_bits(one), from_bits(two)
        for j in range(lanes // 2):
            out[2 * j], out[2 * j + 1] = box_muller(to_bits(scratch[j]), to_bits(other[j]))
    else:
        for j in range(lanes):
            one, two = philox(key, streams[j], draws[j] >> 1)
            out[j], scratch[j] = from_bits(one), from_bits(two)
        for j in range(lanes):
            even, odd = box_muller(to_bits(out[j]), to_bits(scratch[j]))
            out[j] = select(draws[j] & 1 == 0, even, odd)


@wide_kernel
def heston_step(
    step: np.void,
    shock: np.ndarray,
    spare: np.ndarray,
    variance: np.ndarray,
    before: np.ndarray,
    after: np.ndarray,
    integrated: np.ndarray,
) -> None:
    """The quadratic-exponential step with martingale correction (Andersen, 2008).

    ``shock`` drives the price and may be correlated with other assets; ``spare`` is independent
    of everything. Both are overwritten, and ``variance`` is advanced in place.
    """
    rho, tilt, weight, fixed = step["rho"], step["tilt"], step["weight"], step["variance"]
    decay, inflow, growth = step["decay"], step["inflow"], step["growth"]
    spread, base_spread = step["spread"], step["base_spread"]
    rest = math.sqrt(1.0 - rho * rho)
    lanes = len(after)
    # Short loops, with `after` and `integrated` as scratch, overlap better than one long one.
    for j in range(lanes):
        integrated[j] = fma(rho, shock[j], rest * spare[j])
        spare[j] = fma(rest, shock[j], -rho * spare[j])
    # A jump is above zero only where this is over log(1.25), so the clamp at -1 changes nothing.
    for j in range(lanes):
        after[j] = tail_rarity(integrated[j])
    # Roots and divisions set the pace here, so the algebra is arranged to need few.
    for j in range(lanes):
        old, z = variance[j], integrated[j]
        mean = fma(decay, old, inflow)
        half = 0.5 * fma(spread, old, base_spread) / fma(mean, mean, TINY)
        smooth = half <= 0.5 * _SWITCH
        kept = math.sqrt(larger(1.0 - half, 0.0))
        noisy = select(half < 1e-5, half * fma(0.125, half, 0.5), 1.0 - kept)
        square = larger(fma(fma(noisy, z, 2.0 * math.sqrt(noisy * kept)), z, kept), 0.0)
        size = half + 0.5  # The variance is zero but for a chance of 1 / size.
        jump = larger(size * (after[j] - log_scaled(size, 0.0)), 0.0)
        new = mean * select(smooth, square, jump)
        slope = tilt * mean
        inverse = 1.0 / (1.0 - slope * select(smooth, 2.0 * noisy, size))
        after[j] = tilt * new - select(smooth, slope * kept * inverse, 0.0)
        integrated[j] = select(smooth, inverse, fma(slope, inverse, 1.0) ** 2)
        variance[j], shock[j] = new, fma(weight, old + new, fixed)
    for j in range(lanes):
        total = shock[j]
        own = rest * fma(math.sqrt(total), spare[j], -0.5 * rest * total)
        after[j] += before[j] + growth + own - 0.5 * log_scaled(integrated[j], 0.0)
        integrated[j] = total


@inline
def gbm_step(
    step: np.void, shock: np.ndarray, before: np.ndarray, after: np.ndarray, integrated: np.ndarray
) -> None:
    variance = step["variance"]
    drift, deviation = step["growth"] - 0.5 * variance, math.sqrt(variance)
    for j in range(len(after)):
        after[j] = fma(deviation, shock[j], before[j] + drift)
        integrated[j] = variance


@inline
def crossing_chance(before: float, after: float, variance: float, skew: float) -> float:
    """The chance that a bridge touches a level, given the gaps left to it at both ends.

    Where the variance moves with the price, by ``skew`` for each unit towards the level, what
    counts is the variance halfway there.
    """
    before, after = larger(before, 0.0), larger(after, 0.0)
    halfway = larger(fma(0.25 * skew, before + after, variance), TINY)
    return exp(larger(-2.0 * before * after / halfway, -50.0))


@inline
def bridge_maximum(start: float, end: float, variance: float, skew: float, chance: float) -> float:
    """The maximum of a bridge: the level whose `crossing_chance` is ``chance``."""
    rarity, move = -log_scaled(chance, 0.0), end - start
    lean = 0.25 * skew * rarity
    gaps = lean + math.sqrt(fma(lean, lean, fma(move, move, 2.0 * variance * rarity)))
    return 0.5 * (start + end + larger(gaps, abs(move)))


@kernel
def crossing_fractions(
    key: int,
    streams: np.ndarray,
    draws: np.ndarray,
    level: float,
    before: np.ndarray,
    after: np.ndarray,
    variance: np.ndarray,
    out: np.ndarray,
    scratch: np.ndarray,
) -> None:
    """Draw how far through its step each bridge first touches ``level``, given that it does.

    The odds f / (1 - f) are inverse Gaussian, drawn as by Michael, Schucany and Haas (1976).
    """
    fill_normals(key, streams, draws, out, scratch)
    for j in range(len(streams)):
        scratch[j] = uniform_pair(key + 1, streams[j], draws[j])[0]
    for j in range(len(streams)):
        a, b = abs(level - before[j]), abs(level - after[j])
        half = 0.5 * variance[j] * out[j] * out[j]
        root = a * b + half + math.sqrt(half * (half + 2.0 * a * b)) + TINY
        early = scratch[j] * (root + a * b) < root
        out[j] = select(early, a * a / (a * a + root), root / (root + b * b))
