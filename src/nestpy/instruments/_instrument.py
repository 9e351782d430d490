"""The instrument seam: terms, cashflows on a path, and optionally a formula."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Literal

from nestpy._base import fields, kinds
from nestpy._base.kinds import Years
from nestpy._market.market import Market
from nestpy._market.paths import Paths
from nestpy._market.processes.gbm import currency_of
from nestpy._tracing.values import Value

Cashflows = Iterator[tuple[float, Value]]
OptionType = Literal["call", "put"]

INSTRUMENTS: dict[str, Any] = {}  # By their names in a position file.


class Instrument:
    """The base of anything that a `Position` can hold; see docs/extending.md.

    A subclass is a frozen dataclass, whose fields are its columns in a position file. It gives
    `cashflows`, or a `formula`, or both. They are called once for today and once for the horizon,
    and their arithmetic is recorded, to be run on many paths at compiled speed.

    Examples
    --------
    >>> import dataclasses, numpy as np, nestpy
    >>> @dataclasses.dataclass(frozen=True)
    ... class CappedShare(nestpy.instruments.Instrument):
    ...     underlying: str
    ...     cap: float
    ...     maturity: float
    ...     def cashflows(self, paths):
    ...         price = paths.price(self.underlying, self.maturity)
    ...         yield self.maturity, np.minimum(price, self.cap)
    >>> market = nestpy.Market(0.03, {"ACME": nestpy.GBM(100, 0.2)})
    >>> book = nestpy.Portfolio([nestpy.Position(CappedShare("ACME", 110, 1))], market, 0.04)
    >>> round(book.present_value, 1)
    94.7
    """

    _aliases: ClassVar[tuple[str, ...]] = ()  # Other names in a position file.
    # For the checks of units. A linear instrument's mark should be close to the model's price.
    _is_linear: ClassVar[bool] = False
    _is_share: ClassVar[bool] = False
    _levels: ClassVar[tuple[str, ...]] = ()  # The terms that are compared with `_level_today`.
    _usual_years: ClassVar[float] = 10.0  # A maturity beyond this may count days or months.

    def __init_subclass__(cls, register: bool = True) -> None:
        kinds.disown(cls, Instrument, "cashflows", ("formula", "control", "lacks_variance"))
        if register:
            kinds.register(INSTRUMENTS, cls)

    def cashflows(self, paths: Paths) -> Cashflows:
        """Yield ``(time, amount)`` for each payment of one unit, in order of time."""
        return iter(())

    def formula(self, paths: Paths) -> Value | None:
        """The value at ``paths.now`` of the cashflows after it, or None to have them simulated."""
        return None

    def control(self, paths: Paths) -> Value:
        """A value with a mean of 0 from ``paths.now``, to take off the discounted cashflows."""
        return 0.0

    def check(self, market: Market) -> None:
        """Raise `FieldError` for a term that makes no sense in this market."""
        for name in underlyings_of(self):
            process = market.assets[name]
            if "log_return" not in process.start() or not hasattr(process, "spot"):
                raise fields.FieldError(
                    "underlying",
                    f"{name!r} is a {type(process).__name__}, which has no price: a process has "
                    'one if it has a spot, and a "log_return" in its start()',
                )

    def paid_in(self, market: Market) -> str | None:
        """The asset whose price converts its amounts to the book's currency, if they need it."""
        currencies = {currency_of(market.assets[name]) for name in underlyings_of(self)}
        return currencies.pop() if len(currencies) == 1 else None

    def lacks_variance(self, heavy: Sequence[bool]) -> bool:
        """Whether its cashflows have no usable variance, given which underlyings have none."""
        return any(heavy)

    def _level_today(self, market: Market) -> tuple[str, float]:
        """What a strike is compared with, by name and size. A size of 0 stands for none."""
        names = underlyings_of(self)
        return "spot", getattr(market.assets[names[0]], "spot", 0.0) if names else 0.0

    def _notional(self, market: Market) -> float:
        """The scale of one unit's price, or 0 if marks are not to be checked."""
        return self._level_today(market)[1]


def underlyings_of(instrument: Any) -> tuple[str, ...]:
    names = getattr(instrument, "underlying", None) or getattr(instrument, "underlyings", ())
    return (names,) if isinstance(names, str) else tuple(names)


def clean_option(option: Any) -> None:
    fields.store(
        option,
        option_type=fields.choice("option_type", option.option_type, ("call", "put")),
        maturity=fields.years("maturity", option.maturity),
    )


def sign_of(option: Any) -> int:
    return 1 if option.option_type == "call" else -1


@dataclass(frozen=True)
class Option(Instrument, register=False):
    """The terms of a call or a put on one asset."""

    underlying: str
    option_type: OptionType
    strike: float
    maturity: Years

    _levels: ClassVar[tuple[str, ...]] = ("strike",)

    def __post_init__(self) -> None:
        fields.name("underlying", self.underlying)
        clean_option(self)
        fields.store(self, strike=fields.non_negative("strike", self.strike))
