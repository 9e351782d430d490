"""A fixed term structure of interest rates."""

import bisect
import math
from collections.abc import Sequence
from dataclasses import dataclass

import scipy

from nestpy._base import fields
from nestpy._base.fields import FieldError
from nestpy._base.kinds import Fractions, Times
from nestpy._market.process import Rate, State


@dataclass(frozen=True)
class ZeroCurve(Rate):
    """Zero rates z, so that 1 paid at t is worth exp(-z(t) t). Alone, it carries no risk.

    Parameters
    ----------
    times : sequence of float
        In years, rising.
    rates : sequence of float
        Continuously compounded. They are linear between the times, and flat outside them.

    Examples
    --------
    >>> round(ZeroCurve(times=[1, 5], rates=[0.04, 0.05]).discount(3), 6)
    0.873716
    """

    times: Times
    rates: Fractions

    def __post_init__(self) -> None:
        times = fields.rising_times("times", self.times)
        fields.store(self, times=times, rates=_one_each("rates", self.rates, times))

    @classmethod
    def from_par_yields(cls, times: Times, yields: Fractions, frequency: int = 2) -> "ZeroCurve":
        """The curve on which a bond of each maturity, with its yield as coupon, is worth 1.

        Coupons are paid ``frequency`` times a year, and a short first one is pro rata.

        Examples
        --------
        >>> round(ZeroCurve.from_par_yields([1, 2], [0.04, 0.05], frequency=1).discount(2), 6)
        0.906593
        """
        times, rates = fields.rising_times("times", times), list[float]()
        frequency = fields.whole("frequency", frequency, 1, 12)
        fields.positive("times", times[0])

        def premium(rate: float, coupon: float, dates: list[float]) -> float:
            curve = cls(times[: len(rates) + 1], [*rates, rate])
            coupons = sum(min(date, 1 / frequency) * curve.discount(date) for date in dates)
            return coupon * coupons + curve.discount(dates[0]) - 1

        for time, coupon in zip(times, _one_each("yields", yields, times), strict=True):
            bond = coupon, [time - k / frequency for k in range(math.ceil(time * frequency))]
            if not premium(-0.5, *bond) > 0 > premium(0.99, *bond):
                raise FieldError("yields", f"fit no curve at {time:g} years; check {coupon:g}")
            rates.append(scipy.optimize.brentq(premium, -0.5, 0.99, bond, xtol=1e-15))
        return cls(times, rates)

    @classmethod
    def from_terms(
        cls,
        times: Times,
        rates: Fractions | None = None,
        yields: Fractions | None = None,
        frequency: int | None = None,
    ) -> "ZeroCurve":
        """From a market file's keys: zero ``rates``, or par ``yields`` and their ``frequency``."""
        if rates is None and yields is not None:
            return cls.from_par_yields(times, yields, 2 if frequency is None else frequency)
        if rates is None or yields is not None:
            raise FieldError("rates", "or else par yields must be given, and not both")
        if frequency is not None:
            raise FieldError("frequency", "is for par yields; zero rates compound continuously")
        return cls(times, rates)

    def discount(self, time: float) -> float:
        """Today's value of 1 paid at ``time``."""
        times, rates, k = self.times, self.rates, bisect.bisect(self.times, time)
        rate = rates[max(k - 1, 0)]
        if 0 < k < len(times):
            rate += (rates[k] - rate) * (time - times[k - 1]) / (times[k] - times[k - 1])
        return math.exp(-rate * time)

    def bond(self, state: State, time: float, maturity: float) -> float:
        return self.discount(maturity) / self.discount(time)


def _one_each(field: str, rates: Sequence[float], times: Sequence[float]) -> tuple[float, ...]:
    if len(rates := fields.sequence(field, rates)) != len(times):
        raise FieldError(field, f"has {len(rates)} values; give one for each of {len(times)} times")
    return tuple(fields.fraction(field, rate, 1.0) for rate in rates)
