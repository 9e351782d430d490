"""Long European options on one lognormal asset, where Black-Scholes gives the true loss."""

import abc
import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import scipy

from nestpy._base import checks
from nestpy.examples._base import Example, Floats, normal_density

_FAR = 38.0  # The normal tail beyond this is below the smallest float.


def _put_loss(
    scenario: Floats,
    z: Floats,
    value: float,
    discount: float,
    growth: float,
    spread: float,
    strike: float,
) -> float:
    spot = scenario[0] * np.exp(growth + spread * z[0])
    return value - discount * max(strike - spot, 0.0)


def _calls_loss(
    scenario: Floats,
    z: Floats,
    value: float,
    discount: float,
    growth: float,
    spread: float,
    strikes: tuple[float, ...],
) -> float:
    spot = scenario[0] * np.exp(growth + spread * z[0])
    payoff = 0.0
    for strike in strikes:
        payoff += max(spot - strike, 0.0)
    return value - discount * payoff


class _LongOptions(Example):
    """Options of one kind, so that the loss is monotone in the asset's price."""

    spot: float
    drift: float
    rate: float
    volatility: float
    maturity: float
    horizon: float
    _sign: ClassVar[int]  # 1 for calls, -1 for puts.

    @property
    @abc.abstractmethod
    def _strikes(self) -> tuple[float, ...]: ...

    @property
    @abc.abstractmethod
    def _discount(self) -> float:
        """The factor on the payoff in the loss."""

    def __post_init__(self) -> None:
        self._require(checks.positive, "spot", "volatility", "maturity", "horizon")
        self._require(checks.real, "drift", "rate")
        if not self._strikes or not all(0 < strike < math.inf for strike in self._strikes):
            raise ValueError(f"each strike must be positive and finite, not {self._strikes}")
        if self.horizon >= self.maturity:
            raise ValueError(f"horizon {self.horizon} must come before maturity {self.maturity}")

    @property
    def value(self) -> float:
        """The Black-Scholes value today."""
        payoff = self._mean_payoff(self.spot, self.maturity)
        return float(math.exp(-self.rate * self.maturity) * payoff)

    def _log_return(self, time: float) -> tuple[float, float]:
        """Its risk-neutral mean and standard deviation."""
        return (self.rate - self.volatility**2 / 2) * time, self.volatility * math.sqrt(time)

    def _moment(self, spot: Any, time: float, strike: float, power: int) -> Any:
        """E[S^power] over the final prices S at which `strike` is in the money."""
        growth, spread = self._log_return(time)
        distance = (np.log(spot / strike) + growth) / spread + power * spread
        scale = math.exp(power * growth + (power * spread) ** 2 / 2)
        return spot**power * scale * scipy.special.ndtr(self._sign * distance)

    def _mean_payoff(self, spot: Any, time: float) -> Any:
        return self._sign * sum(
            self._moment(spot, time, strike, 1) - strike * self._moment(spot, time, strike, 0)
            for strike in self._strikes
        )

    def _spot_at_horizon(self, shock: Any) -> Any:
        growth = (self.drift - self.volatility**2 / 2) * self.horizon
        return self.spot * np.exp(growth + self.volatility * math.sqrt(self.horizon) * shock)

    def _loss(self, adverse_shock: float) -> float:
        spot = self._spot_at_horizon(-self._sign * adverse_shock)
        return self.value - self._discount * self._mean_payoff(spot, self.maturity - self.horizon)

    def _constants(self) -> tuple[float, ...]:
        return self.value, self._discount, *self._log_return(self.maturity - self.horizon)

    def _steered(self, z: Floats) -> Floats:
        return self._spot_at_horizon(z[:, 0])

    def _numpy_inner(self, scenarios: Floats, rng: np.random.Generator) -> Floats:
        value, discount, growth, spread = self._constants()
        spot = scenarios * np.exp(growth + spread * rng.standard_normal(len(scenarios)))
        payoff = sum(np.maximum(self._sign * (spot - strike), 0.0) for strike in self._strikes)
        return np.asarray(value - discount * payoff)

    def _sigma(self, scenarios: Floats) -> Floats:
        spot, time = np.ravel(scenarios), self.maturity - self.horizon
        square = 0.0
        for first in self._strikes:
            for second in self._strikes:
                both = max(first, second) if self._sign > 0 else min(first, second)
                m0, m1, m2 = (self._moment(spot, time, both, power) for power in range(3))
                square += m2 - (first + second) * m1 + first * second * m0
        variance = np.maximum(square - self._mean_payoff(spot, time) ** 2, 0.0)
        return self._discount * np.sqrt(variance)

    def _tail(self, threshold: float) -> float:
        if threshold >= self._loss(_FAR):
            return 0.0
        if threshold <= self._loss(-_FAR):
            return 1.0
        shock = scipy.optimize.brentq(lambda x: self._loss(x) - threshold, -_FAR, _FAR)
        return scipy.special.ndtr(-shock)

    def _quantile(self, level: float) -> float:
        return self._loss(scipy.special.ndtri(level))

    def _shortfall(self, level: float) -> float:
        start = scipy.special.ndtri(level)
        total, _ = scipy.integrate.quad(
            lambda x: self._loss(x) * normal_density(x), start, max(start, 0.0) + 10, epsabs=0
        )
        return total / (1 - level)


@dataclass(frozen=True)
class Put(_LongOptions):
    """One long put (Broadie, Du and Moallemi, 2011, section 7.1).

    The loss is today's value less the value at the horizon, undiscounted. A scenario is the
    asset's price at the horizon.

    Parameters
    ----------
    spot, strike : float
        The asset's price today, and the strike.
    drift, rate, volatility : float
        Annual: the real-world drift up to the horizon, the risk-free rate and the volatility.
    maturity, horizon : float
        In years from today.

    Examples
    --------
    >>> from nestpy.examples import Put
    >>> round(Put().value, 5), round(Put().value_at_risk(0.99), 5)
    (1.66912, 1.22053)
    """

    spot: float = 100.0
    strike: float = 95.0
    drift: float = 0.08
    rate: float = 0.03
    volatility: float = 0.2
    maturity: float = 0.25
    horizon: float = 1 / 52

    _sign = -1

    @property
    def _strikes(self) -> tuple[float, ...]:
        return (self.strike,)

    @property
    def _discount(self) -> float:
        return math.exp(-self.rate * (self.maturity - self.horizon))

    def _pricer(self) -> tuple[Any, tuple[Any, ...]]:
        return _put_loss, (*self._constants(), float(self.strike))


@dataclass(frozen=True)
class FiveCalls(_LongOptions):
    """One long call at each of five strikes, all repriced on the same path.

    This is the book behind Table 1 of Zhu's "Constructing confidence intervals for
    value-at-risk via nested simulation". The paper gives no parameters: these are inferred,
    and reproduce the centres of its intervals. The loss is discounted to today. A scenario is
    the asset's price at the horizon.

    Parameters
    ----------
    spot : float
        The asset's price today.
    strikes : tuple of float
        The book holds one call at each.
    drift, rate, volatility : float
        Annual: the real-world drift up to the horizon, the risk-free rate and the volatility.
    maturity, horizon : float
        In years from today.

    Examples
    --------
    >>> from nestpy.examples import FiveCalls
    >>> round(FiveCalls().value_at_risk(0.99), 4)
    20.6001
    """

    spot: float = 100.0
    strikes: tuple[float, ...] = (80.0, 90.0, 100.0, 110.0, 120.0)
    drift: float = 0.08
    rate: float = 0.05
    volatility: float = 0.3
    maturity: float = 1 / 12
    horizon: float = 1 / 52

    _sign = 1

    @property
    def _strikes(self) -> tuple[float, ...]:
        return tuple(float(strike) for strike in self.strikes)

    @property
    def _discount(self) -> float:
        return math.exp(-self.rate * self.maturity)

    def _pricer(self) -> tuple[Any, tuple[Any, ...]]:
        return _calls_loss, (*self._constants(), self._strikes)
