"""The public `Portfolio`."""

from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass
from typing import Any

from nestpy._portfolio import fields
from nestpy._portfolio.fields import FieldError
from nestpy._portfolio.market import Market
from nestpy._portfolio.position import Position, check_against_market


@dataclass(frozen=True, eq=False, repr=False)
class Portfolio:
    """A book of positions, as a model for the three risk questions."""

    positions: Iterable[Position]
    market: Market
    horizon: float
    _: KW_ONLY
    discount: bool = True
    pricing: str = "auto"
    paths: str = "independent"
    returns: Any = None

    def __post_init__(self) -> None:
        if not isinstance(self.market, Market):
            raise TypeError(f"market must be a nestpy.Market, not {self.market!r}")
        positions = fields.sequence("positions", self.positions)
        for index, position in enumerate(positions):
            if not isinstance(position, Position):
                raise TypeError(
                    f"positions[{index}] must be a nestpy.Position(instrument, quantity), "
                    f"not {position!r}"
                )
            try:
                check_against_market(position.instrument, self.market)
            except FieldError as error:
                label = f" ({position.id})" if position.id else ""
                raise ValueError(f"positions[{index}]{label}: {error}") from None
        fields.store(
            self,
            positions=positions,
            horizon=fields.positive("horizon", fields.years("horizon", self.horizon)),
            discount=fields.flag("discount", self.discount),
            pricing=fields.choice("pricing", self.pricing, ("auto", "simulate")),
            paths=fields.choice("paths", self.paths, ("independent", "shared", "auto")),
        )
