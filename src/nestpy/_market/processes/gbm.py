"""Geometric Brownian motion, for a share or an exchange rate."""

import math
from dataclasses import KW_ONLY, dataclass
from typing import Any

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
from nestpy._tracing.values import Value

VOLATILITY_LIMIT = 5.0


class Diffusion(Process, register=False):
    """A lognormal price. After the horizon its volatility is scaled by exp(``log_volatility``)."""

    spot: float
    volatility: float
    drift: float | None
    dividend: float
    implied_vol_of_vol: float
    implied_vol_correlation: float

    def __post_init__(self) -> None:
        correlation = fields.finite("implied_vol_correlation", self.implied_vol_correlation)
        if abs(correlation) > 1:
            problem = f"must be from -1 to 1, not {correlation:g}"
            raise fields.FieldError("implied_vol_correlation", problem)
        for name in ("volatility", "implied_vol_of_vol"):
            value = checked_volatility(name, getattr(self, name), VOLATILITY_LIMIT)
            fields.store(self, **{name: value})

    @property
    def factors(self) -> int:  # type: ignore[override]
        return 2 if self.implied_vol_of_vol else 1

    def start(self) -> State:
        return {"log_return": 0.0} | ({"log_volatility": 0.0} if self.implied_vol_of_vol else {})

    def step(self, state: State, step: Step) -> State:
        """Exact, however long."""
        volatility = self.volatility if step.real_world else self._implied(state)
        variance, root = volatility**2 * step.length, math.sqrt(step.length)
        step.diffuses(variance)
        drift = step.growth(self._total_drift) - self.dividend * step.length - variance / 2
        state["log_return"] += volatility * root * step.shocks[0] + drift
        if step.real_world and (noise := self.implied_vol_of_vol * root):
            rho = self.implied_vol_correlation
            shock = rho * step.shocks[0] + math.sqrt(1 - rho**2) * step.shocks[1]
            state["log_volatility"] += noise * (shock - noise / 2)
        return state

    def law(self, paths: View, name: str, maturity: float) -> Law | None:
        """Lognormal, if the rate is fixed or normal (Merton, 1973)."""
        left, state = maturity - paths.now, paths.state(name, paths.now)
        volatility = self._implied(state)
        if paths.rate.factors:
            covariance = volatility * paths.market._correlation_of([name, RATE])[0, 1]
            if (added := paths.rate.forward_variance(left, covariance)) is None:
                return None
            volatility = (volatility**2 + added / left) ** 0.5
        rate = -np.log(paths.bond(paths.now, maturity)) / left
        start = state["log_return"] + math.log(self.spot)
        drift = rate - self.dividend - volatility**2 / 2
        return Lognormal(start, drift, volatility, left, rate if paths.rate.is_flat else None)

    def lacks_moment(self, span: float, power: int) -> bool:
        return is_too_wide(self.volatility**2 * span, power)

    @property
    def _total_drift(self) -> float | None:
        return self.drift

    def _implied(self, state: State) -> Value:
        moved = state.get("log_volatility")
        return self.volatility if moved is None else self.volatility * np.exp(moved)


@dataclass(frozen=True)
class GBM(Diffusion):
    """An asset in geometric Brownian motion: dS / S = (drift - dividend) dt + volatility dW.

    Parameters
    ----------
    spot : float
        Today's price.
    volatility : float
        Yearly, as a fraction: 0.2 is 20%. Zero is allowed.
    drift : float, optional
        The real-world expected total return, dividends included, used up to the horizon.
        By default the risk-neutral one.
    dividend : float
        The continuous dividend yield.
    currency : str, optional
        The market's `FX` in which it is quoted, if not in the book's currency.
    implied_vol_of_vol, implied_vol_correlation : float
        Up to the horizon, the volatility s that prices options follows
        ds / s = implied_vol_of_vol dB, where B has this correlation with W.

    Examples
    --------
    >>> import nestpy
    >>> nestpy.GBM(spot=100, volatility=0.25, drift=0.07, implied_vol_of_vol=0.8).dividend
    0.0
    """

    spot: float
    volatility: float
    drift: float | None = None
    dividend: float = 0.0
    _: KW_ONLY
    currency: str | None = None
    implied_vol_of_vol: float = 0.0
    implied_vol_correlation: float = 0.0

    def __post_init__(self) -> None:
        clean_growth(self)
        super().__post_init__()


@dataclass(frozen=True)
class FX(Diffusion):
    """A foreign currency, whose price is lognormal (Garman and Kohlhagen, 1983).

    It can be an underlying, or another asset's ``currency``. A `Stock` in it is a deposit.

    Parameters
    ----------
    spot : float
        The book's currency for one unit of this one.
    volatility, implied_vol_of_vol, implied_vol_correlation : float
        As for `GBM`.
    foreign_rate : float
        This currency's interest rate: flat, and continuously compounded.
    drift : float, optional
        That of the exchange rate itself, up to the horizon. By default the market's rate less
        the foreign rate.

    Examples
    --------
    >>> import nestpy
    >>> market = nestpy.Market(0.06, {"GBP": nestpy.FX(1.56, 0.12, foreign_rate=0.08)})
    >>> call = nestpy.Position(nestpy.instruments.European("GBP", "call", 1.6, 0.5))
    >>> round(nestpy.Portfolio([call], market, 10 / 252).present_value, 6)
    0.029099
    """

    spot: float
    volatility: float
    foreign_rate: float
    drift: float | None = None
    _: KW_ONLY
    implied_vol_of_vol: float = 0.0
    implied_vol_correlation: float = 0.0

    def __post_init__(self) -> None:
        rate = fields.fraction("foreign_rate", self.foreign_rate, 1.0)
        fields.store(self, foreign_rate=rate, dividend=rate)
        clean_growth(self)
        super().__post_init__()

    @property
    def _total_drift(self) -> float | None:
        return None if self.drift is None else self.drift + self.foreign_rate


def currency_of(process: Any) -> str | None:
    return getattr(process, "currency", None)
