"""From each scenario's inner mean to a risk measure with its errors."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy

from nestpy._statistics.intervals import Proportion, Summary, Tabulated
from nestpy._statistics.measures import (
    FEW_EVENTS,
    AtLevel,
    ExpectedShortfall,
    LossProbability,
    Question,
    ValueAtRisk,
)

Warn = Callable[[str], None]

_SCORES = tuple(np.linspace(-4, 4, 33).tolist())
POOLED_WEIGHT = 5  # The pooled variance counts as this many samples in each scenario's own.
_BOOTSTRAP_DRAWS = 4_000_000


def of_random_scenarios(question: Question, mean: np.ndarray, bias: float, warn: Warn) -> Summary:
    """The measure of independent, identically distributed inner means."""
    n = len(mean)
    if isinstance(question, LossProbability):
        return of_events(round(question.of(mean) * n), n, bias, warn)
    warn_if_few(min(n - question.rank(n), question.rank(n)), f"the {question}", warn)
    if isinstance(question, ValueAtRisk):
        return order_statistic(question, mean, bias)
    excess = np.maximum(mean - question.quantile(mean), 0.0)
    return of_excesses(question, question.of(mean), excess, mean, bias)


def of_excesses(
    question: AtLevel, value: float, excess: np.ndarray, mean: np.ndarray, bias: float
) -> Summary:
    """An expected shortfall, whose error is that of the mean excess over the VaR."""
    root = math.sqrt(len(excess))
    centred = excess - excess.mean()
    spread = math.sqrt(np.mean(centred * centred))
    centred /= spread or 1.0
    skewness = float(np.mean(centred * centred * centred))
    error = spread / ((1 - question.level) * root)
    # With an empty tail the excesses show no error, but the VaR beneath them still has one.
    error = error or order_statistic(question, mean, bias).standard_error
    # A handful of excesses can make up the whole of that error.
    freedom = max(2 * len(excess) / (float(np.mean(np.square(centred * centred))) or 1.0), 4)
    return Summary(value, error, bias, skewness=skewness / root, freedom=freedom)


def of_events(events: int, trials: int, bias: float, warn: Warn) -> Summary:
    """A probability from a count of scenarios beyond the threshold."""
    rarer = min(events, trials - events)
    warn_if_few(rarer, "the threshold", warn)
    share = max(rarer, 1) / (trials + (rarer == 0))
    return Proportion(events / trials, math.sqrt(share * (1 - share) / trials), bias, trials=trials)


def warn_if_few(events: int, boundary: str, warn: Warn) -> None:
    if events < FEW_EVENTS:
        warn(
            f"Only {events} scenarios fell on the far side of {boundary}, so the estimate and "
            "its interval are rough. Raise the budget or the number of scenarios."
        )


def order_statistic(question: AtLevel, mean: np.ndarray, bias: float) -> Tabulated:
    """The quantile, with the interval that its neighbouring order statistics give."""
    n, level = len(mean), question.level
    scores = np.array(_SCORES)
    ranks = level * n + 0.5 + scores * math.sqrt(n * level * (1 - level))
    inside = (ranks >= 1) & (ranks <= n)
    first, last = max(math.floor(ranks[0]), 1), min(math.ceil(ranks[-1]), n)
    window = np.sort(np.partition(mean, (first - 1, last - 1))[first - 1 : last])
    ends = np.interp(ranks, np.arange(first, last + 1), window)
    low, high = np.interp([-2, 2], scores, ends)
    span = max(np.ptp(np.clip([-2, 2], *scores[inside][[0, -1]])), 1.0) if inside.any() else 1.0
    inside[len(scores) // 2] = True
    return Tabulated(
        float(window[question.rank(n) - first]),
        float(high - low) / span,
        bias,
        scores=tuple(scores[inside].tolist()),
        ends=tuple(ends[inside].tolist()),
    )


def of_given_scenarios(
    question: Question, mean: np.ndarray, variance: np.ndarray, count: np.ndarray
) -> Summary:
    """The measure of a whole outer distribution, whose only error is that of the inner means.

    Adding that error once more, as normal noise, shows how far it moves and spreads the measure.
    """
    return of_given_errors(question, mean, mean_errors(variance, count))


def mean_errors(variance: np.ndarray, count: np.ndarray) -> np.ndarray:
    """Each mean's standard error. A few quiet samples do not make a scenario certain."""
    pooled = np.average(variance, weights=count - 1)
    variance = ((count - 1) * variance + POOLED_WEIGHT * pooled) / (count - 1 + POOLED_WEIGHT)
    return np.sqrt(variance / count)


def of_given_errors(question: Question, mean: np.ndarray, error: np.ndarray) -> Summary:
    """`of_given_scenarios`, from each mean's standard error."""
    value, noisy, n = question.of(mean), error > 0, len(mean)
    if isinstance(question, LossProbability):
        crossing = scipy.special.ndtr(-np.abs(mean[noisy] - question.threshold) / error[noisy])
        spread = math.sqrt(np.sum(crossing * (1 - crossing))) / n
        bias = np.sum(np.where(mean[noisy] > question.threshold, -crossing, crossing)) / n
        return _Counted(value, spread, float(bias), step=1 / n, limits=(0.0, 1.0))
    shifts = resampled(question, mean, error, 1, lambda asked, parts: asked.of(parts[:, 0]))
    return Summary(value, float(shifts.std(ddof=1)), float(shifts.mean()))


@dataclass(frozen=True, kw_only=True)
class _Counted(Summary):
    """A share that is wrong by whole steps or not at all, so it gets a continuity correction."""

    step: float

    def reach(self, z: float) -> tuple[float, float]:
        reach = z * self.standard_error + min(self.step / 2, 4 * self.standard_error)
        return reach, reach


def resampled(
    question: Question,
    mean: np.ndarray,
    error: np.ndarray,
    sections: int,
    estimator: Callable[[Question, np.ndarray], float],
) -> np.ndarray:
    """An estimator's errors on ``[scenario, section]`` means drawn over and over about these."""
    reach, scale = 5 * error * min(sections, 1.5), 1.0
    # Scenarios that cannot reach the cut change nothing, and are left out.
    if isinstance(question, LossProbability):
        near = np.abs(mean - question.threshold) < reach
        scale = float(near.mean())
    else:
        near = mean + reach >= question.quantile(mean - reach)
        question = among(question, len(mean), int(np.sum(~near)), int(near.sum()))
    if not error[near].any():
        return np.zeros(2)
    centre, spread = mean[near, None], error[near, None] * math.sqrt(sections)
    shape, rng = (len(centre), sections), np.random.default_rng(0)
    repeats = [
        estimator(question, centre + spread * rng.standard_normal(shape))
        for _ in range(min(max(_BOOTSTRAP_DRAWS // math.prod(shape), 40), 400))
    ]
    return scale * (np.array(repeats) - question.of(mean[near]))


def among(
    question: ValueAtRisk | ExpectedShortfall, scenarios: int, below: int, kept: int
) -> ValueAtRisk | ExpectedShortfall:
    """The same question, of the ``kept`` scenarios that come after the ``below`` lowest."""
    if isinstance(question, ValueAtRisk):
        return ValueAtRisk((question.rank(scenarios) - below - 0.5) / kept)
    return ExpectedShortfall((question.level * scenarios - below) / kept)


def ignore(message: str) -> None:
    """The `Warn` of a result that is not the final one."""


ONE_SAMPLE = (
    "With one inner sample per scenario, inner noise cannot be told from risk, so the bias is "
    "unknown and the interval leaves it out. Use at least two inner samples."
)
