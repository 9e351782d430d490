"""Bonds, swaps, caps and floors, each for a notional of 1."""

import itertools
import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np

from nestpy._base import checks, fields
from nestpy._base.fields import FieldError
from nestpy._base.kinds import Fraction, Start, Years
from nestpy._market.market import Market
from nestpy._market.moved_curve import MovedCurve
from nestpy._market.paths import Paths
from nestpy._market.process import RATE
from nestpy._market.processes import HullWhite
from nestpy._market.stretch import snap
from nestpy._tracing.values import Value, scaled_ndtr, weighted_sum
from nestpy.instruments._instrument import Cashflows, Instrument

SwapType = Literal["payer", "receiver"]
Period = tuple[float, float]

SLACK = 4 / 365  # How far a calendar may move a date.


class OnRates(Instrument, register=False):
    _usual_years = 100.0

    def _notional(self, market: Market) -> float:
        return 1.0


class _Periodic(OnRates):
    """Periods counted back from the maturity, so that only the first may be short."""

    start: Any
    maturity: float
    frequency: int

    def _clean_dates(self) -> None:
        fields.store(
            self,
            maturity=fields.years("maturity", self.maturity),
            frequency=fields.whole("frequency", self.frequency, 1, 12),
        )
        if self.start is not None:
            fields.store(self, start=fields.years("start", self.start, past=True))
            if snap(self.start) >= snap(self.maturity):
                raise FieldError("start", f"must be before the maturity, {self.maturity:g}")

    @cached_property
    def _periods(self) -> list[Period]:
        """Those that are still to be paid."""
        length = 1 / self.frequency
        start = self.start
        if start is None:
            start = self.maturity - length * max(math.ceil(snap(self.maturity / length)), 1)
        span = self.maturity - start
        count = round(span / length)
        # Between dates, leap days and holidays leave a few days over, which are no period.
        if count and abs(span - count * length) <= SLACK + span / 1461:
            length = span / count
        else:
            count = math.ceil(span / length)
        dates = map(snap, [start, *(self.maturity - k * length for k in reversed(range(count)))])
        periods = list(itertools.pairwise(dates))
        return [period for period in periods if period[1] > 0] or periods[-1:]

    def _left(self, paths: Paths) -> list[Period]:
        return [period for period in self._periods if period[1] > paths.now]


@dataclass(frozen=True)
class Bond(_Periodic):
    """Pays `coupon` a year, in `frequency` parts, and 1 at the maturity. It cannot default.

    Its price, and so its mark, includes accrued interest.

    Parameters
    ----------
    start : float, optional
        When interest began to accrue, negative if that is past. By default every coupon is whole.

    Examples
    --------
    >>> Bond(coupon=0.05, maturity=10, frequency=2)
    Bond(coupon=0.05, maturity=10.0, frequency=2, start=None)
    """

    coupon: Fraction
    maturity: Years
    frequency: int = 2
    start: Start | None = None

    _is_linear = True

    def __post_init__(self) -> None:
        fields.store(self, coupon=fields.fraction("coupon", self.coupon, 0.5))
        self._clean_dates()

    def cashflows(self, paths: Paths) -> Cashflows:
        for begin, end in self._periods:
            yield end, self.coupon * (end - begin) + (end == self._periods[-1][1])

    def formula(self, paths: Paths) -> Value:
        return _value_of(paths, paths.now, [c for c in self.cashflows(paths) if c[0] > paths.now])


class _Floating(_Periodic):
    """A simple rate L is fixed as each period begins, and paid on as it ends."""

    rate: float
    fixing: float | None
    _sign: Any  # 1 if it receives L.

    def __post_init__(self) -> None:
        if self.start is None:
            raise TypeError("start must be in years from today, not None")
        self._clean_dates()
        fields.store(self, rate=fields.fraction("rate", self.rate, 0.5))
        if self.fixing is not None:
            fields.store(self, fixing=fields.fraction("fixing", self.fixing, 0.5))
            if self.start > SLACK:
                raise FieldError("fixing", "is for a trade that has started; clear it")

    def check(self, market: Market) -> None:
        if (begin := self._periods[0][0]) < 0 and self.fixing is None:
            raise FieldError(
                "fixing", f"is needed: give the rate that was fixed {-begin * 365:.0f} days ago"
            )

    def _is_fixed(self, begin: float, time: float) -> bool:
        return begin <= time or (self.fixing is not None and begin == self._periods[0][0])

    def _payment(self, paths: Paths, begin: float, end: float) -> Value:
        if self.fixing is not None and begin == self._periods[0][0]:
            return self._sign * (self.fixing - self.rate) * (end - begin)
        return self._sign * (1 / paths.bond(begin, end) - (1 + self.rate * (end - begin)))


@dataclass(frozen=True)
class Swap(_Floating):
    """For a payer, (L - rate) times the period's length, at the end of each period.

    L is the simple rate for the period, as it stands when the period begins.

    Parameters
    ----------
    swap_type : {"payer", "receiver"}
        Of the fixed rate.
    start, maturity : float
        A trade that has started has a negative start.
    frequency : int
        Periods a year, on both legs.
    fixing : float, optional
        L for the period that is running today.

    Examples
    --------
    >>> Swap("payer", rate=0.04, start=-0.25, maturity=4.75, frequency=2, fixing=0.038).start
    -0.25
    """

    swap_type: SwapType
    rate: Fraction
    start: Start
    maturity: Years
    frequency: int = 1
    fixing: Fraction | None = None

    _is_linear = True

    def __post_init__(self) -> None:
        kind = fields.choice("swap_type", self.swap_type, ("payer", "receiver"))
        fields.store(self, swap_type=kind)
        super().__post_init__()

    def cashflows(self, paths: Paths) -> Cashflows:
        for begin, end in self._periods:
            yield end, self._payment(paths, begin, end)

    def formula(self, paths: Paths) -> Value:
        return self._worth(paths, paths.now, self._left(paths))

    def _worth(self, paths: Paths, time: float, periods: list[Period]) -> Value:
        known = 0.0
        if periods and self._is_fixed(periods[0][0], time):
            (begin, end), *periods = periods
            known = self._payment(paths, begin, end) * paths.bond(time, end)
        return known + _value_of(paths, time, self._as_bonds(periods))

    def _from(self, time: float) -> list[Period]:
        return [period for period in self._periods if period[0] >= time]

    @property
    def _sign(self) -> int:
        return 1 if self.swap_type == "payer" else -1

    def _as_bonds(self, periods: list[Period]) -> list[tuple[float, float]]:
        """Fixed payments that are worth as much as these periods, until the first begins."""
        if not periods:
            return []
        flows = [
            (end, -self.rate * (end - begin) - (end == periods[-1][1])) for begin, end in periods
        ]
        return [(time, self._sign * amount) for time, amount in [(periods[0][0], 1.0), *flows]]


@dataclass(frozen=True)
class _Caplets(_Floating):
    rate: Fraction
    start: Start
    maturity: Years
    frequency: int = 1
    fixing: Fraction | None = None

    def check(self, market: Market) -> None:
        super().check(market)
        option_model(market, warn=True)

    def cashflows(self, paths: Paths) -> Cashflows:
        for begin, end in self._periods:
            yield end, np.maximum(self._payment(paths, begin, end), 0.0)

    def formula(self, paths: Paths) -> Value | None:
        """1 + L times the length is lognormal (Brigo and Mercurio, 2006, section 3.3.2)."""
        if (model := option_model(paths.market)) is None:
            return None
        now, shift, values = paths.now, paths.rate_state(paths.now).get("shift", 0.0), []
        for begin, end in self._left(paths):
            if self._is_fixed(begin, now):
                payment = np.maximum(self._payment(paths, begin, end), 0.0)
                values.append(payment * paths.bond(now, end))
                continue
            first, last = model._log_bond(shift, now, begin), model._log_bond(shift, now, end)
            if isinstance(paths.rate, MovedCurve):
                first, last = first - paths.rate.interest(begin), last - paths.rate.interest(end)
            last += math.log1p(self.rate * (end - begin))
            width = model._loading(end - begin) * math.sqrt(model._variance(begin - now))
            score = self._sign * (first - last) / max(width, 1e-14)
            values.append(self._sign * scaled_ndtr(first, score + self._sign * width / 2))
            values.append(-self._sign * scaled_ndtr(last, score - self._sign * width / 2))
        return weighted_sum([1.0] * len(values), values)


class Cap(_Caplets):
    """Pays max(L - rate, 0) times the period's length, for every period of a `Swap` of its terms.

    Examples
    --------
    >>> Cap(rate=0.04, start=1, maturity=6, frequency=1)
    Cap(rate=0.04, start=1.0, maturity=6.0, frequency=1, fixing=None)
    """

    _sign = 1


class Floor(_Caplets):
    """Pays max(rate - L, 0) times the period's length, for every period of a `Swap` of its terms.

    Examples
    --------
    >>> Floor(rate=-0.005, start=1, maturity=6, frequency=4).rate
    -0.005
    """

    _sign = -1


def _value_of(paths: Paths, time: float, flows: list[tuple[float, float]]) -> Value:
    state = paths.rate_state(time)
    bonds = [paths.rate.bond(state, time, date) for date, _ in flows]
    return weighted_sum([amount for _, amount in flows], bonds)


def option_model(market: Market, warn: bool = False) -> Any:
    """The rate if it is a `HullWhite`, or else None. A fixed curve is one with no volatility."""
    rate = market._processes[RATE]
    if rate.factors:
        return rate if type(rate).step is HullWhite.step else None
    if warn:
        checks.warn(
            "The market's rate has no volatility, so caps, floors and swaptions have neither time "
            "value nor risk. Give the market a nestpy.HullWhite as its rate."
        )
    return HullWhite(rate, 0.0, 0.0)
