"""The market as an instrument sees it."""

import math
from typing import Any

import numpy as np

from nestpy._market.laws import Law
from nestpy._market.process import RATE, Rate, State
from nestpy._market.processes.gbm import currency_of
from nestpy._market.stretch import Stretch, snap
from nestpy._tracing.values import Value

_TOUCHING = 1e-12  # A price this near a barrier is on it.


class Paths:
    """Whole paths from today: the scenario up to `now`, and an inner sample after it.

    Each method returns a value on a path, which takes the arithmetic of a NumPy array. It is a
    plain number where every path agrees. Times are in years from today.

    Attributes
    ----------
    market : Market
    rate : Rate
    now : float
        When the instrument is being valued: 0, or the horizon.
    closed_forms : bool
        False under ``pricing="simulate"``.

    Examples
    --------
    See `nestpy.instruments.Instrument`.
    """

    def __init__(self, stretch: Stretch, closed_forms: bool) -> None:
        self.market, self.now, self.closed_forms = stretch.market, stretch.start, closed_forms
        self.rate: Rate = stretch._rate
        self._stretch, self._owner = stretch, stretch.graph.owner

    @property
    def historical(self) -> bool:
        """Whether the market came to `now` by given returns, which may be of any size."""
        return self._stretch._before is not None and self._stretch._before._history is not None

    def process(self, name: str) -> Any:
        """The market's asset of this name."""
        if name not in self.market.assets:
            raise ValueError(f"{name!r} is not in the market; add it to the market's assets")
        return self.market.assets[name]

    def is_past(self, time: float) -> bool:
        """Whether ``time`` is `now` or before, give or take rounding."""
        return snap(time) <= self.now

    def state(self, name: str, time: float) -> State:
        """An asset's state, as its process names it."""
        self.process(name)
        return self._stretch.state(name, _checked(time))

    def price(self, name: str, time: float) -> Value:
        """An asset's price."""
        self.process(name)
        return self._stretch.price(name, _checked(time))

    def maximum(self, name: str, time: float) -> Value:
        """The highest price from today to ``time``, monitored continuously."""
        return self.process(name).spot * np.exp(self._stretch.reach(name, 1, _checked(time)))

    def minimum(self, name: str, time: float) -> Value:
        """The lowest price from today to ``time``, monitored continuously."""
        return self.process(name).spot * np.exp(-self._stretch.reach(name, -1, _checked(time)))

    def survival(self, name: str, side: int, barrier: float, time: float) -> Value:
        """The chance that the price stays below (``side`` 1) or above (-1) a barrier to ``time``.

        Up to `now` it is 0 or 1. After that it is conditional on the path's dates, which removes
        noise: use it as a weight, and not together with another barrier or an extreme.
        """
        return self._stretch.survival(name, side, self._level(name, side, barrier), _checked(time))

    def touch(self, name: str, side: int, barrier: float, time: float) -> Value:
        """What 1, paid when that barrier is first reached, has grown to by ``time``; or 0."""
        level = self._level(name, side, barrier)
        paid = self._stretch.touch(name, side, level, _checked(time))
        return paid / np.exp(self._stretch.log_discount(snap(time), name))

    def discount(self, time: float) -> Value:
        """The discount factor along the path, from ``time`` back to today."""
        return np.exp(self._stretch.log_discount(_checked(time)))

    def rate_state(self, time: float) -> State:
        """The rate's state, as its process names it."""
        return self._stretch.state(RATE, _checked(time) if self.rate.factors else 0.0)

    def bond(self, time: float, maturity: float) -> Value:
        """The value at ``time`` of 1 paid at ``maturity``."""
        return self.rate.bond(self.rate_state(time), snap(time), snap(maturity))

    def law(self, name: str, maturity: float) -> Law | None:
        """The distribution of the price at a ``maturity`` after `now`, if the process knows it."""
        if not self.closed_forms or self.is_past(maturity) or self._is_quanto(name):
            return None
        return self.process(name).law(self, name, snap(maturity))

    def forward(self, name: str, time: float) -> Value:
        """The forward price at `now`, or the price itself at a time that is past."""
        if self.is_past(time):
            return self.price(name, time)
        if self._is_quanto(name):
            raise ValueError(f"{name!r} has no known forward price outside its own currency")
        kept = math.exp(-getattr(self.process(name), "dividend", 0.0) * (snap(time) - self.now))
        return self.price(name, self.now) * kept / self.bond(self.now, time)

    def lacks_moment(self, name: str, time: float, power: int) -> bool:
        """Whether samples of the price at ``time`` miss much of E[price ** power]."""
        return not self.is_past(time) and self.process(name).lacks_moment(time - self.now, power)

    def _is_quanto(self, name: str) -> bool:
        return currency_of(self.process(name)) is not None

    def _level(self, name: str, side: int, barrier: float) -> float:
        if side not in (1, -1):
            raise ValueError(f"side must be 1 for an upper barrier or -1 for a lower, not {side!r}")
        return side * math.log(barrier / self.process(name).spot) - _TOUCHING


def _checked(time: float) -> float:
    if isinstance(time, str) or not 0 <= (time := snap(time)) < math.inf:
        raise ValueError(f"a time on a path must be in years from today, 0 or more, not {time!r}")
    return time
