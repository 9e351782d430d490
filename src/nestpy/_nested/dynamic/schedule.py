"""From a pilot to the stages and bandwidths of `Dynamic`."""

import math
from typing import NamedTuple

import numpy as np
import scipy

from nestpy._nested.dynamic.stages import EarlyStop
from nestpy._nested.equal import split
from nestpy._nested.equal.survey import Survey
from nestpy._statistics.measures import FEW_EVENTS, Measure

_STAGE_RATIO = 4
_MOST_STAGES = 6
_TILTS = np.geomspace(0.003, 8, 24)


class Request(NamedTuple):
    """The parts of a `EarlyStop` that the user fixed. The others are None or empty."""

    inner: int | None
    first: tuple[int, ...]
    bandwidth: tuple[float, ...]
    upper: bool


def choose_rule(
    asked: Request, pilot: Survey, measure: Measure, budget: int, given: int | None
) -> tuple[EarlyStop, float]:
    """The rule with the least forecast error, and its mean inner samples per scenario."""
    planner = _Scheduler(asked, pilot)
    _, cost = planner.best(measure, budget, given, score=3.0)
    # Wrong stops must be rare against the standard error, which falls as the tail fills.
    events = max(pilot.tail.probability * (given or budget / cost), 1)
    risk = 0.004 / events if given else min(0.05 / math.sqrt(events), 0.005)
    return planner.best(measure, budget, given, -float(scipy.special.ndtri(risk)))


class _Scheduler:
    def __init__(self, asked: Request, pilot: Survey) -> None:
        self._asked, self._tail = asked, pilot.tail
        spread = float(pilot.residuals.std())
        self._sigma = max(math.sqrt(pilot.tail.noise), spread)
        scores = pilot.residuals / (spread or 1.0)
        self._cumulants = np.array(
            [
                max(_log_mean_exp(side * tilt * scores) for side in (-1, 1)[: 1 + asked.upper])
                for tilt in _TILTS
            ]
        )
        # A few hundred scenarios stand for all, most finely where the dear ones are.
        order = np.argsort(np.abs(pilot.losses - pilot.tail.cut), kind="stable")
        edges = np.unique(np.geomspace(1, len(order) + 1, 300).round().astype(np.int64)) - 1
        rows = order[(edges[:-1] + edges[1:]) // 2]
        self._weights = np.diff(edges) / len(order)
        self._gaps, self._noises = pilot.losses[rows] - pilot.tail.cut, pilot.noises[rows]

    def best(
        self, measure: Measure, budget: int, given: int | None, score: float
    ) -> tuple[EarlyStop, float]:
        asked, tail = self._asked, self._tail
        if asked.inner:
            return self._priced(asked.inner, score)
        least = max(asked.first, default=1) + 1
        most = budget if given else budget // (2 * max(measure.least_scenarios, FEW_EVENTS))
        grid = split.candidates(least if given else max(least, tail.least_inner), max(most, least))
        inner = grid[:: max(len(grid) // 50, 1)]
        cost = np.array([self._priced(int(count), score)[1] for count in inner])
        if given:
            return self._priced(int(max(inner[cost * given <= budget], default=least)), score)
        variance = tail.variance(measure.aim, inner, 1, False) * cost / budget
        best = split.best(tail.bias(measure.aim, inner), variance)
        allowed = split.within_reach(measure, math.ceil(cost[best]), budget)
        return self._priced(
            int(max(inner[: best + 1][cost[: best + 1] <= allowed], default=inner[0])), score
        )

    def _priced(self, inner: int, score: float) -> tuple[EarlyStop, float]:
        asked = self._asked
        first = self._stages(inner, score)
        widths = asked.bandwidth or tuple(self._safe_width(first, score).tolist())
        if not asked.first:  # A bandwidth too narrow for any stage below inner is never used.
            widths = widths[: len(first)]
        counts, width = np.array(first, float)[:, None], np.array(widths)[:, None]
        error = np.sqrt(self._noises / counts)
        going = _chance_positive(self._gaps + width, error)
        if asked.upper:
            going -= _chance_positive(self._gaps - width, error)
        shares = np.concatenate([[1.0], np.minimum.accumulate(going, axis=0) @ self._weights])
        cost = float(np.diff([0, *first, inner]) @ shares)
        return EarlyStop(inner, first, widths, asked.upper), cost

    def _stages(self, inner: int, score: float) -> tuple[int, ...]:
        """The counts at which to test."""
        if self._asked.first:
            return self._asked.first
        if self._asked.bandwidth:
            grid = split.candidates(1, 1 << 30)
            safe = self._safe_width(grid, score)
            needed = [
                int(min(grid[safe <= width], default=inner)) for width in self._asked.bandwidth
            ]
            counts = np.arange(len(needed)) + np.maximum.accumulate(needed - np.arange(len(needed)))
            return tuple(counts[counts < inner].tolist())
        counts = inner // _STAGE_RATIO ** np.arange(_MOST_STAGES, 0, -1)
        return tuple(counts[counts >= 2].tolist())

    def _safe_width(self, counts: tuple[int, ...] | np.ndarray, score: float) -> np.ndarray:
        """How far a mean may stray: ``score`` errors, or for skewed noise Chernoff's bound."""
        rate = score**2 / (2 * np.asarray(counts, float))
        bound = np.min((self._cumulants + rate[:, None]) / _TILTS, axis=1)
        normal = np.sqrt(2 * rate)
        return self._sigma * np.where(normal > _TILTS[0], np.maximum(bound, normal), normal)


def _log_mean_exp(values: np.ndarray) -> float:
    top = float(values.max())
    return top + math.log(np.mean(np.exp(values - top)))


def _chance_positive(mean: np.ndarray, error: np.ndarray) -> np.ndarray:
    certain = np.where(mean >= 0, math.inf, -math.inf)
    return scipy.special.ndtr(np.divide(mean, error, out=certain, where=error > 0))
