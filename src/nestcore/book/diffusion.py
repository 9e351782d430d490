"""Random rows, time steps and Brownian bridges, shared by the outer and inner stages."""

import math

import numpy as np

from nestcore.compile import inline, kernel
from nestcore.normal import normal_tail
from nestcore.streams import box_muller, philox, uniform_pair
from nestcore.vmath import exp, fma, from_bits, log_scaled, select, to_bits

TINY = 1e-300
_SWITCH = 1.5  # Andersen's ratio of variance to squared mean, where the scheme changes form.


@inline
def larger(a: float, b: float) -> float:
    return select(a > b, a, b)


@inline
def subkey(key: int, first: int, second: int) -> int:
    """An unrelated key for each pair of labels."""
    return philox(key, first, second)[0]


@kernel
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


@kernel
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
    of everything, and is overwritten. ``variance`` is advanced in place.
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
    for j in range(lanes):
        after[j] = normal_tail(integrated[j])
    for j in range(lanes):
        after[j] = -log_scaled(after[j] + TINY, 0.0)
    for j in range(lanes):
        old = variance[j]
        mean = fma(decay, old, inflow)
        ratio = fma(spread, old, base_spread) / fma(mean, mean, TINY)
        smooth = ratio <= _SWITCH
        kept = math.sqrt(larger(1.0 - 0.5 * ratio, 0.0))
        noisy = 0.5 * ratio / (1.0 + kept)
        root = fma(math.sqrt(noisy), integrated[j], math.sqrt(kept))
        size = 0.5 * (ratio + 1.0)  # The variance is zero but for a chance of 1 / size.
        jump = larger(size * (after[j] - log_scaled(size, 0.0)), 0.0)
        new = mean * select(smooth, root * root, jump)
        slope = tilt * mean
        inverse = 1.0 / (1.0 - slope * select(smooth, 2.0 * noisy, size))
        after[j] = tilt * new - select(smooth, slope * kept * inverse, 0.0)
        integrated[j] = select(smooth, math.sqrt(abs(inverse)), fma(slope, inverse, 1.0))
        variance[j] = new
        total = fma(weight, old + new, fixed)
        after[j] += rest * fma(math.sqrt(total), spare[j], -0.5 * rest * total)
        spare[j] = total
    for j in range(lanes):
        after[j] += before[j] + growth - log_scaled(integrated[j], 0.0)
        integrated[j] = spare[j]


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
def bridge_maximum(start: float, end: float, variance: float, uniform: float) -> float:
    """The maximum of a Brownian bridge: the level that it passes with probability ``uniform``."""
    reach = fma(end - start, end - start, -2.0 * variance * log_scaled(uniform, 0.0))
    return 0.5 * (start + end + math.sqrt(reach))


@inline
def crossing_chance(before: float, after: float, variance: float) -> float:
    """The chance that a bridge touches a level, given the gaps left to it at both ends."""
    exponent = -2.0 * larger(before, 0.0) * larger(after, 0.0) / (variance + TINY)
    return exp(larger(exponent, -50.0))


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
