"""Successive elimination, for scenarios few enough to settle one by one.

They are a given set, or the distinct values of endless scenarios that keep repeating.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nestpy._engine.run import Run
from nestpy._nested.guided import tuning
from nestpy._nested.guided.rounds import sample
from nestpy._sampling.inner_design import InnerDesign
from nestpy._statistics import summaries
from nestpy._statistics.measures import Aim
from nestpy._statistics.moments import merge


class Settled(NamedTuple):
    """Each scenario's mean, its standard error, its inner samples, and their own variance."""

    mean: np.ndarray
    error: np.ndarray
    samples: np.ndarray
    variance: np.ndarray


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
        return Settled(
            *sample(run, design, values, ids, 1, 1), np.ones(size, np.int64), np.zeros(size)
        )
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
        allowance = budget - spent if budget < 2 * spent else int(tuning.ROUND_GROWTH * spent)
        if allowance < tuning.CRUMBS * budget:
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
    return Settled(mean, error, count * block, squares / (count - 1))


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
