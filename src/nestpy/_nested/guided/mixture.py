"""A round's estimate of the loss's distribution, as a signed mixture of smooth kernels.

The estimate is the pool's mean of ``q[0] + sum of (q[k] - q[k - 1]) / p[k]``. Each forecast
``q[k]`` has one weight in that sum, so any threshold can be read after the samples are drawn.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nestcore.guided.pool import BINS
from nestcore.guided.smoothing import WIDTH, add_shares
from nestpy._nested.guided import tuning
from nestpy._nested.guided.rounds import Round
from nestpy._statistics.intervals import Summary

WEIGHT, CENTRE, VARIANCE, BLUR = range(4)

_ROUNDING = 1e-14  # What a long sum leaves uncertain, however exact its terms.
_GRID = np.sinh(np.arange(-15, 16) / 1.5)  # In errors of a guess: from 0.7 of one to 11,000.
_NEAR = slice(9, -9)  # Out to 27, which is nearly always enough.


@dataclass(frozen=True)
class Mixture:
    """``terms[4, n]`` as `add_shares` reads them, each in one of ``size`` groups."""

    terms: np.ndarray
    groups: np.ndarray
    size: int

    @cached_property
    def reach(self) -> np.ndarray:
        """How far each term's kernel extends, at twice the usual width."""
        return 3 * np.sqrt((2 * WIDTH) ** 2 * self.terms[BLUR] + self.terms[VARIANCE])

    @cached_property
    def extent(self) -> tuple[float, float]:
        """Thresholds below and above every kernel."""
        least = (self.terms[CENTRE] - self.reach).min()
        return np.nextafter(least, -math.inf), (self.terms[CENTRE] + self.reach).max()

    @cached_property
    def exact(self) -> np.ndarray:
        """The losses that have no noise, ascending."""
        return np.sort(self.terms[CENTRE, self.reach == 0])

    def totals(self, thresholds: np.ndarray, excess: bool, width: float = WIDTH) -> np.ndarray:
        """The weighted shares in each group, ``[group, threshold]``."""
        out = np.zeros((self.size, len(thresholds)))
        add_shares(self.terms, self.groups, thresholds, width, excess, out)
        return out

    def probabilities(self, low: float, high: float) -> Callable[[np.ndarray], np.ndarray]:
        """The probability beyond thresholds in this range, from only the terms that vary there."""
        beyond = self.terms[CENTRE] - self.reach > high
        (rows,) = ((self.terms[CENTRE] + self.reach >= low) & ~beyond).nonzero()
        near = Mixture(self.terms.take(rows, 1), np.zeros_like(rows), 1)
        rest = self.terms[WEIGHT, beyond].sum()
        return lambda thresholds: rest + near.totals(thresholds, False)[0]


class Curves:
    """The tail probability and the mean excess at any threshold, with their sampling errors."""

    def __init__(self, found: Round, rng: np.random.Generator) -> None:
        self._round, kept, size = found, found.kept, found.pool.size
        weights = [kept.weights[step.rows] / step.chance / size for step in found.steps]
        groups = kept.ids // found.pool.group_size
        # Scenarios in one bin share their first forecast, so it is entered once for each group.
        mass = found.census.mass.ravel() / size
        mass -= np.bincount((groups * BINS + kept.bins)[found.steps[0].rows], weights[0], len(mass))
        (cells,) = mass.nonzero()
        owners, terms = self._changes(mass[cells], cells % BINS, weights)
        self.mixture = Mixture(terms, np.append(cells // BINS, groups[owners]), found.pool.groups)
        self._sampled = owners, terms[:, len(cells) :]
        self._errors = self.mixture if found.pool.groups > 1 else self._within_set(weights, rng)

    def _changes(
        self, mass: np.ndarray, bins: np.ndarray, weights: list[np.ndarray]
    ) -> tuple[np.ndarray, np.ndarray]:
        """The terms of the sum over steps of ``weights[k] * (q[k] - q[k - 1])``.

        Those in ``q[0]`` come first, with this mass in these bins. The owners are of the rest.
        """
        steps, first = self._round.steps, len(mass)
        owners = np.concatenate([step.rows for step in steps])
        terms = np.empty((4, first + len(owners)))
        ground = self._round.plan.policy.ground.forecast.take(bins, 1)
        np.concatenate([mass, *weights], out=terms[WEIGHT])
        np.concatenate([ground, *(step.forecast for step in steps)], axis=1, out=terms[CENTRE:])
        for (step, later), onward in zip(itertools.pairwise(steps), weights[1:], strict=True):
            terms[WEIGHT, first + step.rows.searchsorted(later.rows)] -= onward
            first += len(step.rows)
        return owners, terms

    def _within_set(self, weights: list[np.ndarray], rng: np.random.Generator) -> Mixture:
        """A mixture that varies between random groups as the estimate does about a given set.

        A step that was sure to be taken adds no error, and a top mean is off by its own noise.
        """
        steps = self._round.steps
        by_chance = [w * np.sqrt(1 - step.chance) for w, step in zip(weights, steps, strict=True)]
        entered = steps[0].rows
        owners, terms = self._changes(-by_chance[0], self._round.kept.bins[entered], by_chance)
        rows, chance, forecast = steps[-1]
        smoothed = np.vstack([weights[-1] * np.sqrt(chance), forecast])
        true = smoothed * np.array([[-1], [1], [0], [0]])
        true[CENTRE] += np.sqrt(smoothed[BLUR]) * rng.standard_normal(len(rows))
        groups = rng.integers(4 * tuning.GROUPS, size=len(self._round.kept.ids))
        owners = np.concatenate([entered, owners, rows, rows])
        return Mixture(np.hstack([terms, smoothed, true]), groups[owners], 4 * tuning.GROUPS)

    def at(self, threshold: float, excess: bool) -> Summary:
        """The probability beyond the threshold, or the mean excess over it."""
        place = np.array([threshold])
        totals = self.mixture.totals(place, excess)[:, 0]
        whole = self._errors is self.mixture
        return _summed(totals.sum(), totals if whole else self._errors.totals(place, excess)[:, 0])

    def mean(self) -> Summary:
        origin = float(np.median(self.mixture.terms[CENTRE]))
        totals, errors = (
            np.bincount(m.groups, m.terms[WEIGHT] * (m.terms[CENTRE] - origin), m.size)
            for m in (self.mixture, self._errors)
        )
        return _summed(origin + totals.sum(), errors)

    def widening(self, thresholds: np.ndarray, excess: bool) -> tuple[np.ndarray, np.ndarray]:
        """What a kernel twice as wide adds at each threshold, and the standard error of that."""
        changes = [
            m.totals(thresholds, excess, 2 * WIDTH) - m.totals(thresholds, excess)
            for m in (self.mixture, self._errors)[: 1 + (self._errors is not self.mixture)]
        ]
        return changes[0].sum(axis=0), changes[-1].std(axis=0) * math.sqrt(len(changes[-1]))

    def brackets(
        self, heights: np.ndarray, guess: float, error: float, halvings: int
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Where, nearest the guess, the probability falls through each height: from, about, to."""
        mixture, error = self.mixture, max(error, 1e-14 * abs(guess))
        for grid in (_GRID[_NEAR], _GRID):
            x = np.clip(guess + error * grid, *mixture.extent)
            if grid is _GRID:
                x[[0, -1]] = mixture.extent
            y, middle = mixture.probabilities(x[0], x[-1])(x), len(x) // 2
            # The curve need not fall all the way, so it is made to from the middle outwards.
            np.minimum.accumulate(y[middle:], out=y[middle:])
            np.maximum.accumulate(y[middle::-1], out=y[middle::-1])
            if y[0] > heights.max() and y[-1] <= heights.min():
                break
        cells = np.clip((-y).searchsorted(-heights), 1, len(x) - 1)
        low, high, at_low, at_high = x[cells - 1], x[cells], y[cells - 1], y[cells]
        curve = mixture.probabilities(low.min(), high.max())
        for _ in range(halvings):
            half = (low + high) / 2
            there = curve(half)
            up = there > heights
            low, at_low = np.where(up, half, low), np.where(up, there, at_low)
            high, at_high = np.where(up, high, half), np.where(up, at_high, there)
        part = np.clip((at_low - heights) / np.maximum(at_low - at_high, 1e-300), 0, 1)
        about = low + part * (high - low)
        # An exact loss inside a bracket is a jump of the curve, and so is the crossing itself.
        exact = mixture.exact
        if halvings and len(exact):
            inside = exact[np.minimum(exact.searchsorted(low, side="right"), len(exact) - 1)]
            about = np.where((low < inside) & (inside <= high), inside, about)
        return low, about, high

    def tail(self, threshold: float) -> np.ndarray:
        """Each kept scenario's weight in the probability beyond the threshold."""
        owners, terms = self._sampled
        each = Mixture(np.ascontiguousarray(terms), owners, len(self._round.kept.ids))
        return each.totals(np.array([threshold]), False)[:, 0]


def _summed(value: float, totals: np.ndarray) -> Summary:
    """A sum with the errors of these independent parts, which may be skewed and heavy-tailed."""
    size, centred = len(totals), totals - totals.mean()
    spread = float(centred.std(ddof=1))
    if spread <= _ROUNDING * abs(value):
        return Summary(float(value), _ROUNDING * abs(float(value)))
    centred /= spread
    skewness, kurtosis = float(np.mean(centred**3)), float(np.mean(centred**4))
    freedom = min(2 * size / max(kurtosis - 1, 1e-9), size - 1)
    error = spread * math.sqrt(size)
    return Summary(float(value), error, skewness=skewness / size**0.5, freedom=max(freedom, 4))
