"""Successive elimination, for scenarios few enough to settle one by one.

They are a given set, or the distinct values of endless scenarios that keep repeating.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nestpy._engine.run import Run
from nestpy._nested.guided import tuning
from nestpy._nested.guided.pool import Pool
from nestpy._nested.guided.rounds import sample
from nestpy._sampling.inner_design import InnerDesign
from nestpy._sampling.sampler import Sampler
from nestpy._statistics import empirical, summaries
from nestpy._statistics.intervals import Summary, Tabulated
from nestpy._statistics.measures import Aim, Measure
from nestpy._statistics.moments import merge

_SCORES = np.linspace(-4, 4, 17)


class Settled(NamedTuple):
    """Each scenario's mean, its standard error and its inner samples."""

    mean: np.ndarray
    error: np.ndarray
    samples: np.ndarray


def fingerprints(values: np.ndarray) -> np.ndarray:
    """A 64-bit hash of each row."""
    bits = values.view(np.uint64)
    factors = np.random.default_rng(0).integers(1 << 63, size=values.shape[1], dtype=np.uint64)
    return np.einsum("nc,c->n", bits ^ (bits >> np.uint64(32)), factors | np.uint64(1))


def distinct_scenarios(run: Run, pool: Pool) -> tuple[np.ndarray, np.ndarray]:
    """The distinct scenarios of a pool, and the probability that each group gives to each."""
    jobs = ((pool, *span) for span in pool.spans(run))
    parts = [part for found in run.map(_count_span, jobs) for part in found]
    values, groups, mass = map(np.concatenate, zip(*parts, strict=True))
    _, first, which = np.unique(fingerprints(values), return_index=True, return_inverse=True)
    table = np.bincount(groups * len(first) + which, mass, pool.groups * len(first))
    return values[first], table.reshape(pool.groups, -1) / pool.group_size


def _count_span(
    sampler: Sampler, pool: Pool, first: int, stop: int
) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    parts = []
    for begin, values, weights in pool.pages(sampler, first, stop):
        keys = fingerprints(values)
        which = (distinct := np.unique(keys)).searchsorted(keys)
        rows, numbers = np.empty(len(distinct), np.int64), np.arange(len(keys))
        rows[which] = numbers
        mass = np.bincount((begin + numbers) // pool.group_size * len(rows) + which, weights)
        (cells,) = mass.nonzero()
        parts.append((values[rows[cells % len(rows)]], cells // len(rows), mass[cells]))
    return parts


def settle(
    run: Run,
    aims: Sequence[Aim],
    design: InnerDesign,
    values: np.ndarray,
    weights: np.ndarray | None,
) -> Settled:
    """Sample in rounds, leaving each scenario once it is clearly on one side of every threshold."""
    size, ids = len(values), np.arange(len(values))
    if design.exact:
        run.require(size, f"one sample in each of {size:,} scenarios")
        return Settled(*sample(run, design, values, ids, 1, 1), np.ones(size, np.int64))
    run.require(2 * size, f"2 samples in each of {size:,} given scenarios")
    if run.remaining < tuning.ELIMINATION_SAMPLES * design.least_samples * size:
        design = InnerDesign()
    block = design.block(run.remaining / size, tuning.BLOCKS_EACH)
    budget, sure = run.remaining // block, math.sqrt(2 * math.log(size)) + 1
    first = max(
        min(tuning.FIRST_COUNT, budget // (4 * size)), int(tuning.FIRST_SHARE * budget / size)
    )
    more, count = np.full(size, max(first, 2)), np.zeros(size, np.int64)
    mean, squares = np.zeros((2, size))
    for _ in range(tuning.ELIMINATION_ROUNDS):
        rows = np.flatnonzero(more)
        found, blur = sample(run, design, values[rows], rows, block, more[rows])
        added = more[rows], found, blur * more[rows] * (more[rows] - 1)
        count[rows], mean[rows], squares[rows] = merge(
            count[rows], mean[rows], squares[rows], *added
        )
        error = summaries.mean_errors(squares / (count - 1), count)
        spent = int(count.sum())
        allowance = budget - spent if budget < 2 * spent else spent * 2 // 3
        if allowance < 0.005 * budget:
            break
        deviation = error * np.sqrt(count)
        even = min(
            int(tuning.EVEN_SHARE * (spent + allowance) / size), count.min() + allowance // size
        )
        least = np.maximum(count, even)
        enough = np.max([_settling(aim, mean, weights, sure * deviation) for aim in aims], axis=0)
        enough = np.clip(enough, least, tuning.COUNT_GROWTH * least)
        stakes = deviation * (1 if weights is None else weights) + 1e-300
        more = _fill(least, enough, stakes / stakes.max(), spent + allowance) - count
        if not more.any():  # All are settled, as far as can be told: look again at every one.
            more += allowance // size
    return Settled(mean, error, count * block)


def with_outer_error(measure: Measure, found: Settled, table: np.ndarray, size: int) -> Summary:
    """One of the five `Figures`, for distinct scenarios whose weights came from ``size`` draws."""
    aim, weights = measure.aim, table.mean(axis=0)
    inner = summaries.of_given_scenarios(measure, found.mean, found.error, weights)
    gap = found.mean - (aim.cut(found.mean, weights) if aim.has_cut else found.mean.min())

    def outer(shares: np.ndarray) -> float:
        """A state too rare to have been drawn may be missing, so this is never zero."""
        spread = float((table @ shares).std(ddof=1)) / math.sqrt(len(table))
        return max(spread, float(np.ptp(shares) or not aim.sizes) / size)

    if aim.level is None or aim.sizes:
        error = outer(np.maximum(gap, 0) / (1 - (aim.level or 0)) if aim.sizes else 1.0 * (gap > 0))
        # The side of a scenario whose loss is near the threshold is either right or wholly wrong.
        unsure = np.abs(gap) < np.abs(_SCORES[:, None]) * found.error * (not aim.sizes)
        flips = np.where(
            _SCORES < 0, -(unsure @ (weights * (gap > 0))), unsure @ (weights * (gap <= 0))
        )
        spread = math.hypot(error, inner.standard_error * aim.sizes)
        ends = inner.value + _SCORES * spread + flips
    else:
        # Where the level is near an atom's last probability, both neighbours are possible.
        chances = np.where(_SCORES < 0, outer(1.0 * (gap >= 0)), outer(1.0 * (gap > 0)))
        levels = np.clip(aim.level + _SCORES * chances, 0, 1)
        ends = np.array([empirical.quantile(found.mean, level, weights) for level in levels])
        own = found.error[np.abs(found.mean - ends[:, None]).argmin(axis=1)]
        error = float(ends[12] - ends[4]) / 4
        ends = ends + _SCORES * np.maximum(own, inner.standard_error)
    error = math.hypot(error, inner.standard_error)
    bias, scores = inner.bias * aim.in_loss_units, tuple(_SCORES.tolist())
    return Tabulated(
        inner.value, error, bias, limits=inner.limits, scores=scores, ends=tuple(ends.tolist())
    )


def _settling(
    aim: Aim, mean: np.ndarray, weights: np.ndarray | None, reach: np.ndarray
) -> np.ndarray:
    """The samples at which ``reach / sqrt(samples)`` falls to the gap from the threshold."""
    gap = aim.cut(mean, weights) - mean
    if aim.sizes:
        gap = np.maximum(gap, 0)  # The size of every loss in the tail counts.
    return (reach / np.maximum(np.abs(gap), 1e-9 * reach + 1e-300)) ** 2


def _fill(least: np.ndarray, most: np.ndarray, stakes: np.ndarray, total: int) -> np.ndarray:
    """Counts in proportion to ``stakes``, within their limits, that add to at most ``total``."""
    if most.sum() <= total:
        return most.astype(np.int64)
    free = np.flatnonzero(most > least)
    counts, room = least.copy(), total - least.sum() + least[free].sum()
    least, most, stakes = least[free], most[free], np.maximum(stakes[free], 1e-6)
    low, high = 0.0, float((most / stakes).max())
    for _ in range(40):
        middle = (low + high) / 2
        fits = np.clip(middle * stakes, least, most).astype(np.int64).sum() <= room
        low, high = (middle, high) if fits else (low, middle)
    counts[free] = np.clip(low * stakes, least, most)
    return counts
