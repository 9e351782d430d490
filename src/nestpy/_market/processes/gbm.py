"""Geometric Brownian motion."""

import math
from dataclasses import dataclass

import numpy as np

from nestpy._base import fields
from nestpy._market.laws import Law, Lognormal
from nestpy._market.process import (
    RATE,
    Process,
    State,
    Step,
    View,
    checked_volatility,
    clean_growth,
    is_too_wide,
)

_VOLATILITY_LIMIT = 5.0


@dataclass(frozen=True)
class GBM(Process):
    """An asset in geometric Brownian motion: dS / S = (drift - dividend) dt + volatility dW.

    Parameters
    ----------
    spot : float
        Today's price.
    volatility : float
        Yearly, as a fraction: 0.2 is 20%. Zero is allowed.
    drift : float, optional
        The real-world expected total return, dividends included, used up to the horizon.
        By default the market's rate.
    dividend : float
        The continuous dividend yield.

    Examples
    --------
    >>> import nestpy
    >>> nestpy.GBM(spot=100, volatility=0.25, drift=0.07)
    GBM(spot=100.0, volatility=0.25, drift=0.07, dividend=0.0)
    """

    spot: float
    volatility: float
    drift: float | None = None
    dividend: float = 0.0

    def __post_init__(self) -> None:
        clean_growth(self)
        fields.store(
            self, volatility=checked_volatility("volatility", self.volatility, _VOLATILITY_LIMIT)
        )

    def step(self, state: State, step: Step) -> State:
        """Exact, however long."""
        variance = self.volatility**2 * step.length
        step.diffuses(variance)
        drift = step.growth(self.drift) - self.dividend * step.length - variance / 2
        return {"log_return": state["log_return"] + (math.sqrt(variance) * step.shocks[0] + drift)}

    def law(self, paths: View, name: str, maturity: float) -> Law | None:
        """Lognormal, if the rate is fixed or normal (Merton, 1973)."""
        left, volatility = maturity - paths.now, self.volatility
        if paths.rate.factors:
            covariance = volatility * paths.market._correlation_of([name, RATE])[0, 1]
            if (added := paths.rate.forward_variance(left, covariance)) is None:
                return None
            volatility = math.sqrt(volatility**2 + added / left)
        rate = -np.log(paths.bond(paths.now, maturity)) / left
        start = paths.state(name, paths.now)["log_return"] + math.log(self.spot)
        drift = rate - self.dividend - volatility**2 / 2
        return Lognormal(start, drift, volatility, left, rate if paths.rate.is_flat else None)

    def lacks_moment(self, span: float, power: int) -> bool:
        return is_too_wide(self.volatility**2 * span, power)
