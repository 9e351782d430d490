"""Options on an extreme."""

import functools
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np

from nestpy._base import fields
from nestpy._base.fields import FieldError
from nestpy._base.kinds import Years
from nestpy._market.laws import Lognormal
from nestpy._market.market import Market
from nestpy._market.paths import Paths
from nestpy._tracing.values import Value
from nestpy.instruments._instrument import Cashflows, Instrument, OptionType, clean_option


@dataclass(frozen=True)
class Lookback(Instrument):
    """An option on the continuously monitored maximum or minimum of the price.

    Parameters
    ----------
    strike : float, optional
        With a strike, a call pays max(maximum - strike, 0) and a put max(strike - minimum, 0).
        Without, a call pays S - minimum and a put maximum - S.
    extreme : float, optional
        Whichever of the maximum and minimum the payoff uses, as seen up to today.
        By default today's spot.

    Examples
    --------
    >>> Lookback("ACME", "put", maturity=0.5, extreme=112).strike is None
    True
    """

    underlying: str
    option_type: OptionType
    strike: float | None = None
    _: KW_ONLY
    maturity: Years
    extreme: float | None = None

    _levels = ("strike", "extreme")

    def __post_init__(self) -> None:
        fields.name("underlying", self.underlying)
        clean_option(self)
        for field in ("strike", "extreme"):
            if getattr(self, field) is not None:
                fields.store(self, **{field: fields.positive(field, getattr(self, field))})

    def cashflows(self, paths: Paths) -> Cashflows:
        other = self.strike or paths.price(self.underlying, self.maturity)
        yield self.maturity, self._side * (self._extreme_by(paths, self.maturity) - other)

    def formula(self, paths: Paths) -> Value | None:
        """Conze and Viswanathan (1991)."""
        law = paths.law(self.underlying, self.maturity)
        if not isinstance(law, Lognormal) or law.rate is None:
            return None
        extreme = law.extreme(self._side, np.log(self._extreme_by(paths, paths.now)))
        bond = paths.bond(paths.now, self.maturity)
        return self._side * (extreme - (self.strike or law.mean)) * bond

    def check(self, market: Market) -> None:
        super().check(market)
        spot = self._level_today(market)[1]
        if self.extreme is not None and self._side * (self.extreme - spot) < 0:
            raise FieldError(
                "extreme",
                f"is the {'maximum' if self._side > 0 else 'minimum'} up to today, so it cannot be "
                f"{self.extreme:g} with the spot at {spot:g}",
            )

    def lacks_variance(self, heavy: Sequence[bool]) -> bool:
        return heavy[0] and (self._side > 0 or self.strike is None)

    @property
    def _side(self) -> int:
        """1 if it follows the maximum, and -1 for the minimum."""
        return 1 if (self.option_type == "call") == (self.strike is not None) else -1

    def _extreme_by(self, paths: Paths, time: float) -> Value:
        """With the strike taken in, as the payoff is zero until the extreme passes it."""
        seen, pick = (paths.maximum, np.maximum) if self._side > 0 else (paths.minimum, np.minimum)
        known = [level for level in (self.extreme, self.strike) if level]
        return functools.reduce(pick, known, seen(self.underlying, time))
