"""Merton's jump diffusion."""

import math
from dataclasses import KW_ONLY, dataclass, replace
from statistics import NormalDist

import numpy as np

from nestpy._base import fields
from nestpy._market.laws import Law, Lognormal
from nestpy._market.process import (
    Process,
    State,
    Step,
    View,
    checked_volatility,
    clean_growth,
    is_too_wide,
)
from nestpy._market.processes.gbm import GBM
from nestpy._tracing.values import Value, weighted_sum

_NEGLIGIBLE = 1e-13  # The chance of more jumps than are allowed for.
_MOST_INTENSITY = 252.0
_JUMPS_A_STEP, _JUMPS_A_MONITORED_STEP, _FEWEST_MONITORED_STEPS = 2.0, 0.1, 32


@dataclass(frozen=True)
class Merton(Process):
    """An asset that diffuses like `GBM` and also jumps (Merton, 1976).

    At the times of a Poisson process the log price moves by a normal amount. The drift allows
    for the jumps, which have the same law in the real and the risk-neutral world. The market's
    correlation is that of the diffusions: each asset jumps alone.

    Parameters
    ----------
    spot, volatility, drift, dividend, currency
        As for `GBM`.
    jump_intensity : float
        The mean number of jumps in a year.
    jump_mean, jump_volatility : float
        The mean and standard deviation of a jump in the log price.

    Examples
    --------
    >>> import nestpy
    >>> nestpy.Merton(100, 0.2, jump_intensity=0.5, jump_mean=-0.1, jump_volatility=0.15).spot
    100.0
    """

    spot: float
    volatility: float
    jump_intensity: float
    jump_mean: float
    jump_volatility: float
    drift: float | None = None
    dividend: float = 0.0
    _: KW_ONLY
    currency: str | None = None

    def __post_init__(self) -> None:
        clean_growth(self)
        intensity = fields.non_negative("jump_intensity", self.jump_intensity)
        if intensity > _MOST_INTENSITY:
            raise fields.FieldError(
                "jump_intensity", f"is {intensity:g} a year, over one a day; use more volatility"
            )
        fields.store(
            self,
            volatility=checked_volatility("volatility", self.volatility, 5.0),
            jump_intensity=intensity,
            jump_mean=fields.fraction("jump_mean", self.jump_mean, 3.0),
            jump_volatility=checked_volatility("jump_volatility", self.jump_volatility, 2.0),
        )

    def step(self, state: State, step: Step) -> State:
        """Exact at its end. For a barrier, the step's jumps come after its diffusion."""
        chances, z = _poisson(self.jump_intensity * step.length), step.normal()
        more = np.cumsum(chances[:0:-1])  # Of more than k jumps, from the largest k down.
        passed = [z > -NormalDist().inv_cdf(chance) for chance in more.tolist()]
        count = weighted_sum([1.0] * len(passed), passed)
        jump = self.jump_mean * count + self.jump_volatility * np.sqrt(count) * step.normal()
        variance = self.volatility**2 * step.length
        step.diffuses(variance, jump=jump)
        drift = step.growth(self.drift) - (self.dividend + self._jump_growth) * step.length
        move = math.sqrt(variance) * step.shocks[0] + (drift - variance / 2)
        return {"log_return": state["log_return"] + move + jump}

    def longest_step(self, span: float, monitored: bool) -> float:
        if not self.jump_intensity:
            return math.inf
        if monitored:
            return min(
                _JUMPS_A_MONITORED_STEP / self.jump_intensity, span / _FEWEST_MONITORED_STEPS
            )
        return _JUMPS_A_STEP / self.jump_intensity

    def law(self, paths: View, name: str, maturity: float) -> Law | None:
        """Lognormal for each number of jumps."""
        plain = GBM(self.spot, self.volatility, dividend=self.dividend).law(paths, name, maturity)
        if not isinstance(plain, Lognormal) or not self.jump_intensity:
            return plain
        # Calls weigh the counts by the price that they lead to.
        mean = self.jump_intensity * plain.time
        most = len(_poisson(max(mean, mean + self._jump_growth * plain.time)))
        parts = [
            replace(
                plain,
                drift=plain.drift - self._jump_growth + count * self.jump_mean / plain.time,
                volatility=(plain.volatility**2 + count * self.jump_volatility**2 / plain.time)
                ** 0.5,
            )
            for count in range(most)
        ]
        return _Mixture(_poisson(mean, most), parts)

    def lacks_moment(self, span: float, power: int) -> bool:
        rises = self.jump_volatility**2 + max(self.jump_mean, 0.0) ** 2
        return is_too_wide((self.volatility**2 + self.jump_intensity * rises) * span, power)

    @property
    def _jump_growth(self) -> float:
        return self.jump_intensity * math.expm1(self.jump_mean + self.jump_volatility**2 / 2)


@dataclass(frozen=True)
class _Mixture(Law):
    chances: list[float]
    parts: list[Lognormal]

    def beyond(self, shares: float, cash: Value, side: int, level: Value) -> Value:
        return weighted_sum(self.chances, [p.beyond(shares, cash, side, level) for p in self.parts])


def _poisson(mean: float, least: int = 1) -> list[float]:
    """The chances of 0, 1, 2, ... jumps, for as long as they matter."""
    chances = [math.exp(-mean)]
    while mean and (len(chances) < max(least, mean + 1) or chances[-1] > _NEGLIGIBLE):
        count = len(chances)
        chances.append(math.exp(count * math.log(mean) - mean - math.lgamma(count + 1)))
    return chances
