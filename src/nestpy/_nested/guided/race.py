"""For a set of given scenarios small enough to settle one by one."""

import math

import numpy as np

from nestpy._engine.run import Run
from nestpy._sampling.running_moments import RunningMoments
from nestpy._statistics import summaries
from nestpy._statistics.intervals import Summary
from nestpy._statistics.measures import ExpectedShortfall, LossProbability, Measure

_EVEN_SHARE = 0.15  # Spent on all alike, so that a scenario that starts quietly is seen again.
_GROWTH = 4  # A count grows at most this much on the strength of one estimate of the gap.
_MOST_ROUNDS = 30


def race(run: Run, question: Measure) -> Summary:
    """Sample in rounds, leaving each scenario once it is clearly on one side of the threshold."""
    size, budget = run.sampler.source.size, run.remaining
    run.require(2 * size, f"{question} with 2 samples in each of {size:,} given scenarios")
    running, everyone = RunningMoments.new(run, size), np.arange(size)
    running.extend(everyone, max(min(16, budget // (4 * size)), budget // (40 * size), 2))
    sure = math.sqrt(2 * math.log(size)) + 1
    for _ in range(_MOST_ROUNDS):
        spent = budget - run.remaining
        allowance = run.remaining if run.remaining < spent else spent * 2 // 3
        if allowance < 0.005 * budget:
            break
        deviation = summaries.mean_errors(running.variance, running.count) * np.sqrt(running.count)
        even = min(
            int(_EVEN_SHARE * (spent + allowance) / size), running.count.min() + allowance // size
        )
        least = np.maximum(running.count, even)
        enough = np.clip(_settling(question, running, sure * deviation), least, _GROWTH * least)
        more = _fill(least, enough, deviation, spent + allowance) - running.count
        if not more.any():  # All are settled, as far as can be told: look again at every one.
            more += allowance // size
        running.extend(everyone[more > 0], more[more > 0])
    return summaries.of_given_scenarios(
        question, running.mean, summaries.mean_errors(running.variance, running.count)
    )


def _settling(question: Measure, running: RunningMoments, reach: np.ndarray) -> np.ndarray:
    """The samples at which ``reach / sqrt(samples)`` falls to the gap from the threshold."""
    if isinstance(question, LossProbability):
        gap = question.threshold - running.mean
    else:
        gap = question.aim.cut(running.mean) - running.mean
    if isinstance(question, ExpectedShortfall):
        gap = np.maximum(gap, 0)  # The size of every loss in the tail counts.
    return (reach / np.maximum(np.abs(gap), 1e-9 * reach + 1e-300)) ** 2


def _fill(least: np.ndarray, most: np.ndarray, deviation: np.ndarray, total: int) -> np.ndarray:
    """Counts in proportion to ``deviation``, within their limits, that add to at most ``total``."""
    if most.sum() <= total:
        return most.astype(np.int64)
    free = np.flatnonzero(most > least)
    counts, room = least.copy(), total - least.sum() + least[free].sum()
    least, most, deviation = least[free], most[free], deviation[free]
    low, high = 0.0, float((most / deviation).max())
    for _ in range(30):
        middle = (low + high) / 2
        fits = np.clip(middle * deviation, least, most).astype(np.int64).sum() <= room
        low, high = (middle, high) if fits else (low, middle)
    counts[free] = np.clip(low * deviation, least, most)
    return counts
