"""Cliquet options."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np

from nestpy._base import fields
from nestpy._base.fields import FieldError
from nestpy._base.kinds import Fraction, Times, Years
from nestpy._market.market import Market
from nestpy._market.paths import Paths
from nestpy._tracing.values import Value
from nestpy.instruments._instrument import Cashflows, Instrument


@dataclass(frozen=True)
class Cliquet(Instrument):
    """Pays the sum of the returns between resets, for a notional of 1.

    Each return is kept between `local_floor` and `local_cap`, and the sum between `global_floor`
    and `global_cap`. A limit of None does not apply.

    Parameters
    ----------
    resets : int or sequence of float
        Those still to come: their times, of which the last is the maturity, or their number if
        they are evenly spaced.
    reference : float, optional
        The price at the last reset. By default today's spot.
    accrued : float
        The sum of the limited returns up to that reset.

    Examples
    --------
    >>> Cliquet("ACME", maturity=1, resets=12, local_floor=-0.02, local_cap=0.02).global_floor
    0.0
    """

    underlying: str
    maturity: Years
    resets: int | Times
    _: KW_ONLY
    local_floor: Fraction | None = None
    local_cap: Fraction | None = None
    global_floor: Fraction | None = 0.0
    global_cap: Fraction | None = None
    reference: float | None = None
    accrued: Fraction = 0.0

    _levels = ("reference",)

    def __post_init__(self) -> None:
        maturity = fields.years("maturity", self.maturity)
        fields.store(
            self,
            underlying=fields.name("underlying", self.underlying),
            maturity=maturity,
            resets=fields.schedule("resets", self.resets, maturity),
            accrued=fields.fraction("accrued", self.accrued, 10.0),
        )
        if self.reference is not None:
            fields.store(self, reference=fields.positive("reference", self.reference))
        for scope, limit in (("local", 2.0), ("global", 10.0)):
            given = {f: getattr(self, f) for f in (f"{scope}_floor", f"{scope}_cap")}
            given = {f: fields.fraction(f, x, limit) for f, x in given.items() if x is not None}
            fields.store(self, **given)
            if sorted(given.values()) != list(given.values()):
                raise FieldError(f"{scope}_cap", f"must not be below {scope}_floor")

    def cashflows(self, paths: Paths) -> Cashflows:
        total, before = self.accrued, self.reference or paths.price(self.underlying, 0.0)
        for time in fields.times_of(self.resets, self.maturity):
            price = paths.price(self.underlying, time)
            total += _limited(price / before - 1.0, self.local_floor, self.local_cap)
            before = price
        yield self.maturity, _limited(total, self.global_floor, self.global_cap)

    def lacks_variance(self, heavy: Sequence[bool]) -> bool:
        return heavy[0] and self.local_cap is None and self.global_cap is None

    def _notional(self, market: Market) -> float:
        return 1.0


def _limited(value: Value, floor: float | None, cap: float | None) -> Value:
    value = value if floor is None else np.maximum(value, floor)
    return value if cap is None else np.minimum(value, cap)
