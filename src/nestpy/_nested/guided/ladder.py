"""One task: take some of a stretch of the pool up a ladder of ever more inner samples."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from nestcore.guided import smoothing
from nestcore.guided.policy import LOSS, MISFIT, Policy, assess
from nestcore.guided.pool import BINS
from nestcore.guided.smoothing import BLUR, CENTRE, TALLY_ROWS, VARIANCE, WEIGHT
from nestpy._engine.seeds import generator
from nestpy._nested.guided.belief import Evidence
from nestpy._nested.guided.pool import Bins
from nestpy._sampling.requests import moments
from nestpy._sampling.sampler import Sampler
from nestpy._sampling.scenarios import ScenarioStream


@dataclass(frozen=True)
class Ladder:
    """``rungs`` counts the inner samples at each rung, from none to the top."""

    policy: Policy
    rungs: np.ndarray
    prior: np.ndarray

    @property
    def top(self) -> int:
        return int(self.rungs[-1])

    @cached_property
    def ground(self) -> tuple[np.ndarray, np.ndarray]:
        """Each bin's forecast and worth before any inner sample."""
        return self.assess(0, self.prior, np.zeros(BINS), np.zeros(BINS))

    def assess(
        self, rung: int, prior: np.ndarray, mean: np.ndarray, squares: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        forecast, worth = np.ones((4, len(mean))), np.empty(len(mean))
        assess(self.policy, self.rungs, rung, prior, mean, squares, forecast, worth)
        return forecast, worth


class Order(NamedTuple):
    """What the tasks of one wave share. A scenario goes on with chance ``worth / price``."""

    bins: Bins
    ladder: Ladder
    thresholds: np.ndarray
    source: ScenarioStream
    price: float
    scouting: bool


class Haul(NamedTuple):
    """What tasks return. ``tallies`` is for the probability, then for the excess if asked."""

    counts: np.ndarray
    tallies: np.ndarray
    samples: np.ndarray  # Spent on each rung.
    reached: np.ndarray  # Scenarios on each rung.
    surprises: float  # The weight of scenarios that crossed the threshold against the surrogate.
    evidence: Evidence | None

    def plus(self, other: "Haul") -> "Haul":
        evidence = self.evidence and other.evidence and self.evidence.merged(other.evidence)
        return Haul(
            self.counts + other.counts,
            self.tallies + other.tallies,
            self.samples + other.samples,
            self.reached + other.reached,
            self.surprises + other.surprises,
            evidence,
        )


def climb(sampler: Sampler, order: Order, first: int, stop: int, allowance: int) -> Haul:
    """Never spends more than ``allowance``, which must be at least twice the top rung."""
    ladder, rng = order.ladder, generator(order.source.key, -2, first)
    rungs, (ground, ground_worth) = ladder.rungs, ladder.ground
    entry = np.minimum(ground_worth / order.price, 1)
    counts, batch, bins = order.bins.keep(sampler, (order.source, first, stop), entry, rng.random())

    paths = np.empty((len(rungs), 4, len(bins)))
    paths[0] = ground[:, bins]
    depth, (mean, squares) = np.zeros(len(bins), np.int64), np.zeros((2, len(bins)))
    rows, chance, onward = np.arange(len(bins)), entry[bins], np.ones(len(bins))
    reached, steps = np.zeros(len(rungs) - 1, np.int64), np.diff(rungs)
    for rung, (done, step) in enumerate(zip(rungs[:-1].tolist(), steps.tolist(), strict=True), 1):
        # Thinning harder costs precision but no bias, so it is how the allowance is kept.
        later = ladder.top - done - step
        room = max((allowance - max(later, allowance // 4 if later else 0)) // step, 1)
        onward *= min(1, room * (1 - 1e-9) / max(onward.sum(), 1e-300))
        marks = np.floor(np.cumsum(np.concatenate([[rng.random()], onward])))
        taken = np.flatnonzero(marks[1:] > marks[:-1])[:room]
        rows, chance = rows[taken], chance[taken] * onward[taken]
        if not len(rows):
            break
        more, more_squares = moments(sampler, batch.take(rows), done, step)
        allowance -= len(rows) * step
        if done:
            gap = more - mean[rows]
            more = mean[rows] + gap * (step / (done + step))
            more_squares += squares[rows] + gap * gap * (done * step / (done + step))
        mean[rows], squares[rows], depth[rows], reached[rung - 1] = (
            more,
            more_squares,
            rung,
            len(rows),
        )
        forecast, worth = ladder.assess(rung, ladder.prior.take(bins[rows], 1), more, more_squares)
        forecast[WEIGHT] = 1 / chance
        paths[rung][:, rows] = forecast
        onward = np.minimum(worth / (order.price * chance), 1)

    tallies = np.zeros((1 + ladder.policy.excess, TALLY_ROWS, len(order.thresholds)))
    for excess, tally in enumerate(tallies):
        whole_set = sampler.source.size is not None
        smoothing.tally_paths(paths, depth, order.thresholds, bool(excess), whole_set, tally)
    passed_over = counts - np.bincount(bins, minlength=BINS)
    for excess, tally in enumerate(tallies):
        smoothing.tally_bins(ground, passed_over, order.thresholds, bool(excess), tally)
    if not order.scouting:
        return Haul(counts, tallies, reached * steps, reached, 0.0, None)
    rows = np.flatnonzero(depth)
    bins, last = bins[rows], paths[depth[rows], :, rows].T
    error = mean[rows] - order.bins.values[bins]
    evidence = Evidence.of(bins, rungs[depth[rows]], error, squares[rows])
    return Haul(counts, tallies, reached * steps, reached, _surprises(ladder, bins, last), evidence)


def _surprises(ladder: Ladder, bins: np.ndarray, last: np.ndarray) -> float:
    guess, threshold = ladder.prior[LOSS, bins], ladder.policy.threshold
    uncertainty = np.sqrt(ladder.prior[MISFIT, bins] + last[BLUR] + last[VARIANCE])
    crossed = (guess > threshold) != (last[CENTRE] > threshold)
    return math.fsum(last[WEIGHT, crossed & (np.abs(last[CENTRE] - guess) > 3.5 * uncertainty)])
