"""Expected payoffs under lognormal prices, as sums of terms c exp(e) Phi(d).

e and d are linear in two columns, u (the log price) and w (a log strike or extreme), and are
written as vectors of coefficients on (1, u, w). One kernel then evaluates every closed form.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from nestpy._portfolio.columns import ZERO, Column

Linear = np.ndarray
ONE, U, W = np.eye(3)
CERTAIN = np.array([math.inf, 0.0, 0.0])

_LEAST_DEVIATION = 1e-14
_LEAST_VOLATILITY = 1e-6  # Below this, reflections are lost in rounding and worth nothing.
_LEAST_TILT = 1e-5


class Gate(NamedTuple):
    """A term counts where side * column < level."""

    column: Column = ZERO
    side: float = 1.0
    level: float = math.inf

    def opposite(self) -> "Gate":
        return Gate(self.column, -self.side, math.nextafter(-self.level, math.inf))


OPEN = Gate()


class Term(NamedTuple):
    coefficient: float
    exponent: Linear
    argument: Linear
    u: Column
    w: Column
    gate: Gate


def log_level(level: float) -> float:
    return math.log(max(level, 1e-300))


@dataclass
class Formula:
    """Collects the terms of payoffs on u + drift t + volatility B(t), after `time` more years."""

    u: Column
    drift: float = 0.0
    volatility: float = 0.0
    time: float = 0.0
    w: Column = ZERO
    gate: Gate = OPEN
    terms: list[Term] = field(default_factory=list)

    @property
    def deviation(self) -> float:
        return max(self.volatility * math.sqrt(self.time), _LEAST_DEVIATION)

    @property
    def diffuses(self) -> bool:
        return self.volatility >= _LEAST_VOLATILITY and self.time > 0

    def add(self, coefficient: float, exponent: Linear, excess: Linear | None = None) -> None:
        """Add coefficient exp(exponent) P(excess + the noise > 0)."""
        argument = CERTAIN
        if excess is not None:
            argument = excess / self.deviation
            if self.deviation == _LEAST_DEVIATION:
                argument[0] -= 40.0  # With no noise a tie is out of the money, not an even bet.
        if coefficient != 0:
            self.terms.append(Term(coefficient, exponent, argument, self.u, self.w, self.gate))

    def forward(self, scale: float, strike: float) -> None:
        """scale (price - strike)."""
        self.add(scale, U + (self.drift + self.volatility**2 / 2) * self.time * ONE)
        self.add(-scale * strike, 0 * ONE)

    def beyond(
        self,
        shares: float,
        cash: float,
        side: int,
        cut: Linear,
        *,
        log_cash: Linear = 0 * ONE,
        start: Linear = U,
        factor: Linear = 0 * ONE,
    ) -> None:
        """exp(factor) (shares price + cash exp(log_cash)), where side (log price - cut) > 0."""
        mean, variance = start + self.drift * self.time * ONE, self.volatility**2 * self.time * ONE
        self.add(shares, factor + mean + variance / 2, side * (mean + variance - cut))
        self.add(cash, factor + log_cash, side * (mean - cut))

    def vanilla(self, sign: int, log_strike: Linear) -> None:
        """Black and Scholes (1973)."""
        self.beyond(sign, -sign, sign, log_strike, log_cash=log_strike)

    def surviving(self, shares: float, cash: float, side: int, level: float, cut: float) -> None:
        """shares price + cash, if side x stays below `level` and ends below `cut`.

        This is the reflection principle, which gives the prices of Reiner and Rubinstein (1991).
        """
        end = side * min(cut, level) * ONE
        self.beyond(shares, cash, -side, end)
        if self.diffuses:
            gap = side * level * ONE - U
            factor = 2 * self.drift / self.volatility**2 * gap
            self.beyond(-shares, -cash, -side, end, start=U + 2 * gap, factor=factor)

    def knock_out(self, scale: float, sign: int, strike: float, side: int, level: float) -> None:
        cut = side * log_level(strike)
        shares, cash = scale * sign, -scale * sign * strike
        if sign != side:
            self.surviving(shares, cash, side, level, cut)
        elif cut < level:
            self.surviving(shares, cash, side, level, level)
            self.surviving(-shares, -cash, side, level, cut)

    def has_touch(self, rate: float) -> bool:
        """Whether `touch` is real. It may not be if rate and dividend are both negative."""
        return not self.diffuses or self.drift**2 + 2 * rate * self.volatility**2 >= 0

    def touch(self, amount: float, side: int, level: float, rate: float) -> None:
        """An amount paid when side x first reaches `level`, and accrued from then on."""
        gap, drift, accrual = level * ONE - side * U, side * self.drift, rate * self.time * ONE
        if self.diffuses:
            speed = math.sqrt(drift**2 + 2 * rate * self.volatility**2)
            for root in (-speed, speed):
                exponent = (drift + root) / self.volatility**2 * gap
                self.add(amount, accrual + exponent, -root * self.time * ONE - gap)
        elif drift * self.time > 0:
            self.add(amount, accrual - rate / drift * gap, drift * self.time * ONE - gap)

    def extreme(self, side: int) -> None:
        """side times the extreme price, where w is the maximum of side x so far.

        It integrates the law of the running maximum (Conze and Viswanathan, 1991).
        """
        travel = side * self.drift * self.time
        self.add(side, side * W)
        self._tail_integral(1.0, side, side, travel)
        if self.diffuses:
            tilt = side * (1 + 2 * self.drift / self.volatility**2)
            least = _LEAST_TILT / self.deviation
            if abs(tilt) >= least:
                self._tail_integral(1.0, side, tilt, -travel)
            else:  # The formula is 0 / 0 where the rate equals the dividend, so step across.
                for end in (-least, least):
                    self._tail_integral((1 + tilt / end) / 2, side, end, -travel)

    def _tail_integral(self, scale: float, side: int, tilt: float, shift: float) -> None:
        """exp(u) times the integral of exp(tilt y) P(noise > y - shift), from w - side u up."""
        gap, variance = W - side * U, self.volatility**2 * self.time
        exponent = U + tilt * (shift + tilt * variance / 2) * ONE
        self.add(scale / tilt, exponent, (shift + tilt * variance) * ONE - gap)
        self.add(-scale / tilt, U + tilt * gap, shift * ONE - gap)
