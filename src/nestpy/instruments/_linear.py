"""Shares and forwards."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from nestpy._base import fields
from nestpy._base.kinds import Years
from nestpy._market.paths import Paths
from nestpy._tracing.values import Value
from nestpy.instruments._instrument import (
    Cashflows,
    Instrument,
)


@dataclass(frozen=True)
class Stock(Instrument):
    """One share, with its dividends reinvested in it up to the horizon.

    Examples
    --------
    >>> Stock("ACME")
    Stock(underlying='ACME')
    """

    underlying: str

    _is_linear = _is_share = True
    _aliases = (
        "etf",
        "equity",
        "equities",
        "share",
        "shares",
        "stocks",
        "stk",
        "commonstock",
        "adr",
    )

    def __post_init__(self) -> None:
        fields.name("underlying", self.underlying)

    def cashflows(self, paths: Paths) -> Cashflows:
        dividend = getattr(paths.process(self.underlying), "dividend", 0.0)
        yield paths.now, paths.price(self.underlying, paths.now) * math.exp(dividend * paths.now)


@dataclass(frozen=True)
class Forward(Instrument):
    """Pays S - strike.

    Examples
    --------
    >>> Forward("ACME", strike=102, maturity=0.5).strike
    102.0
    """

    underlying: str
    strike: float
    maturity: Years

    _is_linear = True
    _levels = ("strike",)

    def __post_init__(self) -> None:
        fields.store(
            self,
            underlying=fields.name("underlying", self.underlying),
            strike=fields.non_negative("strike", self.strike),
            maturity=fields.years("maturity", self.maturity),
        )

    def cashflows(self, paths: Paths) -> Cashflows:
        heavy = paths.lacks_moment(self.underlying, self.maturity, 4)
        price = (paths.forward if heavy else paths.price)(self.underlying, self.maturity)
        yield self.maturity, price - self.strike

    def formula(self, paths: Paths) -> Value | None:
        forward = paths.forward(self.underlying, self.maturity)
        return (forward - self.strike) * paths.bond(paths.now, self.maturity)

    def lacks_variance(self, heavy: Sequence[bool]) -> bool:
        return False
