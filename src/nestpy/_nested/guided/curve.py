"""From a haul's sums to a measure and its interval."""

import math
from dataclasses import dataclass

import numpy as np

from nestcore.guided.smoothing import WIDER, WIDER_SQUARED, WITHIN_SET
from nestpy._statistics.intervals import Guarded, Tabulated

_GRID = np.sinh(np.arange(-15.5, 16) / 3)
_CLEAR_LUMP = 3.0  # In standard errors.
_SCORES = np.linspace(-4, 4, 17)


def grid(centre: float, error: float) -> np.ndarray:
    """Thresholds a third of ``error`` apart at the centre, reaching 90 times it on each side."""
    return centre + max(error, 1e-14 * abs(centre)) * _GRID


@dataclass(frozen=True)
class Curve:
    """The mean share at each threshold, from a tally over ``size`` scenarios."""

    thresholds: np.ndarray
    tally: np.ndarray
    size: int
    whole_set: bool

    @property
    def values(self) -> np.ndarray:
        return self.tally[0] / self.size

    def at(self, threshold: float, unseen: float) -> Guarded:
        n, origin = self.size, self.thresholds[0]
        raw = (
            np.array(
                [np.interp(threshold - origin, self.thresholds - origin, row) for row in self.tally]
            )
            / n
        )
        mean = raw[0]
        second = max(raw[1] - mean**2, 0.0)
        third = raw[2] - 3 * mean * raw[1] + 2 * mean**3
        fourth = raw[3] - 4 * mean * raw[2] + 6 * mean**2 * raw[1] - 3 * mean**4
        error = math.sqrt((raw[WITHIN_SET] if self.whole_set else second) / n)
        skewness = third / second**1.5 / math.sqrt(n) if second else 0.0
        freedom = max(2 * n * second**2 / fourth, 4) if fourth > 0 else math.inf
        widening = raw[WIDER]
        uncertainty = math.sqrt(max(raw[WIDER_SQUARED] - widening**2, 0.0) / n)
        # Twice the width gives 11.5 times the bias if the density is smooth, but only twice at
        # an atom. A change well beyond its own noise is taken to be of the second kind.
        clear = max(abs(widening) - 3 * max(uncertainty, error), 0.0)
        bias = widening / 10.5 + math.copysign(
            min(clear**2 / max(uncertainty, error, 1e-300) / 4, 1.5 * clear), widening
        )
        return Guarded(mean, error, bias, skewness=skewness, freedom=freedom, unseen=unseen)

    def lump(self, centre: float, reach: float) -> tuple[int, int] | None:
        """The thresholds on each side of a mass of losses that is narrower than the smoothing.

        A wider kernel spreads such a mass, which lowers the curve below it and raises it above.
        """
        mean, square, widening, its_square = self.tally[[0, 1, WIDER, WIDER_SQUARED]] / self.size
        variance = np.maximum((square - mean**2) / 4, its_square - widening**2) / self.size
        scores = widening / np.sqrt(np.maximum(variance, 1e-300))
        scores[np.abs(self.thresholds - centre) > reach] = 0.0
        below, above = int(scores.argmin()), int(scores.argmax())
        clear = min(-scores[below], scores[above]) > _CLEAR_LUMP
        return (below, above) if clear and below < above else None

    def crossing(self, height: float, start: float) -> float:
        """Where the curve falls through ``height``, searching from ``start``."""
        x, y = self.thresholds, self.values
        if np.interp(start - x[0], x - x[0], y) > height:
            found = np.flatnonzero((x > start) & (y <= height))
            cell = found[0] - 1 if len(found) else None
            edge = x[-1]
        else:
            found = np.flatnonzero((x < start) & (y > height))
            cell = found[-1] if len(found) else None
            edge = x[0]
        if cell is None or cell < 0:
            return float(edge)
        drop = y[cell] - y[cell + 1]
        return float(x[cell] + (x[cell + 1] - x[cell]) * (y[cell] - height) / drop)

    def quantile(self, tail: float, unseen: float) -> Tabulated:
        """The threshold at which a curve of probabilities equals ``tail``."""
        x = self.thresholds
        value = self.crossing(tail, x[len(x) // 2])
        there = self.at(value, unseen)

        def moved(change: float) -> float:
            # On the scale of log odds, so that no change asks for an impossible probability.
            odds = math.exp(min(max(change / (tail * (1 - tail)), -30), 30))
            return self.crossing(tail / (tail + (1 - tail) * odds), value)

        reaches = [-there.reach(-z)[0] if z < 0 else there.reach(z)[1] for z in _SCORES]
        ends = np.array([moved(reach) for reach in reaches])
        step = 1.5 * there.standard_error
        error = (moved(step) - moved(-step)) / 3
        cell = min(max(int(x.searchsorted(value)), 1), len(x) - 1)
        if error < (x[cell] - x[cell - 1]) / 5:
            # The curve may jump anywhere within so wide a cell.
            ends = np.where(_SCORES < 0, np.minimum(ends, x[cell - 1]), np.maximum(ends, x[cell]))
            error = (x[cell] - x[cell - 1]) / 5
        ends[_SCORES == 0] = value
        bias = value - moved(-there.bias)
        return Tabulated(
            value, error, bias, scores=tuple(_SCORES.tolist()), ends=tuple(ends.tolist())
        )
