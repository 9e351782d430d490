"""Endless scenarios that keep repeating, as rating states do: each distinct one is sampled once."""

import math
from dataclasses import dataclass

import numpy as np

from nestpy._engine.run import Run
from nestpy._nested.guided import tuning
from nestpy._nested.guided.answers import ROUGH, SCORES, tabulated
from nestpy._nested.guided.elimination import Settled
from nestpy._nested.guided.pool import Pool
from nestpy._sampling.sampler import Sampler
from nestpy._statistics import empirical, summaries
from nestpy._statistics.intervals import Summary, student_factor
from nestpy._statistics.measures import FEW_EVENTS, Measure
from nestpy._statistics.summaries import Warn

_STUDENT = SCORES * student_factor(SCORES, tuning.SETTLED_FREEDOM)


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


@dataclass(frozen=True)
class Repeated:
    """Distinct scenarios' losses, and the ``table`` of their probabilities in ``size`` draws."""

    found: Settled
    table: np.ndarray
    size: int
    warn: Warn

    def summarise(self, measure: Measure) -> Summary:
        """One of the five `Figures`, with the errors of both stages."""
        aim, (mean, error, *_), weights = measure.aim, self.found, self.table.mean(axis=0)
        inner = summaries.of_given_scenarios(measure, mean, error, weights)
        gap = mean - (aim.cut(mean, weights) if aim.has_cut else mean.min())
        beyond = weights @ (gap >= 0 if aim.level else gap > 0)
        if aim.has_cut and min(beyond, 1 - (not aim.level) * beyond) * self.size < FEW_EVENTS:
            self.warn(f"Few scenarios, or none, fell on the far side of the {measure}, {ROUGH}")
        if not aim.in_loss_units:
            return self._probability(gap, weights)
        if aim.sizes or aim.level is None:
            outer = self._outer_error(np.maximum(gap, 0) / (1 - (aim.level or 0)))
            spread = math.hypot(outer, inner.standard_error)
            ends = inner.value + _STUDENT * spread
            return tabulated(Summary(inner.value, spread), ends, inner.bias, inner.limits)
        # Where the level is near an atom's last probability, both neighbours are possible.
        chances = np.where(SCORES < 0, self._outer_error(gap >= 0), self._outer_error(gap > 0))
        levels = np.clip(aim.level + SCORES * chances, 0, 1)
        ends = np.array([empirical.quantile(mean, level, weights) for level in levels])
        outer = float(np.ptp(np.interp([-2, 2], SCORES, ends))) / 4
        own = error[np.abs(mean - ends[:, None]).argmin(axis=1)]
        ends += _STUDENT * np.maximum(own, inner.standard_error)
        spread = math.hypot(outer, inner.standard_error)
        return tabulated(Summary(inner.value, spread), ends, inner.bias, inner.limits)

    def _probability(self, gap: np.ndarray, weights: np.ndarray) -> Summary:
        """A loss that cannot be told from the threshold is taken to be on it, so not beyond it."""
        clear = tuning.BLUR_REACH * self.found.error
        beyond, unsure = gap > clear, float(weights @ (np.abs(gap) < clear))
        value, error = float(weights @ beyond), self._outer_error(beyond) or 1 / self.size
        if unsure > error:
            self.warn(
                f"Scenarios with a probability of {unsure:.2g} have a loss that cannot be told "
                "from the threshold. The value leaves them out, and the interval reaches up to "
                "take them in. Move the threshold off that loss, or raise the budget."
            )
        ends = value + _STUDENT * error + unsure * (SCORES > 0)
        return tabulated(Summary(value, error), ends, 0.0, (0.0, 1.0))

    def _outer_error(self, shares: np.ndarray) -> float:
        """It is at least that of one draw, as a state too rare to be drawn may be missing."""
        spread = float((self.table @ shares).std(ddof=1)) / math.sqrt(len(self.table))
        return max(spread, float(np.ptp(shares.astype(float))) / self.size)
