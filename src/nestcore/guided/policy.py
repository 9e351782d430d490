"""How much of a measure's variance more inner samples of one scenario would remove.

The working model is normal. It decides where samples go and nothing else: the estimate's
expectation does not depend on it.
"""

import math

import numpy as np

from nestcore.guided.smoothing import WIDTH
from nestcore.jit.compile import inline, kernel
from nestcore.vector.vmath import select

# The kernel of `smoothing` is as rough as a normal one with this many times a top mean's variance.
_SHARPNESS = 1.1


@inline
def decay(x: float) -> float:
    """Like exp(-x), but with a power tail, so that noise far from normal is not written off."""
    y = 8.0 / (8.0 + select(x < 1e9, x, 1e9))
    y *= y
    y *= y
    return y * y


@inline
def open_variance(variance: float, noise: float, count: float, top: float) -> float:
    """The variance of the top level's mean, given ``count`` samples and the loss's variance."""
    rest = 1.0 - count / top
    return rest * (rest * variance + noise * (1 / top))


@kernel
def weigh_cases(
    count: float,
    top: float,
    pocket: float,
    prior: np.ndarray,
    mean: np.ndarray,
    cases: np.ndarray,
    forecast: np.ndarray,
) -> None:
    """The posterior after ``count`` samples, if the surrogate fits and if the scenario strays.

    ``prior[4, n]`` is the expected loss, its variance in each case, and one sample's noise.
    ``pocket`` is the odds of straying. ``cases[2, 3, n]`` gets each one's probability, expected top
    mean and variance of the loss; ``forecast[2, n]`` gets the top mean's centre and variance.
    """
    rest = 1.0 - count / top
    for i in range(len(mean)):
        fit, stray, noise = prior[1, i], prior[2, i], prior[3, i]
        gap, precision = prior[0, i] - mean[i], count / noise
        fit_kept, stray_kept = 1.0 / (1.0 + fit * precision), 1.0 / (1.0 + stray * precision)
        surprise = 0.5 * precision * gap * gap
        odds = pocket * math.sqrt(stray_kept / fit_kept)
        odds *= decay(surprise * stray_kept) / decay(surprise * fit_kept)
        wrong, apart = odds / (1.0 + odds), rest * (stray_kept - fit_kept) * gap
        centre, fit = mean[i] + rest * fit_kept * gap, fit * fit_kept
        stray = stray * stray_kept + (1.0 - wrong) * apart * apart
        cases[0, 0, i], cases[0, 1, i], cases[0, 2, i] = 1.0 - wrong, centre, fit
        cases[1, 0, i], cases[1, 1, i], cases[1, 2, i] = wrong, centre + apart, stray
        # Before any sample the stray case adds nothing that the data could later take away.
        wrong = select(count > 0, wrong, 0.0)
        forecast[0, i] = centre + wrong * apart
        forecast[1, i] = open_variance(fit + wrong * (stray - fit), noise, count, top)


@kernel
def add_gains(
    target: tuple[float, float, bool],
    counts: tuple[float, float, float],
    case: np.ndarray,
    noise: np.ndarray,
    top_blur: np.ndarray,
    out: np.ndarray,
) -> None:
    """Add the variance of the change in each share, in one case, times that case's probability.

    ``target`` is the threshold, its variance and whether sizes count. ``counts`` are the samples
    now, after the step and at the top.
    """
    (threshold, threshold_variance, sizes), (count, to, top) = target, counts
    chance, centre, variance = case[0], case[1], case[2]
    for i in range(len(out)):
        gap, blur = centre[i] - threshold, top_blur[i]
        now = open_variance(variance[i], noise[i], count, top)
        left = variance[i] * (noise[i] / (noise[i] + (to - count) * variance[i]))
        later = open_variance(left, noise[i], to, top)
        learnt = select(now > later, now - later, 0.0)
        # Twice the variance of the place at which the share changes.
        inverse = 1.0 / (WIDTH**2 * blur + now + learnt + 2.0 * threshold_variance)
        closeness = decay(gap * gap * inverse)
        if sizes:
            gain = learnt * select(gap > 0.0, 1.0 - 0.6 * closeness, 0.4 * closeness)
        else:
            widths = math.sqrt(_SHARPNESS * blur + now) + math.sqrt(_SHARPNESS * blur + later)
            gain = learnt * math.sqrt(inverse) * closeness / (math.pi * widths)
        out[i] += chance[i] * gain
