"""The bias that inner noise leaves in a measure, estimated from the run itself.

Bias is proportional to the variance of the inner means (Gordy and Juneja, proposition 1). So
adding that much noise again, in closed form, moves the measure by its own bias.
"""

import math
from collections.abc import Callable
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from nestcore.statistics.crossing import net_crossings
from nestpy._statistics.intervals import Summary
from nestpy._statistics.measures import Aim, Figures, Measure
from nestpy._statistics.summaries import Warn, order_statistic

_NORMAL = NormalDist()
_MOST_NOISE = 0.95  # Of the variance of the inner means.


class Bias(NamedTuple):
    """An estimate of bias, and the standard error of that estimate."""

    value: float
    error: float

    @classmethod
    def of_sums(cls, total: float, squares: float, count: float) -> "Bias":
        """The mean of ``count`` scenarios' effects, from their sum and sum of squares."""
        return cls(total / count, math.sqrt(max(squares - total**2 / count, 0.0)) / count)

    @classmethod
    def of_effects(cls, effects: np.ndarray, count: int) -> "Bias":
        return cls.of_sums(float(effects.sum()), float(np.square(effects).sum()), count)

    def times(self, factor: float) -> "Bias":
        return Bias(self.value * factor, self.error * abs(factor))


UNKNOWN = Bias(math.nan, math.nan)

Judged = tuple[Summary, Bias]


def crossings(mean: np.ndarray, squares: np.ndarray, scale: float, cut: float) -> np.ndarray:
    """What noise of variance ``squares * scale`` adds to each scenario's P(mean > cut)."""
    effects = np.empty(len(mean))
    net_crossings(mean, squares, scale, cut, effects)
    return effects


def noise_effects(aim: Aim, mean: np.ndarray, noise: np.ndarray, cut: float) -> np.ndarray:
    """What noise of that variance adds to each P(mean > cut), or for sizes E[(mean - cut)+]."""
    if not aim.has_cut:
        return np.zeros(len(mean))
    effects = crossings(mean, noise, 1.0, cut)
    if not aim.sizes:
        if aim.level is not None:  # The quantile is on the cut by construction, not by chance.
            effects[mean == cut] = 0.0
        return effects
    near = np.flatnonzero(effects)
    gap, error = mean[near] - cut, np.sqrt(noise[near])
    density = np.exp(-0.5 * (gap / error) ** 2) / math.sqrt(2 * math.pi)
    effects[near] = error * density + gap * effects[near]
    return effects


def sensitivity(aim: Aim, mean: np.ndarray) -> float:
    """How far the measure moves for a unit change in the mean of `noise_effects`."""
    if (level := aim.level) is None:
        return 1.0
    if not aim.sizes:
        error = order_statistic(level, mean, 0.0).standard_error
        return error / math.sqrt(level * (1 - level) / len(mean))
    return 1 / (1 - level)


def left_by_jackknife(
    aim: Aim, plain: Bias, probability: float, shift: float, sections: int
) -> Bias:
    """The bias that the jackknife leaves, were the loss locally normal.

    ``probability`` is the share of means beyond the cut, and more noise adds ``shift`` to it.
    Together they give the share of the means' variance that is noise.
    """
    if not (plain.value and 0 < probability < 1 and 0 < probability + shift < 1):
        return Bias(0.0, 0.0)
    score, noisier = _NORMAL.inv_cdf(probability), _NORMAL.inv_cdf(probability + shift)
    # Near the median the scores say nothing of the noise, so they are not divided by.
    share = (score**2 - noisier**2) / max(noisier**2, 1.0)
    share = min(max(share, -_MOST_NOISE), _MOST_NOISE)
    if abs(share) < 1e-6:
        return Bias(0.0, 0.0)
    spreads = [math.sqrt(1 + more * share) for more in (0, 1 / (sections - 1), -1)]
    if aim.level is not None:
        full, partial, truth = (plain.value * spread / (share / 2) for spread in spreads)
    elif aim.sizes:
        unit = plain.value / (share / 2 * _NORMAL.pdf(score))
        full, partial, truth = (
            unit * (spread * _NORMAL.pdf(score / spread) + score * _NORMAL.cdf(score / spread))
            for spread in spreads
        )
    else:
        full, partial, truth = (_NORMAL.cdf(score / spread) for spread in spreads)
    left = sections * full - (sections - 1) * partial - truth
    return Bias(left, 2 * plain.error * abs(left / plain.value))


def judging(
    summarise: Callable[[Measure, Warn], Judged], planned: bool, remedy: str, warn: Warn
) -> Figures:
    """A distribution that warns of the bias in each figure that is read from it."""

    def judged(measure: Measure) -> Summary:
        summary, bias = summarise(measure, warn)
        _warn_if_biased(summary, bias, planned, remedy, warn)
        return summary

    return Figures(judged)


def _warn_if_biased(summary: Summary, bias: Bias, planned: bool, remedy: str, warn: Warn) -> None:
    """Warn of a bias above the standard error, unless its estimate may be mere noise.

    A ``planned`` split aims at a bias not far below the standard error, and the interval allows
    for that, so it draws a warning only when it has clearly missed.
    """
    size, error = abs(bias.value), summary.standard_error
    limit = 2 * (error + bias.error) if planned else max(error, 2 * bias.error)
    if size > limit:
        warn(
            f"The bias from inner noise, about {bias.value:.2g}, exceeds the standard error of "
            f"{error:.2g}, and the interval allows for it only roughly. {remedy}"
        )
