"""From each scenario's inner mean to a risk measure with its errors."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy

from nestpy._statistics import empirical
from nestpy._statistics.intervals import Counted, Proportion, Summary, Tabulated
from nestpy._statistics.measures import FEW_EVENTS, Measure

Warn = Callable[[str], None]

_SCORES = tuple(np.linspace(-4, 4, 33).tolist())
POOLED_WEIGHT = 5  # The pooled variance counts as this many samples in each scenario's own.
_BOOTSTRAP_DRAWS = 4_000_000


def of_random_scenarios(measure: Measure, mean: np.ndarray, bias: float, warn: Warn) -> Summary:
    """One of the five `Figures`, from independent, identically distributed inner means."""
    aim, n = measure.aim, len(mean)
    if not aim.has_cut:
        return of_mean(mean, bias)
    if not aim.in_loss_units:
        return of_events(round(measure.of(mean) * n), n, bias, warn)
    if aim.level is None:
        warn_if_few(int(np.count_nonzero(mean > aim.fixed)), "the threshold", warn)
    else:
        rank = empirical.rank(aim.level, n)
        warn_if_few(min(n - rank, rank), f"the {measure}", warn)
        if not aim.sizes:
            return order_statistic(aim.level, mean, bias)
    excess = np.maximum(mean - aim.cut(mean), 0.0)
    return of_excesses(measure, measure.of(mean), excess, mean, bias)


def of_mean(values: np.ndarray, bias: float) -> Summary:
    """The mean of independent values, which may be skewed and heavy-tailed."""
    root, centred = math.sqrt(len(values)), values - values.mean()
    spread = math.sqrt(np.mean(centred * centred))
    centred /= spread or 1.0
    skewness = float(np.mean(centred * centred * centred)) / root
    # A handful of values can make up the whole of the error.
    freedom = max(2 * len(values) / (float(np.mean(np.square(centred * centred))) or 1.0), 4)
    return Summary(float(values.mean()), spread / root, bias, skewness=skewness, freedom=freedom)


def of_excesses(
    measure: Measure, value: float, excess: np.ndarray, mean: np.ndarray, bias: float
) -> Summary:
    """An expected shortfall or excess, whose error is that of the mean excess over the cut."""
    summary, level = of_mean(excess, bias), measure.aim.level
    # An empty tail shows no error, but there is one: the VaR's, or that of one more scenario.
    if level is None:
        error = summary.standard_error or float(mean.std()) / len(mean)
        summary = dataclasses.replace(summary, limits=(0.0, math.inf))
    else:
        error = summary.standard_error / (1 - level)
        error = error or order_statistic(level, mean, bias).standard_error
    return dataclasses.replace(summary, value=value, standard_error=error)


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


def order_statistic(level: float, mean: np.ndarray, bias: float) -> Tabulated:
    """The quantile, with the interval that its neighbouring order statistics give."""
    n, scores = len(mean), np.array(_SCORES)
    ranks = level * n + 0.5 + scores * math.sqrt(n * level * (1 - level))
    inside = (ranks >= 1) & (ranks <= n)
    first, last = max(math.floor(ranks[0]), 1), min(math.ceil(ranks[-1]), n)
    window = empirical.ranked(mean, first, last)
    ends = np.interp(ranks, np.arange(first, last + 1), window)
    low, high = np.interp([-2, 2], scores, ends)
    span = max(np.ptp(np.clip([-2, 2], *scores[inside][[0, -1]])), 1.0) if inside.any() else 1.0
    inside[len(scores) // 2] = True
    return Tabulated(
        float(window[empirical.rank(level, n) - first]),
        float(high - low) / span,
        bias,
        scores=tuple(scores[inside].tolist()),
        ends=tuple(ends[inside].tolist()),
    )


def mean_errors(variance: np.ndarray, count: np.ndarray) -> np.ndarray:
    """Each mean's standard error. A few quiet samples do not make a scenario certain."""
    pooled = np.average(variance, weights=count - 1)
    variance = ((count - 1) * variance + POOLED_WEIGHT * pooled) / (count - 1 + POOLED_WEIGHT)
    return np.sqrt(variance / count)


def of_given_scenarios(
    measure: Measure, mean: np.ndarray, error: np.ndarray, weights: np.ndarray | None = None
) -> Summary:
    """One of the five `Figures` of a whole outer distribution, whose means have these errors.

    Adding that error once more, as normal noise, shows how far it moves and spreads the measure.
    """
    aim, value = measure.aim, measure.of(mean, weights)
    chances = np.full(len(mean), 1 / len(mean)) if weights is None else weights
    if not aim.has_cut:
        return Summary(value, math.sqrt(np.sum((chances * error) ** 2)))
    if aim.in_loss_units:
        shifts = resampled(measure, mean, error, weights, 1, _plain_value)
        limits = (0.0 if aim.level is None else -math.inf, math.inf)
        return Summary(value, float(shifts.std(ddof=1)), float(shifts.mean()), limits=limits)
    gap, error, chances = (column[error > 0] for column in (mean - aim.fixed, error, chances))
    crossing = scipy.special.ndtr(-np.abs(gap) / error)
    doubt = chances**2 * crossing * (1 - crossing)
    bias = float(np.sum(chances * np.where(gap > 0, -crossing, crossing)))
    step = float(chances[doubt.argmax()]) if len(doubt) else 0.0
    return Counted(value, math.sqrt(doubt.sum()), bias, step=step, limits=(0.0, 1.0))


def resampled(
    measure: Measure,
    mean: np.ndarray,
    error: np.ndarray,
    weights: np.ndarray | None,
    sections: int,
    estimator: Callable[[Measure, np.ndarray, np.ndarray | None], float],
) -> np.ndarray:
    """An estimator's errors on ``[scenario, section]`` means drawn over and over about these."""
    aim, reach, scale = measure.aim, 5 * error * min(sections, 1.5), 1.0
    # Scenarios that cannot reach the cut change nothing, and are left out.
    near = mean + reach >= aim.cut(mean - reach, weights)
    if not aim.in_loss_units:
        near = np.abs(mean - aim.fixed) < reach
    if not error[near].any():
        return np.zeros(2)
    if weights is not None:
        weights = weights[near]
    elif aim.level is None:
        scale = float(near.mean())
    else:
        measure = among(measure, len(mean), int(np.sum(~near)), int(near.sum()))
    centre, spread = mean[near, None], error[near, None] * math.sqrt(sections)
    shape, rng = (len(centre), sections), np.random.default_rng(0)
    repeats = [
        estimator(measure, centre + spread * rng.standard_normal(shape), weights)
        for _ in range(min(max(_BOOTSTRAP_DRAWS // math.prod(shape), 40), 400))
    ]
    return scale * (np.array(repeats) - measure.of(mean[near], weights))


def _plain_value(measure: Measure, parts: np.ndarray, weights: np.ndarray | None) -> float:
    return measure.of(parts[:, 0], weights)


def among(measure: Any, scenarios: int, below: int, kept: int) -> Any:
    """The same measure at a level, of the ``kept`` scenarios that follow the ``below`` lowest."""
    level = measure.aim.level
    place = level * scenarios if measure.aim.sizes else empirical.rank(level, scenarios) - 0.5
    return dataclasses.replace(measure, level=(place - below) / kept)


def ignore(message: str) -> None:
    """The `Warn` of a result that is not the final one."""


ONE_SAMPLE = (
    "With one inner sample per scenario, inner noise cannot be told from risk, so the bias is "
    "unknown and the interval leaves it out. Use at least two inner samples."
)
