"""Hull and White's short rate."""

import functools
import math
from dataclasses import dataclass

import numpy as np
from scipy.special import hyp1f1

from nestpy._base import fields
from nestpy._base.fields import FieldError
from nestpy._base.kinds import Fractions, Times
from nestpy._market.process import FlatRate, Rate, State, Step
from nestpy._market.processes.zero_curve import ZeroCurve
from nestpy._tracing.values import Value

_VOLATILITY_LIMIT = 0.1


@dataclass(frozen=True)
class HullWhite(Rate):
    """The short rate dr = (theta(t) - a r) dt + volatility dW of Hull and White (1990).

    theta fits today's curve. The state's ``shift`` is r less today's forward rate for that time.
    A bond is then P(t, T) = P(0, T) / P(0, t) exp(-B shift - B^2 v(t) / 2), where B is
    (1 - exp(-a (T - t))) / a and v(t) is the variance of r (Andersen and Piterbarg, 2010, 10.1).

    Parameters
    ----------
    curve : ZeroCurve or float
    mean_reversion : float
        a, for a year. Zero is allowed.
    volatility : float
        Of the rate itself: 0.01 is 100 basis points a year.
    drift : float
        Added to the drift of r up to the horizon: 0.005 is a rise of 50 basis points a year
        beyond what the curve implies.

    Examples
    --------
    >>> HullWhite(0.04, mean_reversion=0.05, volatility=0.01)
    HullWhite(curve=0.04, mean_reversion=0.05, volatility=0.01, drift=0.0)
    """

    curve: Rate | float
    mean_reversion: float
    volatility: float
    drift: float = 0.0

    factors = 1

    def __post_init__(self) -> None:
        if not isinstance(self.curve, Rate) or self.curve.factors:
            fields.store(self, curve=fields.fraction("curve", self.curve, 1.0))
        reversion = fields.non_negative("mean_reversion", self.mean_reversion)
        fields.store(
            self,
            mean_reversion=fields.fraction("mean_reversion", reversion, 3.0),
            volatility=fields.non_negative("volatility", self.volatility),
            drift=fields.fraction("drift", self.drift, 0.25),
        )
        if self.volatility >= _VOLATILITY_LIMIT:
            raise FieldError(
                "volatility",
                f"is {self.volatility:g}, but is that of the rate itself and not a share of it; "
                "for 100 basis points a year write 0.01",
            )

    @classmethod
    def from_terms(
        cls,
        mean_reversion: float,
        volatility: float,
        drift: float = 0.0,
        times: Times = (1.0,),
        rates: Fractions | None = None,
        yields: Fractions | None = None,
        frequency: int | None = None,
    ) -> "HullWhite":
        """From a market file's keys, which include those of its `ZeroCurve`."""
        curve = ZeroCurve.from_terms(times, rates, yields, frequency)
        return cls(curve, mean_reversion, volatility, drift)

    def start(self) -> State:
        return {"log_discount": 0.0, "shift": 0.0}

    def step(self, state: State, step: Step) -> State:
        """Exact, however long: the shock, the rate and its integral are jointly normal."""
        span, sigma = step.length, self.volatility
        first, second = _integrals(self.mean_reversion, span)
        drift, root = self.drift * step.real_world, math.sqrt(span)
        rest = math.sqrt(max(second - first**2 / span, 0.0))
        surprise = sigma * first / root * step.shocks[0] + sigma * rest * step.normal()
        noise = sigma * root * step.shocks[0] - self.mean_reversion * surprise
        mean = self._forward_shift(state["shift"], step.begin, step.end)
        mean += (sigma * self._loading(span)) ** 2 / 2 + drift * self._loading(span)
        interest = surprise + (sigma**2 * second / 2 + drift * first)
        interest -= self._log_bond(state["shift"], step.begin, step.end)
        return {"log_discount": state["log_discount"] - interest, "shift": mean + noise}

    def bond(self, state: State, time: float, maturity: float) -> Value:
        return np.exp(self._log_bond(state["shift"], time, maturity))

    def forward_variance(self, span: float, covariance: float) -> float:
        first, second = _integrals(self.mean_reversion, span)
        return self.volatility * (2 * covariance * first + self.volatility * second)

    @functools.cached_property
    def _today(self) -> Rate:
        return self.curve if isinstance(self.curve, Rate) else FlatRate(self.curve)

    def _log_bond(self, shift: Value, time: float, maturity: float) -> Value:
        loading, forward = self._loading(maturity - time), self._today.bond({}, time, maturity)
        return shift * -loading + (math.log(forward) - loading**2 * self._variance(time) / 2)

    def _loading(self, span: float) -> float:
        """B, the fall in a bond's logarithm for each unit that the short rate rises."""
        reversion = self.mean_reversion
        return -math.expm1(-reversion * span) / reversion if reversion else span

    def _variance(self, span: float) -> float:
        """That of the short rate, ``span`` years ahead."""
        return self.volatility**2 * self._loading(2 * span) / 2

    def _forward_shift(self, shift: Value, time: float, end: float) -> Value:
        """The mean of the shift at ``end``, under the forward measure of that date."""
        decay = math.exp(self.mean_reversion * (time - end))
        return (shift + self._loading(end - time) * self._variance(time)) * decay


@functools.lru_cache(4096)
def _integrals(reversion: float, span: float) -> tuple[float, float]:
    """Those of B and of its square, in a form that keeps its digits as the reversion vanishes."""
    first, once, twice = hyp1f1(1, [3, 4, 4], np.array([1, 1, 2]) * -reversion * span).tolist()
    return span**2 * first / 2, span**3 * (2 * twice - once) / 3
