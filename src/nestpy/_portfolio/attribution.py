"""Each position's mean loss over the tail that the run for the expected shortfall found.

Fresh inner samples measure the positions there, so the noise that chose the tail biases nothing.
"""

import math
from typing import NamedTuple

import numpy as np

from nestpy._engine.run import Run
from nestpy._engine.seeds import generator
from nestpy._nested.guided import elimination, tuning
from nestpy._nested.guided.method import Guided
from nestpy._portfolio import pilot
from nestpy._portfolio.sampler import BookSampler
from nestpy._portfolio.stages import Stages
from nestpy._portfolio.valuation import Valuation
from nestpy._sampling.inner_design import InnerDesign
from nestpy._sampling.sampler import Batch
from nestpy._statistics import empirical
from nestpy._statistics.estimate import Estimate
from nestpy._statistics.measures import FEW_EVENTS, ExpectedShortfall
from nestpy._statistics.summaries import warn_if_few

_SAMPLES_PER_SCENARIO = 64  # On average, where plain scenarios have to be sorted.
_MOST_PLAIN_VALUES = 1 << 23
_PIECES = 1 << 14  # Runs of samples into which the budget is cut, unless there are more scenarios.
_REPLICATES = 32  # Of a given tail, to measure the inner noise.
_TABLE_VALUES = 1 << 21
_EDGE = 1 / 8  # The share of the tail's weight that stands for the VaR itself.
_LOST_WEIGHT = 0.25  # A tail whose weights miss 1 by more than this ends in an atom.


class TailScenarios(NamedTuple):
    """Scenarios, their signed weights, their independent groups and their losses."""

    values: np.ndarray
    weights: np.ndarray
    groups: np.ndarray
    losses: np.ndarray


def least_budget(book: Stages, measure: ExpectedShortfall) -> int:
    scenarios = FEW_EVENTS * measure.least_scenarios if book.history is None else len(book.history)
    return scenarios * (1 if book.noise_free else 8)


def tail_of(run: Run, measure: ExpectedShortfall, total: Estimate | None) -> TailScenarios:
    """That of ``total``, or of a new run, or else of scenarios settled one by one."""
    source, found = (
        run.sampler.source,
        total._tail if total and run.sampler.source.endless else None,
    )
    if (
        found is None
        and source.endless
        and run.remaining >= 16 * least_budget(run.sampler.book, measure)
    ):
        if not run.sampler.fitted and (size := pilot.size_for(run)):
            run.sampler = pilot.tune(run, size)
        cap, run.limit = run.limit, run.limit - run.remaining // 4
        found, run.limit = Guided()._estimate_all(run, [measure])[0]._tail, cap
    if found is not None and abs(found[1].sum() - 1) < _LOST_WEIGHT:
        return TailScenarios(*found)
    exact, cap = run.sampler.noise_free, run.limit
    run.limit -= 0 if exact else run.remaining // 2
    size = min(
        run.remaining // (1 if exact else _SAMPLES_PER_SCENARIO), _MOST_PLAIN_VALUES // source.width
    )
    size = source.size or max(size, min(FEW_EVENTS * measure.least_scenarios, run.remaining // 4))
    run.require(size * (1 if exact else 2), f"contributions to the {measure}")
    values = run.sampler.gather(*source.subset(run.key(), size), 0).values
    design, chances = InnerDesign(exact=exact), source.weights
    losses = elimination.settle(run, [measure.aim], design, values, chances).mean
    run.limit, tail = cap, 1 - measure.level
    chances = np.full(size, 1 / size) if chances is None else chances
    # The least loss inside the tail, so that it is never empty. Ties there share the rest.
    var = empirical.quantile(losses, 1 - tail * (1 - 1e-9), chances)
    weights, tied = chances * (losses > var), losses == var
    weights[tied] = chances[tied] * (tail - weights.sum()) / chances[tied].sum()
    rows = np.flatnonzero(weights)
    if source.endless:
        warn_if_few(len(rows), f"the {measure}", run.warn)
    return TailScenarios(values[rows], weights[rows] / tail, rows % tuning.GROUPS, losses[rows])


def mean_losses(run: Run, tail: TailScenarios) -> np.ndarray:
    """Independent estimates ``[position, group]`` of the tail's mean losses, before today's value.

    Each is m + E[L_k - m; tail], where m is the position's mean at the VaR. That takes in the
    error of the VaR itself.
    """
    sampler: BookSampler = run.sampler
    rows, weights, groups, count = _pieces(run, tail)
    size = max(groups.max() + 1, 3 * sampler.source.endless)
    order, edge = np.argsort(tail.losses[rows], kind="stable"), np.zeros(len(rows))
    mass = np.abs(weights[order])
    edge[order] = mass * (np.cumsum(mass) - mass < _EDGE * mass.sum())
    step = max(min(_TABLE_VALUES // sampler.book.size, sampler.chunk) // count, 1)
    parts = [slice(first, first + step) for first in range(0, len(rows), step)]
    key, ids = run.key(), np.arange(len(rows))
    jobs = ((Batch(tail.values[rows[part]], ids[part], key), count) for part in parts)
    totals, at_var = np.zeros((size, sampler.book.size)), np.zeros(sampler.book.size)
    for part, losses in zip(parts, run.map(_mean_apart, jobs), strict=True):
        # A closed form's loss in the tail was charged when the tail was found.
        run.charge(0 if sampler.noise_free else count * len(losses))
        np.add.at(totals, groups[part], weights[part, None] * losses)
        at_var += np.einsum("n,nk->k", edge[part] / edge.sum(), losses)
    rest = 1 - size * np.bincount(groups, weights, size)
    return (size * totals + rest[:, None] * at_var).T


def _pieces(run: Run, tail: TailScenarios) -> tuple[np.ndarray, np.ndarray, np.ndarray, int]:
    """Runs of samples: the scenario, weight and group of each, and their common length."""
    sampler, size, endless = run.sampler, len(tail.weights), run.sampler.source.endless
    if sampler.noise_free:
        return np.arange(size), tail.weights, tail.groups * endless, 1
    longest = min(_TABLE_VALUES // sampler.book.size, sampler.chunk)
    if not endless:
        run.require(2 * size, "contributions")
        each = max(min(run.remaining // size, _REPLICATES), run.remaining // (size * longest))
        rows = np.repeat(np.arange(size), each)
        groups = np.arange(len(rows)) % each
        return rows, tail.weights[rows] / each, groups, min(run.remaining // len(rows), longest)
    count = min(max(run.remaining // max(_PIECES, 4 * size), 1), longest)
    wanted = (run.remaining // count - 1) * np.abs(tail.weights) / np.abs(tail.weights).sum()
    # A light scenario is kept by chance: systematically, so that the budget cannot be overrun.
    ticks = np.floor(np.cumsum(wanted * (wanted < 1)) + generator(run.key()).random())
    each = np.where(wanted < 1, np.diff(ticks, prepend=0), wanted).astype(np.int64)
    rows = np.repeat(np.arange(size), each)
    shares = np.where(wanted < 1, wanted, each)[rows]
    return rows, tail.weights[rows] / shares, tail.groups[rows], count


def _mean_apart(sampler: BookSampler, batch: Batch, count: int) -> np.ndarray:
    return sampler.apart(batch, count).reshape(-1, len(batch), count).mean(axis=2).T


def add_up(
    run: Run, estimates: np.ndarray, today: Valuation, total: Estimate
) -> tuple[np.ndarray, np.ndarray]:
    """Contributions that add up to ``total``, and their standard errors.

    Each takes the part of the gap that its error is expected to explain, as with a control variate.
    """
    groups, losses = estimates.shape[1], today.values + estimates.mean(axis=1)
    errors = (estimates - estimates.mean(axis=1, keepdims=True)) / max(
        groups * (groups - 2), groups
    ) ** 0.5
    variances, covariances = (
        np.sum(errors**2, axis=1),
        np.einsum("kg,g->k", errors, errors.sum(axis=0)),
    )
    variance = max(covariances.sum(), 0.0)
    if variance > 1e-12 * variances.sum():
        slopes = covariances / variance
    else:
        sizes = np.abs(losses) + 1e-300
        slopes = sizes / sizes.sum()
    gap, total_error = total.value - math.fsum(losses), total._summary.standard_error
    low, high = total.confidence_interval(0.9999)
    slack = 4.5 * math.sqrt(variance + today.error**2) + 1e-9 * np.abs(today.values).sum()
    if not low - slack <= total.value - gap <= high + slack:
        run.warn(
            f"The contributions came to {total.value - gap:.6g} before they were made to add up "
            f"to {total.value:.6g}, which is more than chance explains. Raise the budget, and "
            "check that total belongs to this book."
        )
    left = np.maximum(variances - slopes * covariances, 0.0)
    return losses + slopes * gap, np.sqrt(left + (slopes * total_error) ** 2 + today.variances)
