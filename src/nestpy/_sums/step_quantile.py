"""The quantile of a weighted sample, in one pass and in memory of the root of its size."""

import dataclasses
import math
from collections.abc import Iterable

import numpy as np

from nestpy._statistics.intervals import Tabulated
from nestpy._sums.batch import Totals
from nestpy._sums.moments import Moments
from nestpy._sums.quantile import REACH, NoQuantileError, Quantile, Shortfall
from nestpy._sums.sample import Streamed
from nestpy._sums.variates import Array

# The window keeps this many standard errors, and this many values more, on each side.
_SAFE_ERRORS, _SAFE_VALUES = 10.0, 500
_SCORES = tuple(k / 4 for k in range(-16, 17))


@dataclasses.dataclass
class _Window:
    """Values from ``low`` to ``high``, and sums over those above. Signs make the tail upper."""

    values: Array
    weights: Array
    size: int
    beyond: Array
    """Entry (j, k) sums ``weight**(j + 1) * (value - high)**k``."""
    low: float = -math.inf
    high: float = math.inf

    def sort(self) -> None:
        order = np.argsort(-self.values)
        self.values, self.weights = self.values[order], self.weights[order]

    def locate(self, p: float, errors: Array) -> tuple[np.ndarray, float]:
        """The ranks that many standard errors inwards of the quantile, and the error of the sum."""
        reached, goal = np.cumsum(np.append(self.beyond[0, 0], self.weights)), p * self.size
        squares = np.interp(goal, reached, np.cumsum(np.append(self.beyond[1, 0], self.weights**2)))
        error = math.sqrt(max(float(squares) - goal**2 / self.size, 0.0))
        return np.searchsorted(reached[1:], goal + error * errors), error

    def keep(self, first: int, last: int) -> None:
        """Narrow the window to these ranks."""
        if last < self.values.size:
            self.low = self.values[last]
        if 0 < first < self.values.size:
            high, powers = self.values[first], self.beyond.shape[1]
            drop = self.high - high if self.high < math.inf else 0.0
            sums = _power_sums(self.weights[:first], self.values[:first], high, powers)
            for k in range(powers):
                for i in range(k + 1):
                    sums[:, k] += math.comb(k, i) * drop ** (k - i) * self.beyond[:, i]
            self.high, self.beyond = high, sums
        else:
            first = 0
        self.values, self.weights = self.values[first : last + 1], self.weights[first : last + 1]


def step_quantile(sample: Streamed, p: float, shortfall: bool) -> Quantile:
    """``inf {x : F(x) >= level}`` for the tail probability ``p``.

    The interval comes from the neighbouring values, so it needs no density.
    """
    sign, powers = 1 if sample.design.upper else -1, 4 if shortfall else 1
    scale = 2.0 ** -math.frexp(p)[1]  # Keeps powers of the weights in range, and counts exact.
    window = _Window(np.empty(0), np.empty(0), 0, np.zeros((3, powers)))
    for wave in sample.waves():
        window = _join([window, wave.gather(_cut, _join, window.low, window.high, scale, powers)])
        window.sort()
        first, last = window.locate(p * scale, np.array([-_SAFE_ERRORS, _SAFE_ERRORS]))[0]
        window.keep(first - _SAFE_VALUES, last + _SAFE_VALUES)
    # A rank that is whole but for rounding belongs to the smaller loss.
    nudged = p + sign * min(1e-15, 1e-7 * p)
    ranks, error = window.locate(nudged * scale, -sign * np.array(_SCORES))
    middle, size = len(_SCORES) // 2, window.size
    if ranks[middle] == window.values.size or window.beyond[0, 0] > nudged * scale * size:
        raise NoQuantileError
    ends = (sign * window.values.take(ranks, mode="clip")).tolist()
    low, high = np.interp([-REACH, REACH], _SCORES, ends)
    summary = Tabulated(ends[middle], (high - low) / (2 * REACH), scores=_SCORES, ends=tuple(ends))
    variance = (error / (p * scale)) ** 2 / size
    tail = Moments(size, np.array([p]), np.array([variance]), np.zeros(1))
    if not shortfall:
        return Quantile(summary, tail, None)
    window.keep(ranks[middle], ranks[middle])
    means = window.beyond / size
    excess = Moments.from_raw(size, means[0, 1], means[1, 2], means[2, 3], 1 / scale)
    value = summary.value + excess.mean[0] / p
    return Quantile(summary, tail, Shortfall(value, excess, means[0, 2] / scale))


def _power_sums(weights: Array, values: Array, origin: float, powers: int) -> Array:
    left, right = np.empty((3, weights.size)), np.ones((powers, weights.size))
    left[0], left[1] = weights, weights * weights
    left[2] = left[1] * weights
    for k in range(1, powers):
        right[k] = right[k - 1] * (values - origin)
    return np.asarray(np.einsum("jr,kr->jk", left, right))


def _cut(batch: Totals, low: float, high: float, scale: float, powers: int) -> _Window:
    values = batch.values if batch.upper else -batch.values
    near = np.flatnonzero(values >= low)
    ratio = batch.likelihood_ratio
    weights = np.full(near.size, scale) if ratio is None else scale * ratio[near]
    above = (values := values[near]) > high
    sums = _power_sums(weights[above], values[above], high, powers)
    return _Window(values[~above], weights[~above], batch.values.size, sums, low, high)


def _join(windows: Iterable[_Window]) -> _Window:
    """One window from several with the same limits."""
    pieces = list(windows)
    return dataclasses.replace(
        pieces[0],
        values=np.concatenate([piece.values for piece in pieces]),
        weights=np.concatenate([piece.weights for piece in pieces]),
        size=sum(piece.size for piece in pieces),
        beyond=np.sum([piece.beyond for piece in pieces], axis=0),
    )
