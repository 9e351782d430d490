"""What a log price does between the ends of a step."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nestpy._tracing.values import Value, scaled_ndtr, varies

_TINY = 1e-300


@dataclass
class Bridge:
    """One step: a Brownian bridge from ``before`` to ``after - jump``, and then the jump.

    Where the variance moves with the price, by ``skew`` for each unit, what counts for a level is
    the variance halfway to it. ``twin`` gives a normal that is correlated as the assets are.
    """

    begin: float
    end: float
    before: Value
    after: Value
    variance: Value
    skew: float
    jump: Value
    twin: Callable[[], Value]
    normal: Callable[[], Value]

    def chance(self, side: int, level: float) -> Value:
        """Of side times the log price reaching ``level`` within the step."""
        first = np.maximum(level - side * self.before, 0.0)
        second = np.maximum(level - side * self._stop, 0.0)
        halfway = self.variance
        if self.skew:
            halfway = halfway + 0.25 * side * self.skew * (first + second)
        exponent = -2.0 * first * second / np.maximum(halfway, 1e-200)
        chance = np.exp(np.maximum(exponent, -50.0))
        return np.maximum(chance, side * self.after >= level) if self._jumps else chance

    def maximum(self, side: int) -> Value:
        """A draw of the maximum of side times the log price: the level with a uniform `chance`."""
        rarity = -np.log(scaled_ndtr(0.0, -side * self._twin) + _TINY)
        move = self._stop - self.before
        lean = 0.25 * side * self.skew * rarity
        gaps = lean + np.sqrt(lean * lean + move * move + 2.0 * self.variance * rarity)
        if self.skew:
            gaps = np.maximum(gaps, abs(move))
        top = 0.5 * (side * (self.before + self._stop) + gaps)
        return np.maximum(top, side * self.after) if self._jumps else top

    def fraction(self, side: int, level: float) -> Value:
        """A draw of how far through the step ``level`` is first reached, given that it is.

        The odds f / (1 - f) are inverse Gaussian, drawn as by Michael, Schucany and Haas (1976).
        """
        a, b = abs(level - side * self.before), abs(level - side * self._stop)
        (square, uniform), product = self._timing, a * b
        half = 0.5 * self.variance * square
        root = product + half + np.sqrt(half * (half + 2.0 * product)) + _TINY
        early = uniform * (root + product) < root
        return np.where(early, a * a / (a * a + root), root / (root + b * b))

    @property
    def _jumps(self) -> bool:
        return varies(self.jump) or bool(self.jump)

    @cached_property
    def _stop(self) -> Value:
        return self.after - self.jump

    @cached_property
    def _twin(self) -> Value:
        return self.twin()

    @cached_property
    def _timing(self) -> tuple[Value, Value]:
        return self.normal() ** 2, scaled_ndtr(0.0, self.normal())
