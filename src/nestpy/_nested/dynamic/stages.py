"""Inner samples in stages, with a scenario stopped once it is clearly on one side of the cut."""

import dataclasses
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy

from nestpy._engine.run import Run
from nestpy._nested.equal.blocks import require_room
from nestpy._nested.equal.table import Table
from nestpy._sampling.running_moments import RunningMoments
from nestpy._statistics import noise_bias
from nestpy._statistics.measures import Aim, Measure
from nestpy._statistics.noise_bias import Bias, Judged
from nestpy._statistics.summaries import Warn

_FIRST_WAVE = 64
_LARGEST_WAVE = 1 << 19
_LEAST_SURVIVAL = 0.1  # No finished scenario stands for more than ten stopped ones.
_MOST_MISPLACED = 0.2


class EarlyStop(NamedTuple):
    """After ``first[k]`` samples, stop ``bandwidth[k]`` below the cut, or with ``upper`` above."""

    inner: int
    first: tuple[int, ...]
    bandwidth: tuple[float, ...]
    upper: bool


class Wave(NamedTuple):
    """Scenarios sampled under one rule. ``squares`` is zero for those that stopped.

    ``low`` and ``high`` are the chances that one like each ``finished`` row would have stopped.
    """

    mean: np.ndarray
    squares: np.ndarray
    varied: np.ndarray
    finished: np.ndarray
    low: np.ndarray
    high: np.ndarray


def random_waves(run: Run, measure: Measure, rule: EarlyStop) -> Iterator[Wave]:
    """Spend the budget on new scenarios, in waves sized to fit what is left of it.

    A quantile's place is not known, so a wave stops scenarios outside the earlier waves' interval.
    """
    negligible = run.remaining // 200
    means: list[np.ndarray] = []
    done = measured = bracketed = alike = alike_spent = 0  # `alike` share the present bracket.
    cost = float(rule.inner)
    level = measure.aim.level
    bracket = (measure.aim.fixed,) * 2 if level is None else (-math.inf, math.inf)
    while run.remaining >= rule.inner and (
        run.remaining > negligible or done < measure.least_scenarios
    ):
        size = min(_affordable(run.remaining, cost, rule.inner), _LARGEST_WAVE)
        if level is not None:
            size = min(size, max(3 * done, _FIRST_WAVE))
            if done > 2 * bracketed:
                bracket, bracketed = _bracket(level, np.concatenate(means)), done
                alike = alike_spent = 0
        if done < measure.least_scenarios:  # These must not fail.
            size = min(size, run.remaining // rule.inner)
        require_room(done + size, 1)
        running, rows, before = RunningMoments.new(run, size), np.arange(size), run.spent
        had = 0
        for count, width in (*zip(rule.first, rule.bandwidth, strict=True), (rule.inner, math.inf)):
            if len(rows) * (count - had) > run.remaining:
                return  # Far dearer than expected. Keeping its cheap part would bias the rest.
            running.extend(rows, count - had)
            rows, had = _undecided(running, rows, bracket, width, rule.upper), count
        alike, alike_spent = alike + size, alike_spent + run.spent - before
        if alike > measured // 2:
            mean_cost, measured, whole = alike_spent / alike, alike, rule.inner / alike
            cost = mean_cost + 2 * math.sqrt(mean_cost * whole) + 2 * whole
        done += size
        means.append(running.mean)
        yield _wave(running, rows, rule, [bracket] * len(rule.first))


def given_wave(run: Run, aim: Aim, rule: EarlyStop, elastic: bool) -> tuple[Wave, EarlyStop] | None:
    """Sample all the given scenarios, or return None if the budget ends first.

    An ``elastic`` rule skips the stages that it cannot afford, and its last takes all that is left.
    """
    running = RunningMoments.new(run, run.sampler.source.size)
    rows, had, brackets = np.arange(len(running)), 0, []
    for count, width in zip(rule.first, rule.bandwidth, strict=True):
        if len(rows) * (count - had) * (2 if elastic else 1) > run.remaining:
            break
        running.extend(rows, count - had)
        # Noise moves a quantile of the means by less than it may move any one of them.
        cut, slack = aim.cut(running.mean), 0.0 if aim.level is None else width
        brackets.append((cut - slack, cut + slack))
        rows, had = _undecided(running, rows, brackets[-1], width, rule.upper), count
    if elastic and len(rows):
        taken = len(brackets)
        inner = had + run.remaining // len(rows)
        rule = EarlyStop(inner, rule.first[:taken], rule.bandwidth[:taken], rule.upper)
    if len(rows) * (rule.inner - had) > run.remaining or rule.inner <= max(had, 1):
        return None
    running.extend(rows, rule.inner - had)
    return _wave(running, rows, rule, brackets), rule


def summarise(wave: Wave, table: Table, measure: Measure, warn: Warn) -> Judged:
    """As for equal samples, with the bias that stopping adds (Gordy and Juneja, (19)).

    Each finished scenario stands for the like ones that stopped, by the odds of stopping.
    """
    (mean, squares, _, finished, low, high), inner = wave, table.inner
    summary, bias = table.summarise(measure, warn)
    aim = measure.aim
    cut, seen = aim.cut(mean), mean[finished]
    noise = noise_bias.noise_effects(aim, seen, squares[finished] / (inner * (inner - 1)), cut)
    if aim.sizes:
        misplaced = -low * np.maximum(seen - cut, 0.0)
    else:
        misplaced = np.where(seen > cut, -low, high)
    effects = (misplaced + (low + high) * noise) / np.maximum(1 - low - high, _LEAST_SURVIVAL)
    if np.sum(np.where(seen > cut, low, high)) > _MOST_MISPLACED * max(np.sum(seen > cut), 10):
        warn(
            "Early stops misplace much of the tail, so the bias may be far from its estimate. "
            "Use a wider bandwidth or a larger first, or leave them out."
        )
    added = Bias.of_effects(effects, len(mean)).times(noise_bias.sensitivity(aim, mean))
    bias = Bias(bias.value + added.value, math.hypot(bias.error, added.error))
    return dataclasses.replace(summary, bias=bias.value), bias


def _affordable(budget: int, cost: float, inner: int) -> int:
    """Scenarios whose cost fits by three standard deviations, or whatever happens."""
    spread = 3 * math.sqrt(cost * inner)
    root = (math.sqrt(spread**2 + 4 * cost * budget) - spread) / (2 * cost)
    return max(int(root**2), budget // inner)


def _bracket(level: float, mean: np.ndarray) -> tuple[float, float]:
    n = len(mean)
    reach = 2.5 * math.sqrt(n * level * (1 - level)) + 1
    ranks = max(math.floor(level * n - reach), 0), min(math.ceil(level * n + reach), n + 1)
    ordered = np.partition(np.concatenate([[-math.inf], mean, [math.inf]]), ranks)
    return float(ordered[ranks[0]]), float(ordered[ranks[1]])


def _undecided(
    running: RunningMoments,
    rows: np.ndarray,
    bracket: tuple[float, float],
    width: float,
    upper: bool,
) -> np.ndarray:
    mean = running.mean[rows]
    going = mean >= bracket[0] - width
    return rows[going & (mean <= bracket[1] + width) if upper else going]


def _wave(
    running: RunningMoments,
    rows: np.ndarray,
    rule: EarlyStop,
    brackets: list[tuple[float, float]],
) -> Wave:
    squares, finished = np.zeros(len(running)), np.zeros(len(running), bool)
    squares[rows], finished[rows] = running.squares[rows], True
    mean, variance = running.mean[rows], squares[rows] / (rule.inner - 1)
    noisy, (low, high) = variance > 0, np.zeros((2, len(rows)))
    if rule.first:
        # Given its final mean, an earlier one is about normal around it.
        spreads = np.sqrt(1 / np.array(rule.first) - 1 / rule.inner)
        errors = np.outer(spreads, np.sqrt(variance[noisy]))
        (bottom, top), width = np.transpose(brackets)[:, :, None], np.array(rule.bandwidth)[:, None]
        low[noisy] = _chance_of_a_stop((mean[noisy] - bottom + width) / errors, spreads)
        if rule.upper:
            high[noisy] = _chance_of_a_stop((top + width - mean[noisy]) / errors, spreads)
    return Wave(running.mean, squares, running.squares > 0, finished, low, high)


def _chance_of_a_stop(scores: np.ndarray, spreads: np.ndarray) -> np.ndarray:
    """From ``scores[test, scenario]``, the standard errors to spare at each test.

    Tests share their early samples, so each is taken given that the one before was passed.
    """
    scores = np.clip(scores, -6, 9)
    passes = scipy.special.ndtr(scores)
    survival, (nodes, weights) = passes[0].copy(), np.polynomial.legendre.leggauss(5)
    for k in range(1, len(scores)):
        # The covariance of the two outcomes, by Plackett's identity.
        a, b, end = scores[k - 1], scores[k], math.asin(spreads[k] / spreads[k - 1])
        angles = end * (nodes[:, None] + 1) / 2
        heights = np.exp((a * b * np.sin(angles) - (a * a + b * b) / 2) / np.cos(angles) ** 2)
        covariance = end / (4 * math.pi) * (weights[:, None] * heights).sum(axis=0)
        survival *= np.minimum(passes[k] + covariance / passes[k - 1], 1.0)
    return 1 - survival
