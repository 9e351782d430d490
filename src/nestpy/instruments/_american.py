"""Options that may be exercised early."""

import math
import typing
from collections.abc import Iterator, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Literal

import numpy as np

from nestpy._base import fields
from nestpy._base.fields import FieldError
from nestpy._base.kinds import Times, Years
from nestpy._market.laws import Lognormal
from nestpy._market.market import Market
from nestpy._market.paths import Paths
from nestpy._market.processes.gbm import Diffusion, currency_of
from nestpy._market.stretch import snap
from nestpy._tracing.values import Value
from nestpy.instruments._instrument import (
    Cashflows,
    Instrument,
    OptionType,
    clean_option,
    sign_of,
    underlyings_of,
)
from nestpy.instruments._lattice import Lattice
from nestpy.instruments._regression import fit_rule

Ranking = Literal["best", "worst", "average"]

_DAYS, _FEWEST_DATES, _MOST_DATES = 252, 32, 256  # For an American's dates on a simulated path.
_MOST_FITTED_DATES = 100
_RANKED = 3  # The prices that a regression sees.
_LONGEST_ON_A_CURVE = 2.0  # Years up to which a random rate hardly changes the premium.


@dataclass(frozen=True)
class _Exercisable(Instrument):
    underlying: str | Sequence[str]
    option_type: OptionType
    strike: float
    maturity: Years
    _: KW_ONLY
    on: Ranking = "best"

    _levels = ("strike",)

    def __post_init__(self) -> None:
        clean_option(self)
        names = [self.underlying] if isinstance(self.underlying, str) else self.underlying
        names = fields.names("underlying", names)
        fields.store(
            self,
            underlying=names if len(names) > 1 else names[0],
            strike=fields.positive("strike", self.strike),
            on=fields.choice("on", self.on, typing.get_args(Ranking)),
        )

    def cashflows(self, paths: Paths) -> Cashflows:
        """The payoff at the first date on which the holder's rule says to exercise."""
        lattice, alive = self._lattice(paths), 1.0
        law = lattice and paths.law(lattice.name, self.maturity)
        dates = self._dates(paths, bool(lattice), bool(law))
        for time, payoff, wanted in self._choices(paths, lattice, dates):
            used = alive * (wanted * 1.0)
            yield time, used * payoff
            alive = alive - used
        if lattice and isinstance(law, Lognormal):
            yield paths.now, alive * lattice.value(paths, law)
        else:
            yield self.maturity, alive * self._observe(paths, self.maturity)[0]

    def check(self, market: Market) -> None:
        super().check(market)
        if len({currency_of(market.assets[name]) for name in self._names}) > 1:
            raise FieldError("underlying", "has prices in several currencies; use one")

    def lacks_variance(self, heavy: Sequence[bool]) -> bool:
        return sign_of(self) > 0 and any(heavy)

    @property
    def _names(self) -> tuple[str, ...]:
        return underlyings_of(self)

    @property
    def _schedule(self) -> list[float] | None:
        """The exercise dates, or None for any time."""
        return None

    def _lattice(self, paths: Paths) -> Lattice | None:
        name = self._names[0]
        if len(self._names) > 1 or type(paths.process(name)).law is not Diffusion.law:
            return None
        if paths.rate.factors and self.maturity > _LONGEST_ON_A_CURVE:
            return None
        return Lattice(name, sign_of(self), self.strike, snap(self.maturity), self._schedule)

    def _dates(self, paths: Paths, lattice: bool, formula: bool) -> list[float]:
        """The dates before the maturity on which a path is examined."""
        end = paths.now if formula else snap(self.maturity)
        if (dates := self._schedule) is None:
            count = math.ceil(_DAYS * end - 1e-6)
            count = min(max(count, 0 if formula else _FEWEST_DATES), _MOST_DATES)
            count = count if lattice else min(count, _MOST_FITTED_DATES)
            dates = [snap(end * k / count) for k in range(count)]
            if lattice and paths.historical:  # A historical return says nothing of the days within.
                dates = [time for time in dates if time >= paths.now]
        return [time for time in dates if time < end]

    def _choices(
        self, paths: Paths, lattice: Lattice | None, dates: list[float]
    ) -> Iterator[tuple[float, Value, Value]]:
        """Each date, its payoff, and whether to take it."""
        if lattice and dates:
            for time, (low, high) in zip(dates, lattice.regions(paths, dates), strict=True):
                if low < math.inf:
                    move, payoff = paths.state(lattice.name, time), self._observe(paths, time)[0]
                    inside = payoff > 0
                    inside = inside & (move["log_return"] > low) if low > -math.inf else inside
                    inside = inside & (move["log_return"] < high) if high < math.inf else inside
                    yield time, payoff, inside
        elif dates:
            rule = fit_rule(self, paths.market, (*dates, snap(self.maturity)))
            for time, gain in zip(dates, rule, strict=True):
                if gain and not (paths.historical and self._schedule is None and time < paths.now):
                    payoff, features = self._observe(paths, time)
                    yield time, payoff, (payoff > 0) & (gain(features) < 0)

    def _observe(self, paths: Paths, time: float) -> tuple[Value, list[Value]]:
        """The payoff, and what the value of waiting depends on, the most telling first."""
        prices = [paths.price(name, time) / self.strike for name in self._names]
        if self.on == "average":
            prices = [sum(prices) / len(prices), *prices[1:_RANKED]]
        else:
            first, second = (np.maximum, np.minimum)[:: 1 if self.on == "best" else -1]
            for k in range(min(len(prices), _RANKED)):
                for j in range(k + 1, len(prices)):
                    prices[k], prices[j] = first(prices[k], prices[j]), second(prices[k], prices[j])
        states = [*(paths.state(name, time) for name in self._names)]
        states += [paths.rate_state(time)] if paths.rate.factors else []
        others = [x for own in states for key, x in own.items() if not key.startswith("log_")]
        payoff = np.maximum(sign_of(self) * (prices[0] - 1.0), 0.0) * self.strike
        return payoff, prices[:_RANKED] + others


@dataclass(frozen=True)
class American(_Exercisable):
    """Pays max(w (S - strike), 0) when the holder chooses, from today up to the maturity.

    One `GBM` or `FX` is priced on a lattice, and anything else by the method of Longstaff and
    Schwartz (2001). Exercise before the horizon pays cash; see docs/options.md.

    Parameters
    ----------
    underlying : str or sequence of str
    on : {"best", "worst", "average"}
        With several assets, S is the highest of their prices, the lowest or the mean.

    Examples
    --------
    >>> import nestpy
    >>> market = nestpy.Market(0.06, {"ACME": nestpy.GBM(36, 0.2)})
    >>> put = nestpy.Position(American("ACME", "put", strike=40, maturity=1))
    >>> round(nestpy.Portfolio([put], market, 10 / 252).present_value, 3)
    4.487
    """


@dataclass(frozen=True)
class Bermudan(_Exercisable):
    """As `American`, but only on certain dates.

    Parameters
    ----------
    exercises : int or sequence of float
        Times that end at the maturity, or their number n for maturity / n, ..., maturity.

    Examples
    --------
    >>> Bermudan(["ACME", "BOLT"], "call", strike=100, maturity=3, exercises=9).on
    'best'
    """

    exercises: int | Times

    def __post_init__(self) -> None:
        super().__post_init__()
        fields.store(self, exercises=fields.schedule("exercises", self.exercises, self.maturity))

    @property
    def _schedule(self) -> list[float]:
        return [snap(time) for time in fields.times_of(self.exercises, self.maturity)]
