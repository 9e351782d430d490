"""A holding of one instrument, and its checks against a market."""

import difflib
from dataclasses import KW_ONLY, dataclass
from typing import Any

from nestpy._base import fields
from nestpy._base.fields import FieldError
from nestpy._base.subclasses import check_additions
from nestpy._market.market import Market
from nestpy._market.process import checked_volatility
from nestpy._market.processes.gbm import VOLATILITY_LIMIT
from nestpy.instruments._instrument import Instrument, underlyings_of


@dataclass(frozen=True)
class Position:
    """A quantity of an instrument.

    Parameters
    ----------
    instrument : Instrument
        One of `nestpy.instruments`, or your own.
    quantity : float
        Units held; negative for a short position.
    id : str, optional
        A label for reports.
    mark : float, optional
        Today's price of one unit. It replaces the model's price in today's value only, so a
        mark above the model's price shows as a loss in every scenario. It is in the
        instrument's own currency.
    volatility : float, optional
        Its own implied volatility, which prices it today and at the horizon, and moves in
        proportion to its underlying's. The scenarios keep the market's volatility.

    Examples
    --------
    >>> import nestpy
    >>> nestpy.Position(nestpy.instruments.Stock("ACME"), quantity=-350, id="hedge").quantity
    -350.0
    """

    instrument: Instrument
    quantity: float = 1.0
    id: str | None = None
    mark: float | None = None
    _: KW_ONLY
    volatility: float | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.instrument, Instrument):
            raise TypeError(
                f"instrument must be one of nestpy.instruments, not {self.instrument!r}"
            )
        remedy = "give it a cashflows method, or write its payoff as a PathPayoff"
        check_additions(self.instrument, ("cashflows", "formula"), remedy)
        if self.id is not None and not isinstance(self.id, str):
            raise TypeError(f"id must be a string, not {self.id!r}")
        fields.store(
            self,
            quantity=fields.finite("quantity", self.quantity),
            mark=None if self.mark is None else fields.finite("mark", self.mark),
        )
        if self.volatility is not None:
            own = checked_volatility("volatility", self.volatility, VOLATILITY_LIMIT)
            fields.store(self, volatility=own)


def label_of(position: Position, index: int) -> str:
    return f"positions[{index}]" + (f" ({position.id})" if position.id else "")


def checked_positions(positions: Any, market: Market) -> tuple[Position, ...]:
    positions = fields.sequence("positions", positions)
    for index, position in enumerate(positions):
        if not isinstance(position, Position):
            raise TypeError(
                f"positions[{index}] must be a nestpy.Position(instrument, quantity), "
                f"not {position!r}"
            )
        try:
            check_against_market(position.instrument, market)
            check_own_volatility(position, market)
        except FieldError as error:
            raise ValueError(f"{label_of(position, index)}: {error}") from None
    return positions


def check_own_volatility(position: Position, market: Market) -> None:
    if position.volatility is not None:
        assets = [market.assets[name] for name in underlyings_of(position.instrument)]
        if len(assets) != 1 or not hasattr(assets[0], "volatility"):
            raise FieldError("volatility", "needs one underlying that has one, as a GBM does")


def check_against_market(instrument: Instrument, market: Market) -> None:
    """Raise `FieldError` if the instrument makes no sense in this market."""
    for name in underlyings_of(instrument):
        if name not in market.assets:
            close = difflib.get_close_matches(name.upper(), list(market.assets), n=1)
            remedy = f"did you mean {close[0]!r}?" if close else "add it to the market's assets"
            raise FieldError("underlying", f"{name!r} is not in the market; {remedy}")
    instrument.check(market)
