"""Expected payoffs at a maturity, in closed form. They are not discounted."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from nestpy._tracing.values import Value, scaled_ndtr, varies

_LEAST_DEVIATION = 1e-14
_LEAST_VOLATILITY = 1e-6  # Below this, reflections are lost in rounding and worth nothing.
_LEAST_TILT = 1e-5


def log_level(level: Value) -> Value:
    if varies(level):
        return np.log(np.maximum(level, 1e-300))
    return math.log(max(level, 1e-300))


class Law(ABC):
    """The distribution of a price S at a maturity, under that maturity's forward measure.

    Examples
    --------
    See `Lognormal`.
    """

    @abstractmethod
    def beyond(self, shares: float, cash: Value, side: int, level: Value) -> Value:
        """E[shares S + cash; side (S - level) > 0], where ``side`` is 1 or -1."""

    def vanilla(self, sign: int, strike: Value) -> Value:
        """E[max(sign (S - strike), 0)]."""
        return self.beyond(sign, -sign * strike, sign, strike)


@dataclass(frozen=True)
class Lognormal(Law):
    """log S = start + drift time + volatility B(time), for a Brownian motion B.

    Parameters
    ----------
    start, drift, volatility : float, or a value on a path
    time : float
    rate : float, optional
        The interest rate, if it and the drift are the same throughout, as barriers need.

    Examples
    --------
    >>> round(float(Lognormal(math.log(100), -0.02, 0.2, 1.0).vanilla(1, 100)), 4)
    7.9656
    """

    start: Value
    drift: Value
    volatility: Value
    time: float
    rate: float | None = None

    @property
    def diffuses(self) -> bool:
        return varies(self.volatility) or self.volatility >= _LEAST_VOLATILITY

    @property
    def mean(self) -> Value:
        return np.exp(self.start + (self.drift + self.volatility**2 / 2) * self.time)

    def beyond(self, shares: float, cash: Value, side: int, level: Value) -> Value:
        """As in Black and Scholes (1973)."""
        return self._beyond(shares, cash, side, log_level(level), self.start, 0.0)

    def surviving(self, shares: float, cash: float, side: int, barrier: float, cut: float) -> Value:
        """E[shares S + cash; side (S - barrier) < 0 throughout, and side (S - cut) < 0 at the end].

        This is the reflection principle, which gives the prices of Reiner and Rubinstein (1991).
        """
        level = math.log(barrier)
        end = side * min(side * log_level(cut), side * level)
        value = self._beyond(shares, cash, -side, end, self.start, 0.0)
        if not self.diffuses:
            return value
        gap = self._gap(side, level) * side
        factor = 2 * self.drift / self.volatility**2 * gap
        return value - self._beyond(shares, cash, -side, end, self.start + 2 * gap, factor)

    def touch(self, side: int, barrier: float) -> Value | None:
        """1 paid when the barrier is first reached, and accrued from then on.

        None if the formula is not real, as it may not be when the rate is negative.
        """
        assert self.rate is not None
        gap, drift = self._gap(side, math.log(barrier)), side * self.drift
        accrual = self.rate * self.time
        if not self.diffuses:
            if drift <= 0:
                return 0.0
            return self._term(accrual - self.rate / drift * gap, drift * self.time - gap)
        square = drift**2 + 2 * self.rate * self.volatility**2
        if self.rate < 0 and (varies(square) or square < 0):
            return None
        speed = square**0.5
        return sum(
            self._term(accrual + (drift + root) / self.volatility**2 * gap, -root * self.time - gap)
            for root in (-speed, speed)
        )

    def extreme(self, side: int, so_far: Value) -> Value:
        """E[the maximum, or for side -1 the minimum], given the logarithm of that ``so_far``.

        It integrates the law of the running maximum (Conze and Viswanathan, 1991).
        """
        travel, gap = side * self.drift * self.time, side * (so_far - self.start)
        rest = self._tail_integral(gap, side, travel)
        if self.diffuses:
            tilt = side * (1 + 2 * self.drift / self.volatility**2)
            least = _LEAST_TILT / (self.volatility * math.sqrt(self.time))
            # The formula is 0 / 0 where the rate equals the dividend, so step across or aside.
            if varies(tilt):
                tilt = np.where(abs(tilt) < least, least, tilt)
            elif abs(tilt) < least:
                rest += (1 - tilt / least) / 2 * self._tail_integral(gap, -least, -travel)
                rest += (tilt / least - 1) / 2 * self._tail_integral(gap, least, -travel)
                tilt = least
            rest = rest + self._tail_integral(gap, tilt, -travel)
        return np.exp(so_far) + side * rest

    def _gap(self, side: int, level: float) -> Value:
        """How far the log price is from a level, or 0 beyond it, where no formula may overflow."""
        return np.maximum(side * (level - self.start), 0.0)

    def _term(self, exponent: Value, excess: Value) -> Value:
        """exp(exponent) P(excess + the noise > 0)."""
        deviation = self.volatility * math.sqrt(self.time)
        if not varies(deviation) and deviation <= _LEAST_DEVIATION:
            # With no noise a tie is out of the money, not an even bet.
            return scaled_ndtr(exponent, excess / _LEAST_DEVIATION - 40.0)
        return scaled_ndtr(exponent, excess / deviation)

    def _beyond(
        self, shares: float, cash: Value, side: int, cut: Value, start: Value, factor: Value
    ) -> Value:
        mean, variance = start + self.drift * self.time, self.volatility**2 * self.time
        excess = side * (mean - cut)
        value = cash * self._term(factor, excess)
        if shares:
            value += shares * self._term(factor + mean + variance / 2, excess + side * variance)
        return value

    def _tail_integral(self, gap: Value, tilt: Value, shift: Value) -> Value:
        """exp(start) times the integral of exp(tilt y) P(noise > y - shift), from ``gap`` up."""
        variance = self.volatility**2 * self.time
        exponent = self.start + tilt * (shift + tilt * variance / 2)
        first = self._term(exponent, shift + tilt * variance - gap)
        return (first - self._term(self.start + tilt * gap, shift - gap)) / tilt
