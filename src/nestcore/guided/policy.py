"""What a scenario's samples so far say of its loss, and how much more of them would be worth.

The working model is normal, with a small chance that the surrogate is simply wrong. It decides
where samples go and nothing else: the estimate's expectation does not depend on it.
"""

import math
from typing import NamedTuple

import numpy as np

from nestcore.guided.smoothing import BLUR, CENTRE, VARIANCE, WIDTH, shape, share
from nestcore.jit.compile import inline, kernel
from nestcore.vector.vmath import select

# Rows of a prior: the expected loss, its variance, and the variance of one inner sample.
LOSS, MISFIT, NOISE = range(3)

# Offsets into one scratch array. As constants they show LLVM that no two rows overlap, and the
# loops vectorise.
_BLOCK = 136
_MEAN, _SQUARES, _NOISE, _FIT_GAP, _FIT, _STRAY_GAP, _STRAY = range(0, 7 * _BLOCK, _BLOCK)
_WRONG, _DISPUTE, _CENTRE, _VARIANCE, _BEST = range(7 * _BLOCK, 12 * _BLOCK, _BLOCK)


class Policy(NamedTuple):
    threshold: float
    threshold_variance: float  # While the threshold is only a guess at the VaR.
    pocket: float  # The odds that the surrogate is wrong about a scenario.
    breadth: float  # The least variance of such a scenario's loss, about the threshold.
    noise_weight: float  # How many samples the prior's noise counts for.
    excess: bool


@inline
def _decay(x: float) -> float:
    """Like exp(-x), but with a power tail, so that noise far from normal is not written off."""
    y = 8.0 / (8.0 + select(x < 1e9, x, 1e9))
    y *= y
    y *= y
    return y * y


@inline
def _open_variance(variance: float, noise: float, count: float, top: float) -> float:
    """The variance of the top rung's mean, given ``count`` samples and the loss's variance."""
    rest = 1.0 - count / top
    return rest * (rest * variance + noise * (1 / top))


@inline
def _gain(
    policy: Policy, gap: float, variance: float, noise: float, count: float, to: float, top: float
) -> float:
    """Roughly, the variance of the change in a scenario's share on going up to ``to`` samples."""
    now = _open_variance(variance, noise, count, top)
    later = _open_variance(variance * noise / (noise + (to - count) * variance), noise, to, top)
    whole = noise * (WIDTH**2 / top) + now + policy.threshold_variance
    learnt = select(now > later, now - later, 0.0)
    closeness = _decay(gap * gap / (whole + learnt))
    for_excess = learnt * select(gap > 0.0, 1.0 - 0.6 * closeness, 0.4 * closeness)
    return select(policy.excess, for_excess, 0.3 * learnt / whole * closeness)


@kernel
def _update(policy: Policy, count: float, top: float, size: int, cases: np.ndarray) -> None:
    """The posterior if the surrogate fits, and if the scenario strays from it, with the odds."""
    rest, c = 1.0 - count / top, policy.threshold
    freedom = policy.noise_weight + max(count - 1, 0.0)
    for i in range(size):
        noise = (policy.noise_weight * cases[_NOISE + i] + cases[_SQUARES + i]) / freedom
        guess, precision, fit = cases[_FIT_GAP + i] - c, count / noise, cases[_FIT + i]
        seen = select(count > 0, cases[_MEAN + i] - c, 0.0)
        stray = guess * guess + policy.breadth + 4 * fit
        fit_kept, stray_kept = 1.0 / (1.0 + fit * precision), 1.0 / (1.0 + stray * precision)
        odds = policy.pocket * math.sqrt(stray_kept / fit_kept)
        odds *= _decay(0.5 * precision * stray_kept * seen * seen)
        odds /= _decay(0.5 * precision * fit_kept * (seen - guess) * (seen - guess))
        cases[_FIT_GAP + i] = seen + rest * fit_kept * (guess - seen)
        cases[_STRAY_GAP + i] = seen - rest * stray_kept * seen
        cases[_FIT + i], cases[_STRAY + i] = fit * fit_kept, stray * stray_kept
        cases[_WRONG + i], cases[_NOISE + i] = odds / (1.0 + odds), noise


@kernel
def _blend(policy: Policy, count: float, top: float, size: int, cases: np.ndarray) -> None:
    """The forecast, and the variance of the share between the two cases."""
    for i in range(size):
        noise, wrong = cases[_NOISE + i], cases[_WRONG + i]
        fit_gap, stray_gap = cases[_FIT_GAP + i], cases[_STRAY_GAP + i]
        fit = _open_variance(cases[_FIT + i], noise, count, top)
        stray = _open_variance(cases[_STRAY + i], noise, count, top)
        apart = stray_gap - fit_gap
        # Before any sample the stray case adds nothing that the data could later take away.
        part = select(count > 0, wrong, 0.0)
        cases[_CENTRE + i] = policy.threshold + fit_gap + part * apart
        cases[_VARIANCE + i] = fit + part * (stray - fit + (1.0 - wrong) * apart * apart)
        dispute = share(fit_gap, shape(fit, noise / top, WIDTH), policy.excess)
        dispute -= share(stray_gap, shape(stray, noise / top, WIDTH), policy.excess)
        cases[_DISPUTE + i], cases[_BEST + i] = dispute * dispute * wrong * (1.0 - wrong), 0.0


@kernel
def _look_ahead(
    policy: Policy, count: float, to: float, top: float, size: int, cases: np.ndarray
) -> None:
    for i in range(size):
        noise, wrong = cases[_NOISE + i], cases[_WRONG + i]
        fit_gap, stray_gap = cases[_FIT_GAP + i], cases[_STRAY_GAP + i]
        apart = (fit_gap - stray_gap) * (fit_gap - stray_gap)
        gain = (1.0 - wrong) * _gain(policy, fit_gap, cases[_FIT + i], noise, count, to, top)
        gain += wrong * _gain(policy, stray_gap, cases[_STRAY + i], noise, count, to, top)
        gain += cases[_DISPUTE + i] * apart / (apart + noise * (4 / (to - count)))
        gain *= 1 / (to - count)
        cases[_BEST + i] = select(gain > cases[_BEST + i], gain, cases[_BEST + i])


@kernel
def assess(
    policy: Policy,
    rungs: np.ndarray,
    rung: int,
    prior: np.ndarray,
    mean: np.ndarray,
    squares: np.ndarray,
    forecast: np.ndarray,
    worth: np.ndarray,
) -> None:
    """Fill ``forecast[4, n]``, but for its weight, and ``worth[n]``, after ``rungs[rung]`` samples.

    The worth is the root of the variance removed per sample, at the best rung to look ahead to.
    Taking scenarios further in proportion to it gives the least variance for the cost.
    """
    count, top = float(rungs[rung]), float(rungs[-1])
    if count == top:
        for i in range(len(mean)):
            forecast[CENTRE, i], forecast[VARIANCE, i] = mean[i], 0.0
            forecast[BLUR, i], worth[i] = squares[i] / (top * (top - 1)), 0.0
        return
    cases = np.empty(_BEST + _BLOCK)
    for first in range(0, len(mean), _BLOCK):
        size = min(_BLOCK, len(mean) - first)
        for i in range(size):
            at = np.uint64(first + i)
            cases[_FIT_GAP + i], cases[_FIT + i] = prior[LOSS, at], prior[MISFIT, at]
            cases[_MEAN + i], cases[_SQUARES + i] = mean[at], squares[at]
            cases[_NOISE + i] = prior[NOISE, at]
        _update(policy, count, top, size, cases)
        _blend(policy, count, top, size, cases)
        for ahead in range(rung + 1, len(rungs)):
            _look_ahead(policy, count, float(rungs[ahead]), top, size, cases)
        for i in range(size):
            at = np.uint64(first + i)
            forecast[CENTRE, at], forecast[VARIANCE, at] = cases[_CENTRE + i], cases[_VARIANCE + i]
            forecast[BLUR, at], worth[at] = cases[_NOISE + i] / top, math.sqrt(cases[_BEST + i])
