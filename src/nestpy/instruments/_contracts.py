"""The terms of each contract, and their checks."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from nestpy._base import fields
from nestpy._base.fields import FieldError

_BARRIER_TYPES = ("up-and-out", "up-and-in", "down-and-out", "down-and-in")
_MOST_FIXINGS = 10_000


class Instrument:
    """The common base of the contracts here. For a payoff of your own, use `PathPayoff`."""


def _clean_option(option: Any) -> None:
    fields.store(
        option,
        option_type=fields.choice("option_type", option.option_type, ("call", "put")),
        maturity=fields.years("maturity", option.maturity),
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

    def __post_init__(self) -> None:
        fields.name("underlying", self.underlying)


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
    maturity: float

    def __post_init__(self) -> None:
        fields.store(
            self,
            underlying=fields.name("underlying", self.underlying),
            strike=fields.non_negative("strike", self.strike),
            maturity=fields.years("maturity", self.maturity),
        )


@dataclass(frozen=True)
class _Option(Instrument):
    underlying: str
    option_type: str
    strike: float
    maturity: float

    def __post_init__(self) -> None:
        fields.name("underlying", self.underlying)
        _clean_option(self)
        fields.store(self, strike=fields.non_negative("strike", self.strike))


@dataclass(frozen=True)
class European(_Option):
    """Pays max(w (S - strike), 0).

    Examples
    --------
    >>> European("ACME", "call", strike=100, maturity=0.5)
    European(underlying='ACME', option_type='call', strike=100.0, maturity=0.5)
    """


@dataclass(frozen=True)
class Digital(_Option):
    """Pays `payout` in cash if w (S - strike) > 0.

    Examples
    --------
    >>> Digital("ACME", "put", strike=90, maturity=0.5).payout
    1.0
    """

    payout: float = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        fields.store(self, payout=fields.non_negative("payout", self.payout))


@dataclass(frozen=True)
class Barrier(_Option):
    """A European option that a continuously monitored barrier switches on or off.

    Parameters
    ----------
    barrier : float
        The level. A spot at or beyond it has crossed it today.
    barrier_type : {"up-and-out", "up-and-in", "down-and-out", "down-and-in"}
    rebate : float
        A knock-out pays it at the crossing; a knock-in pays it at maturity if never crossed.
    crossed : bool
        Treat the barrier as crossed today, wherever the spot now is.

    Examples
    --------
    >>> Barrier("ACME", "call", 100, 0.5, barrier=120, barrier_type="up-and-out").rebate
    0.0
    """

    barrier: float
    barrier_type: str
    rebate: float = 0.0
    crossed: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        fields.store(
            self,
            barrier=fields.positive("barrier", self.barrier),
            barrier_type=fields.choice("barrier_type", self.barrier_type, _BARRIER_TYPES),
            rebate=fields.non_negative("rebate", self.rebate),
            crossed=fields.flag("crossed", self.crossed),
        )


@dataclass(frozen=True)
class Asian(_Option):
    """Pays max(w (A - strike), 0), where A is the arithmetic mean of all fixings.

    Parameters
    ----------
    fixings : int or sequence of float
        The fixings still to come: their times, or their number n for the times
        maturity / n, 2 maturity / n, ..., maturity.
    past_fixings : int
        How many more were taken before today.
    past_average : float, optional
        The mean of those.

    Examples
    --------
    >>> Asian("ACME", "call", 100, 0.5, fixings=6, past_fixings=6, past_average=97.5).fixings
    6
    """

    fixings: int | Sequence[float]
    past_fixings: int = 0
    past_average: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        past = fields.whole("past_fixings", self.past_fixings, 0, 100 * _MOST_FIXINGS)
        if isinstance(self.fixings, Sequence | np.ndarray) and not isinstance(self.fixings, str):
            times = fields.rising_times("fixings", self.fixings)
            if times[-1] > self.maturity + 1e-12:
                raise FieldError("fixings", f"must end by the maturity, not at {times[-1]:g}")
            fields.store(self, fixings=times)
        else:
            least = 0 if past else 1
            fields.store(self, fixings=fields.whole("fixings", self.fixings, least, _MOST_FIXINGS))
        if (self.past_average is None) != (past == 0):
            field = "past_average" if past else "past_fixings"
            raise FieldError(field, "is missing; give past_fixings and past_average together")
        if past:
            fields.store(self, past_average=fields.positive("past_average", self.past_average))
        fields.store(self, past_fixings=past)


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
    option_type: str
    strike: float | None = None
    _: KW_ONLY
    maturity: float
    extreme: float | None = None

    def __post_init__(self) -> None:
        fields.name("underlying", self.underlying)
        _clean_option(self)
        for field in ("strike", "extreme"):
            if getattr(self, field) is not None:
                fields.store(self, **{field: fields.positive(field, getattr(self, field))})


@dataclass(frozen=True)
class _Rainbow(Instrument):
    underlyings: Sequence[str]
    option_type: str
    strike: float
    maturity: float
    _: KW_ONLY
    references: Sequence[float] | None = None

    def __post_init__(self) -> None:
        _clean_option(self)
        fields.store(
            self,
            underlyings=fields.names("underlyings", self.underlyings),
            strike=fields.non_negative("strike", self.strike),
        )
        self._clean_per_asset("references", fields.positive)

    def _clean_per_asset(self, field: str, check: Callable[[str, Any], float]) -> None:
        if getattr(self, field) is None:
            return
        values = tuple(check(field, v) for v in fields.sequence(field, getattr(self, field)))
        if len(values) != len(self.underlyings):
            raise FieldError(
                field, f"has {len(values)} values; give one for each of {self.underlyings}"
            )
        fields.store(self, **{field: values})


@dataclass(frozen=True)
class Basket(_Rainbow):
    """Pays max(w (P - strike), 0), where P is the weighted sum of performances S / reference.

    Parameters
    ----------
    references : sequence of float, optional
        By default today's spots. All ones give a basket of prices.
    weights : sequence of float, optional
        By default equal, adding up to 1. Negative weights give spreads.

    Examples
    --------
    >>> Basket(["ACME", "BOLT"], "call", strike=1.05, maturity=1, weights=[0.7, 0.3]).weights
    (0.7, 0.3)
    """

    weights: Sequence[float] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._clean_per_asset("weights", fields.finite)


@dataclass(frozen=True)
class WorstOf(_Rainbow):
    """Pays max(w (P - strike), 0), where P is the lowest performance S / reference.

    The `references` are today's spots by default, so a strike of 0.9 is 90% of spot.

    Examples
    --------
    >>> WorstOf(["ACME", "BOLT"], "put", strike=0.9, maturity=1).underlyings
    ('ACME', 'BOLT')
    """


@dataclass(frozen=True)
class BestOf(_Rainbow):
    """As `WorstOf`, on the highest performance.

    Examples
    --------
    >>> BestOf(["ACME", "BOLT"], "call", 1.1, 1, references=[95, 50]).references
    (95.0, 50.0)
    """


@dataclass(frozen=True)
class PathPayoff(Instrument):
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
