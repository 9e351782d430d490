"""Estimates each position's mean loss over the scenarios in the book's tail.

The proxy loss ranks a large pool. Scenarios that it puts far from the tail are thinned at random
and weighted up, so a poor proxy costs precision and not correctness. Inner samples then decide
which of the rest are in the tail, and fresh ones measure each position's loss there.
"""

import math
from typing import NamedTuple

import numpy as np

from nestpy._engine.run import Run
from nestpy._engine.seeds import generator
from nestpy._portfolio.sampler import BookSampler
from nestpy._portfolio.valuation import Valuation
from nestpy._sampling.requests import moments
from nestpy._sampling.sampler import Batch
from nestpy._sampling.scenarios import ScenarioStream
from nestpy._statistics import empirical
from nestpy._statistics.estimate import Estimate
from nestpy._statistics.measures import FEW_EVENTS, ExpectedShortfall
from nestpy._statistics.moments import merge
from nestpy._statistics.summaries import warn_if_few

_FIRST_SAMPLES = 16
_SAMPLES_PER_TAIL_SCENARIO = 400
_LARGEST_POOL = 4_000_000
_SURE = 3.5  # Standard errors from the VaR at which a scenario's side is settled.
_TABLE_VALUES = 1 << 21


class TailValues(NamedTuple):
    """Mean horizon values in the tail, their variances and their covariances with their sum."""

    means: np.ndarray
    variances: np.ndarray
    covariances: np.ndarray


def least_budget(sampler: BookSampler, measure: ExpectedShortfall) -> int:
    if sampler.source.size is not None:
        return sampler.source.size * (1 if sampler.noise_free else 8)
    per_event = measure.least_scenarios * (1 if sampler.noise_free else 4)
    return FEW_EVENTS * max(per_event, 0 if sampler.noise_free else _SAMPLES_PER_TAIL_SCENARIO)


def tail_values(run: Run, measure: ExpectedShortfall) -> TailValues:
    sampler: BookSampler = run.sampler
    run.require(least_budget(sampler, measure), f"contributions to the {measure}")
    key, share = run.key(), 1 - measure.level
    if sampler.source.size is not None:
        pool = sampler.source.size
    elif sampler.noise_free:
        pool = min(run.remaining, _LARGEST_POOL)
    else:
        affordable = run.remaining * max(1 / sampler.scenario_cost, 1) / 4
        pool = int(min(run.remaining / (_SAMPLES_PER_TAIL_SCENARIO * share), affordable))
        pool = min(pool, _LARGEST_POOL)
    scores = np.concatenate(list(run.map(_score, ((key, *span) for span in run.spans(pool, 1)))))

    if sampler.noise_free:
        run.charge(pool)
        ids = np.flatnonzero(scores >= np.quantile(scores, max(1 - 2 * share, 0), method="lower"))
        weights, losses = np.ones(len(ids)), scores[ids]
    else:
        ids, weights = _thin(run, key, scores, measure)
        losses = _screen(run, key, ids, weights / pool, share)
    inside, _ = _tail_weights(losses, weights / pool, share)
    if sampler.source.endless:
        warn_if_few(int(np.count_nonzero(inside)), f"the {measure}", run.warn)
    return _average_over_tail(run, key, ids, losses, inside, pool)


def _score(sampler: BookSampler, key: int, first: int, stop: int) -> np.ndarray:
    return sampler.rough(sampler.source.between(ScenarioStream(key, _LARGEST_POOL), first, stop))


def _sample(
    sampler: BookSampler, key: int, inner_key: int, ids: np.ndarray, count: int
) -> np.ndarray:
    return np.array(moments(sampler, _batch(sampler, key, ids, inner_key), 0, count))


def _fresh_moments(run: Run, key: int, ids: np.ndarray, count: int) -> np.ndarray:
    inner_key = run.key()
    jobs = ((key, inner_key, ids[first:stop], count) for first, stop in run.spans(len(ids), count))
    parts = []
    for part in run.map(_sample, jobs):
        run.charge(part.shape[1] * count)
        parts.append(part)
    return np.hstack(parts)


def _thin(
    run: Run, key: int, scores: np.ndarray, measure: ExpectedShortfall
) -> tuple[np.ndarray, np.ndarray]:
    """The scenarios kept, and how many of the pool each stands for."""
    if run.sampler.source.size is not None:
        return np.arange(len(scores)), np.ones(len(scores))
    rng, var = generator(run.key()), measure.aim.cut(scores)
    upper = np.flatnonzero(scores >= np.quantile(scores, max(5 * measure.level - 4, 0)))
    probes = rng.choice(upper, min(len(upper), 128), replace=False)
    count = max(run.remaining // (16 * len(probes)), 2)
    mean, squares = _fresh_moments(run, key, probes, count)
    noise = float(squares.mean()) / (count * (count - 1))
    misfit = math.sqrt(max(np.var(mean - scores[probes]) - 0.8 * noise, 0.0) + 1e-300)
    room = run.remaining / (4 * _FIRST_SAMPLES)
    distance = np.clip((var - scores) / misfit - 2, 0, 50)
    chance = np.maximum(np.exp(-distance), min(0.1 * room / len(scores), 1.0))
    chance *= min(room / chance.sum(), 1.0)
    # Systematic sampling, so that the number kept cannot overrun the budget.
    ticks = np.floor(np.cumsum(chance) + rng.random())
    ids = np.flatnonzero(np.diff(ticks, prepend=0))
    return ids, 1 / chance[ids]


def _screen(run: Run, key: int, ids: np.ndarray, weights: np.ndarray, tail: float) -> np.ndarray:
    """Inner means, with the samples doubled wherever the side of the VaR is still in doubt."""
    reserve = run.remaining // 4
    first = max(min(_FIRST_SAMPLES, run.remaining // (3 * len(ids))), 2)
    mean, squares = _fresh_moments(run, key, ids, first)
    count, more = np.full(len(ids), first), first
    while True:
        variance = (squares + 4 * squares.sum() / (count - 1).sum()) / (count + 3)
        gap = np.abs(mean - _tail_weights(mean, weights, tail)[1])
        rows = np.flatnonzero(gap < _SURE * np.sqrt(variance / count))
        rows = rows[np.argsort(gap[rows] * np.sqrt(count[rows] / variance[rows]), kind="stable")]
        rows = rows[: max(run.remaining - reserve, 0) // (2 * more)]
        if len(rows) < 2 or more > run.sampler.task_samples[1]:
            return mean
        count[rows], mean[rows], squares[rows] = merge(
            count[rows], mean[rows], squares[rows], more, *_fresh_moments(run, key, ids[rows], more)
        )
        more *= 2


def _tail_weights(losses: np.ndarray, weights: np.ndarray, tail: float) -> tuple[np.ndarray, float]:
    """How much of each weight lies in the tail, and the VaR. Ties at the VaR share the rest."""
    # The least loss inside the tail, so that it is never empty.
    var = empirical.quantile(losses, 1 - tail * (1 - 1e-9), weights)
    inside, tied = weights * (losses > var), losses == var
    inside[tied] = weights[tied] * (tail - inside.sum()) / weights[tied].sum()
    return inside / tail, var


def _average_over_tail(
    run: Run,
    key: int,
    ids: np.ndarray,
    losses: np.ndarray,
    inside: np.ndarray,
    pool: int,
) -> TailValues:
    """Average each position over the tail. Its error is that of E[(L_k - m_k); L > VaR].

    m_k is the position's mean at the VaR, which takes in the error of the VaR itself.
    """
    sampler, rows = run.sampler, np.flatnonzero(inside)
    rows = rows[np.argsort(losses[rows], kind="stable")]
    count = 0 if sampler.noise_free else min(run.remaining // (2 * len(rows)), sampler.chunk // 2)
    if not sampler.noise_free:
        run.require(2 * len(rows), "contributions")
    edge = np.arange(len(rows)) < max(len(rows) // 8, 1)
    step = max(min(_TABLE_VALUES // sampler.book.size, sampler.chunk // max(2 * count, 1)), 1)
    parts = [slice(first, first + step) for first in range(0, len(rows), step)]
    inner_key = run.key()
    jobs = ((key, inner_key, ids[rows[part]], count) for part in parts)
    mean, at_var, first, second, cross, noise, noise_cross = np.zeros((7, sampler.book.size))
    centre = None
    for part, (values, errors) in zip(parts, run.map(_value_apart, jobs), strict=True):
        run.charge(2 * count * values.shape[1])
        centre = values[:, 0].copy() if centre is None else centre
        values, weight = values - centre[:, None], inside[rows[part]]
        mean += np.einsum("kn,n->k", values, weight)
        at_var += values[:, edge[part]].sum(axis=1) / edge.sum()
        first += np.einsum("kn,n->k", values, weight**2)
        second += np.einsum("kn,kn,n->k", values, values, weight**2)
        cross += np.einsum("kn,n->k", values, values.sum(axis=0) * weight**2)
        noise += np.einsum("kn,kn,n->k", errors, errors, weight**2)
        noise_cross += np.einsum("kn,n->k", errors, errors.sum(axis=0) * weight**2)
    if sampler.source.size is not None:
        return TailValues(centre + mean, noise, noise_cross)
    mass, excess = np.sum(inside**2), mean - at_var
    variances = second - 2 * at_var * first + mass * at_var**2 - excess**2 / pool
    covariances = cross - at_var * first.sum() - at_var.sum() * (first - mass * at_var)
    return TailValues(
        centre + mean, np.maximum(variances, 0), covariances - excess * excess.sum() / pool
    )


def _value_apart(
    sampler: BookSampler, key: int, inner_key: int, ids: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """Each position's value in each scenario from 2 `count` samples, and a draw of its error."""
    batch, size = _batch(sampler, key, ids, inner_key), max(count, 1)
    halves = sampler.apart(batch, 2 * size).reshape(-1, len(ids), 2, size).mean(axis=3)
    return -halves.mean(axis=2), (halves[:, :, 0] - halves[:, :, 1]) / 2


def _batch(sampler: BookSampler, key: int, ids: np.ndarray, inner_key: int) -> Batch:
    order = np.argsort(ids)
    values = sampler.source.take(ScenarioStream(key, _LARGEST_POOL), ids[order])
    return Batch(values[np.argsort(order)], ids, inner_key)


def add_up(
    run: Run, shares: TailValues, today: Valuation, total: Estimate
) -> tuple[np.ndarray, np.ndarray]:
    """Contributions that add up to a separate estimate of their sum, and their standard errors.

    Each takes the part of the gap that its error is expected to explain, as with a control variate.
    """
    losses, variance = today.values - shares.means, max(shares.covariances.sum(), 0.0)
    if variance > 1e-12 * shares.variances.sum():
        slopes = shares.covariances / variance
    else:
        sizes = np.abs(losses) + 1e-300
        slopes = sizes / sizes.sum()
    gap, total_error = total.value - math.fsum(losses), total._summary.standard_error
    low, high = total.confidence_interval(0.9999)
    slack = 4 * math.sqrt(variance + today.error**2) + 1e-9 * np.abs(today.values).sum()
    if not low - slack <= total.value - gap <= high + slack:
        run.warn(
            f"The contributions came to {total.value - gap:.6g} before they were made to add up "
            f"to {total.value:.6g}, which is more than chance explains. Raise the budget, and "
            "check that total belongs to this book."
        )
    left = np.maximum(shares.variances - slopes * shares.covariances, 0.0)
    return losses + slopes * gap, np.sqrt(left + (slopes * total_error) ** 2 + today.variances)
