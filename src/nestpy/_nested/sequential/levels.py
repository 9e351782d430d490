"""Find the level of margin that a number of samples buys.

Serving the smallest margin over and over leaves every scenario where its margin first reached the
highest level served. So a few passes, each to a higher level, do nearly all of that work in bulk.
"""

import math

import numpy as np

from nestcore.margins.walking import COUNT, MARGIN
from nestpy._nested.sequential.walks import QUEUE_SAMPLES, Walks

OVERSHOOT = 0.583  # A normal random walk passes a barrier by about this (Siegmund, 1985).
_MOST_GROWTH = 8  # Of the cost in one pass, as forecasts are only good nearby.
_MOST_MISSES = 4


class LevelSearch:
    """Raises walks, forecasting their cost as a power of the level."""

    def __init__(self, walks: Walks) -> None:
        self._walks, self._power = walks, 0.0

    def advance(self, samples: float, ceiling: float = math.inf) -> None:
        """Spend roughly this many samples, in one pass where possible."""
        walks = self._walks
        goal = walks.run.remaining - samples
        while walks.run.remaining - goal > samples / 3 and self._open(ceiling):
            level, cost = self._forecast(walks.run.remaining - goal, ceiling)
            if not self._reach(level, cost, ceiling):
                return

    def reach(self, level: float) -> bool:
        """Raise every margin to the level; if the budget ends first, spend it and say so."""
        walks = self._walks
        if walks.level == level:
            return self._reach(level, walks.cost, level)
        self.exhaust(level)
        return not self._open(level)

    def _reach(self, level: float, cost: float, ceiling: float) -> bool:
        walks = self._walks
        state, added, complete = walks.attempt(level, cost, walks.run.remaining)
        if added <= walks.run.remaining and (complete or not walks.run.sampler.replayable):
            self._accept(state, added, level, complete)
            return complete
        self.exhaust(ceiling)
        return not self._open(level)

    def exhaust(self, ceiling: float = math.inf) -> None:
        """Spend the rest of the budget, unless every margin reaches the ceiling first."""
        if self._walks.run.sampler.replayable:
            self._exhaust_exactly(ceiling)
            return
        run = self._walks.run
        small_pass = run.limit / 200
        while run.remaining and self._open(ceiling):
            # A pass that is cut short leaves some walks undecided, so only a small one may be.
            aim = run.remaining * (0.7 if run.remaining > small_pass else 1.5)
            if not self._reach(*self._forecast(aim, ceiling), ceiling):
                return

    def _exhaust_exactly(self, ceiling: float) -> None:
        walks, run = self._walks, self._walks.run
        few = min(max(run.limit / 256, 2048), QUEUE_SAMPLES / 4)  # Samples, for the queue.
        high, high_samples, misses = math.inf, 0, 0  # The lowest level known to cost too much.
        while run.remaining and self._open(ceiling):
            left = run.remaining
            last = left <= few or misses >= _MOST_MISSES
            aim = 1.3 * left + few / 8 if last else left - max(few / 3, left / 20)
            level, cost = self._forecast(aim, ceiling)
            low = float(walks.state[MARGIN].min())
            if high < math.inf:
                share = min(aim / (high_samples - walks.samples), 1.0)
                # Where the cost is concave, every guess would overshoot and burden the queue.
                share /= 1 if last else max(misses, 1)
                level = high if misses >= _MOST_MISSES else low + share * (high - low)
            level = max(level, math.nextafter(low, math.inf))
            # Close above the present level, only the queue can divide what one walk costs.
            most = 2 * left + 4 * few if level > 1.1 * low + 1 else math.inf
            state, added, complete = walks.attempt(level, cost, most)
            if complete and added <= left:
                self._accept(state, added, level, True)
            elif complete and ((left <= 2 * few and added <= 4 * few) or misses >= _MOST_MISSES):
                walks.finish(state)
            else:
                high = level if complete else (low + level) / 2
                high_samples, misses = walks.samples + added, misses + complete
            if high <= walks.level and walks.state[MARGIN].min() >= high:
                high, misses = math.inf, 0

    def _open(self, ceiling: float) -> bool:
        return bool(self._walks.state[MARGIN].min() < ceiling)

    def _forecast(self, samples: float, ceiling: float) -> tuple[float, float]:
        """The level that this many more samples should reach, and the mean cost there."""
        walks = self._walks
        cost = (walks.samples + samples) / len(walks) - walks.initial
        low = float(walks.state[MARGIN].min())
        if walks.cost:
            cost = min(cost, _MOST_GROWTH * walks.cost)
            growth = (cost / walks.cost) ** (1 / self._power)
            level = (walks.level + OVERSHOOT) * growth - OVERSHOOT
        else:
            # Walks without drift, the slowest kind, would need this many.
            level = math.hypot(low, math.sqrt(cost + OVERSHOOT**2) - OVERSHOOT)
        return min(max(level, low * (1 + 1e-6), 1e-3), ceiling), cost

    def _accept(self, state: np.ndarray, added: int, level: float, complete: bool) -> None:
        walks = self._walks
        before, cost = walks.level, walks.cost
        walks.accept(state, added, level if complete else before or level)
        rise = math.log((level + OVERSHOOT) / (before + OVERSHOOT))
        if cost and rise > 0.1:
            self._power = min(max(math.log(walks.cost / cost) / rise, 1.0), 3.0)
        elif not self._power:
            # The cost of a walk with drift is linear in the level; without, it is quadratic.
            count = state[COUNT]
            slow = float(np.sum(count * np.minimum(count / level**2, 1.0))) / walks.samples
            self._power = 1 + slow**2
