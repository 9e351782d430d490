"""From each scenario's inner mean to a risk measure with its errors."""

import math
from collections.abc import Callable

import numpy as np
import scipy

from nestpy._intervals import Proportion, Summary, Tabulated
from nestpy._questions import FEW_EVENTS, AtLevel, LossProbability, Question, ValueAtRisk

Doubt = Callable[[str], None]

_SCORES = tuple(np.linspace(-4, 4, 33).tolist())
_POOLED_WEIGHT = 5  # The pooled variance counts as this many samples in each scenario's own.
_BOOTSTRAP_DRAWS = 20_000_000


def of_random_scenarios(question: Question, mean: np.ndarray, bias: float, doubt: Doubt) -> Summary:
    """The measure of independent, identically distributed inner means."""
    n = len(mean)
    if isinstance(question, LossProbability):
        return of_events(round(question.of(mean) * n), n, bias, doubt)
    doubt_if_few(min(n - question.rank(n), question.rank(n)), f"the {question}", doubt)
    if isinstance(question, ValueAtRisk):
        return _order_statistic(question, mean, bias)
    var = question.quantile(mean)
    excess = np.maximum(mean - var, 0.0)
    spread = float(excess.std())
    skewness = float(np.mean(((excess - excess.mean()) / spread) ** 3)) if spread else 0.0
    error = spread / ((1 - question.level) * math.sqrt(n))
    # With an empty tail the excesses show no error, but the VaR beneath them still has one.
    error = error or _order_statistic(question, mean, bias).standard_error
    return Summary(question.of(mean), error, bias, skewness=skewness / math.sqrt(n))


def of_events(events: int, trials: int, bias: float, doubt: Doubt) -> Summary:
    """A probability from a count of scenarios beyond the threshold."""
    rarer = min(events, trials - events)
    doubt_if_few(rarer, "the threshold", doubt)
    share = max(rarer, 1) / (trials + (rarer == 0))
    return Proportion(events / trials, math.sqrt(share * (1 - share) / trials), bias, trials=trials)


def doubt_if_few(events: int, boundary: str, doubt: Doubt) -> None:
    if events < FEW_EVENTS:
        doubt(
            f"Only {events} scenarios fell on the far side of {boundary}, so the estimate and "
            "its interval are rough. Raise the budget or the number of scenarios."
        )


def _order_statistic(question: AtLevel, mean: np.ndarray, bias: float) -> Summary:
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
    pooled = np.average(variance, weights=count - 1)
    variance = ((count - 1) * variance + _POOLED_WEIGHT * pooled) / (count - 1 + _POOLED_WEIGHT)
    error, value, n = np.sqrt(variance / count), question.of(mean), len(mean)
    if not pooled:
        return Summary(value, 0.0)
    if isinstance(question, LossProbability):
        beyond = scipy.special.ndtr((mean - question.threshold) / error)
        spread = math.sqrt(np.sum(beyond * (1 - beyond))) / n
        return Summary(value, spread, float(beyond.mean()) - value, limits=(0.0, 1.0))
    # Scenarios that cannot reach the quantile stay put, and so need no noise.
    near = mean + 5 * error >= question.quantile(mean - 5 * error)
    centre, error, noisy = mean[near], error[near], mean.copy()
    rng = np.random.default_rng(0)
    repeats = np.empty(min(max(_BOOTSTRAP_DRAWS // n, 40), 400))
    for repeat in range(len(repeats)):
        noisy[near] = centre + error * rng.standard_normal(len(centre))
        repeats[repeat] = question.of(noisy) - value
    return Summary(value, float(repeats.std(ddof=1)), float(repeats.mean()))


def bias_from_halves(full: float, first: float, second: float, inner: int) -> float:
    """The bias of a measure at ``inner`` samples, from the same measure on each half of them.

    The bias is proportional to 1 / inner (Gordy and Juneja, proposition 1).
    """
    short = inner // 2
    return ((first - full) + (second - full)) / (inner / short + inner / (inner - short) - 2)


ONE_SAMPLE = (
    "With one inner sample per scenario, inner noise cannot be told from risk, so the bias is "
    "unknown and the interval leaves it out. Use at least two inner samples."
)
