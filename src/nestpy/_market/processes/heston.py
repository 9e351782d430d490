"""Heston's stochastic variance."""

import functools
import math
from dataclasses import KW_ONLY, dataclass

from nestcore.book.heston import heston_step
from nestpy._base import fields
from nestpy._base.fields import FieldError
from nestpy._market.process import (
    Process,
    State,
    Step,
    checked_volatility,
    clean_growth,
    is_too_wide,
)
from nestpy._tracing.values import call_kernel

_LEAST_VOL_OF_VOL = 1e-6  # The scheme divides by it.
_FEWEST_STEPS = 8  # On a path, unless they would be below the next.
_SHORT_STEP = 0.01
_STEPS_A_YEAR = 24
_MOST_STEPS_A_YEAR = 512
_BRIDGE_REFINEMENT = 2


@dataclass(frozen=True)
class Heston(Process):
    """An asset with the stochastic variance v of Heston (1993).

    dS / S = (drift - dividend) dt + sqrt(v) dW and
    dv = mean_reversion (long_variance - v) dt + vol_of_vol sqrt(v) dB, with the same variance
    process in the real and the risk-neutral world. The Feller condition need not hold.

    Parameters
    ----------
    spot, drift, dividend, currency
        As for `GBM`.
    variance, long_variance : float
        Today's variance and its long-run mean: 0.04 is a volatility of 20%.
    mean_reversion, vol_of_vol : float
        As in the formula. Either may be zero.
    spot_vol_correlation : float
        The correlation of W and B.

    Examples
    --------
    >>> import nestpy
    >>> nestpy.Heston(spot=205, variance=0.04, mean_reversion=1.5, long_variance=0.05,
    ...               vol_of_vol=0.6, spot_vol_correlation=-0.7).variance
    0.04
    """

    spot: float
    variance: float
    mean_reversion: float
    long_variance: float
    vol_of_vol: float
    spot_vol_correlation: float
    drift: float | None = None
    dividend: float = 0.0
    _: KW_ONLY
    currency: str | None = None

    factors = 2
    step_error = 6e-4  # The root mean square in bench/portfolio_study.py, rounded up.

    def __post_init__(self) -> None:
        clean_growth(self)
        correlation = fields.finite("spot_vol_correlation", self.spot_vol_correlation)
        if abs(correlation) > 1:
            raise FieldError("spot_vol_correlation", f"must be from -1 to 1, not {correlation:g}")
        fields.store(
            self,
            variance=checked_volatility("variance", self.variance, 4.0),
            long_variance=checked_volatility("long_variance", self.long_variance, 4.0),
            mean_reversion=fields.non_negative("mean_reversion", self.mean_reversion),
            vol_of_vol=checked_volatility("vol_of_vol", self.vol_of_vol, 10.0),
            spot_vol_correlation=correlation,
        )

    def start(self) -> State:
        return {"log_return": 0.0, "variance": self.variance}

    def step(self, state: State, step: Step) -> State:
        """Andersen's quadratic-exponential scheme, with martingale correction."""
        terms = self.mean_reversion, self.long_variance, self.vol_of_vol, self.spot_vol_correlation
        constants = _step_constants(*terms, round(step.length, 11))
        inputs = (state["variance"], *step.shocks)
        variance, move, integrated = call_kernel(heston_step, inputs, constants, 3)
        step.diffuses(integrated, skew=self.spot_vol_correlation * self.vol_of_vol * step.length)
        growth = step.growth(self.drift) - self.dividend * step.length
        return {"log_return": state["log_return"] + (move + growth), "variance": variance}

    def longest_step(self, span: float, monitored: bool) -> float:
        variance = max(self._mean_variance(span), 1e-4)
        yearly = max(_STEPS_A_YEAR, 8 * self.mean_reversion, 2 * self.vol_of_vol**2 / variance)
        yearly = max(min(yearly, _MOST_STEPS_A_YEAR), 2 * self.mean_reversion)
        return min(1 / yearly, max(span / _FEWEST_STEPS, min(span / 2, _SHORT_STEP))) / (
            _BRIDGE_REFINEMENT if monitored else 1
        )

    def lacks_moment(self, span: float, power: int) -> bool:
        too_wide = is_too_wide(self._mean_variance(span) * span, power)
        return too_wide or span >= self._explosion_time(power)

    def _mean_variance(self, span: float) -> float:
        decay = self.mean_reversion * span
        weight = -math.expm1(-decay) / decay if decay > 0 else 1.0
        return weight * self.variance + (1 - weight) * self.long_variance

    def _explosion_time(self, power: int) -> float:
        """When the moment becomes infinite (Andersen and Piterbarg, 2007, proposition 3.1)."""
        pull = self.spot_vol_correlation * self.vol_of_vol * power - self.mean_reversion
        discriminant = pull**2 - self.vol_of_vol**2 * power * (power - 1)
        root = math.sqrt(abs(discriminant))
        if discriminant < 0:
            return 2 * math.atan2(root, pull) / root
        if pull <= 0:
            return math.inf
        return 2 * math.atanh(root / pull) / root if root else 2 / pull


@functools.lru_cache(256)
def _step_constants(
    speed: float, level: float, vol_of_vol: float, rho: float, span: float
) -> tuple[float, ...]:
    noise, decay = max(vol_of_vol, _LEAST_VOL_OF_VOL), math.exp(-speed * span)
    memory = -math.expm1(-speed * span) / speed if speed > 1e-12 else span
    weight = memory / (1 + decay)  # Half the step, corrected so that the mean is exact.
    tilt = rho / noise * (1 + speed * weight) - rho**2 * weight / 2
    fixed, inflow = level * max(span - 2 * weight, 0.0), level * speed * memory
    spreads = noise**2 * decay * memory, noise**2 * inflow * memory / 2
    return rho, tilt, weight, fixed, decay, inflow, *spreads
