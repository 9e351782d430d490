"""A user's payoff that runs as NumPy."""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from nestpy._base import fields
from nestpy._market.market import Market
from nestpy._market.paths import Paths
from nestpy._tracing.values import apply
from nestpy.instruments._instrument import (
    Cashflows,
    Instrument,
    underlyings_of,
)


@dataclass(frozen=True)
class PathPayoff(Instrument, register=False):
    """A payoff of your own on the prices at given times, paid at the last of them.

    Parameters
    ----------
    underlyings : str or sequence of str
        One asset's name, or a list of names.
    payoff : callable
        A NumPy function from many paths to one amount for each. It gets the shape
        (paths, times) for one name, and (paths, times, assets) for a list.
    times : sequence of float
        When the prices are observed, in rising order. Time 0 gives today's spot.

    Examples
    --------
    >>> def forward_start(prices):
    ...     return np.maximum(prices[:, 1] - prices[:, 0], 0)
    >>> PathPayoff("ACME", forward_start, times=[0.5, 1]).maturity
    1.0
    """

    underlyings: str | Sequence[str]
    payoff: Callable[[np.ndarray], np.ndarray]
    times: Sequence[float]

    _usual_years = math.inf

    def __post_init__(self) -> None:
        check = fields.name if isinstance(self.underlyings, str) else fields.names
        if not callable(self.payoff):
            raise TypeError(f"payoff must be a function of an array of paths, not {self.payoff!r}")
        fields.store(
            self,
            underlyings=check("underlyings", self.underlyings),
            times=fields.rising_times("times", self.times),
        )

    @property
    def maturity(self) -> float:
        """The last of the times."""
        return self.times[-1]

    def cashflows(self, paths: Paths) -> Cashflows:
        prices = [paths.price(name, time) for time in self.times for name in underlyings_of(self)]
        yield self.maturity, apply(functools.partial(self._amounts, paths._owner), *prices)

    def _notional(self, market: Market) -> float:
        return 0.0

    def _amounts(self, label: str, *columns: np.ndarray) -> np.ndarray:
        prices = np.array(columns).T
        if not isinstance(self.underlyings, str):
            prices = prices.reshape(len(prices), len(self.times), -1)
        amounts = np.asarray(self.payoff(prices))
        if amounts.shape != prices.shape[:1] or amounts.dtype.kind not in "biuf":
            raise ValueError(
                f"the payoff of {label} got prices of shape {prices.shape} and must return "
                f"one number for each path, not {amounts.dtype} of shape {amounts.shape}. "
                "Index it as prices[:, -1], and reduce with axis=1"
            )
        if not np.isfinite(amounts).all():
            bad = np.argmin(np.isfinite(amounts))
            raise ValueError(f"the payoff of {label} is {amounts[bad]} on the path {prices[bad]}")
        return amounts
