"""Names for the path statistics that positions depend on.

Positions ask for statistics by value, so equal ones are simulated and stored once. Prices are
x = log(S / today's spot), and `ZERO` stands for anything that is still at today's value.
"""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Price:
    """x at a time."""

    asset: str
    time: float


@dataclass(frozen=True, slots=True)
class Variance:
    """The change in a Heston variance by a time."""

    asset: str
    time: float


@dataclass(frozen=True, slots=True)
class Reach:
    """The maximum of side * x up to a time."""

    asset: str
    time: float
    side: int


@dataclass(frozen=True, slots=True)
class Crossing:
    """When side * x first reached a level, if it did by a time."""

    asset: str
    time: float
    side: int
    level: float


@dataclass(frozen=True, slots=True)
class Derived:
    """A function of other columns: `kind` is one of those of `records.DERIVED`."""

    kind: int
    sources: tuple[tuple["Column", float], ...]
    constant: float = 0.0
    side: int = 1


Simulated = Price | Variance | Reach | Crossing
Column = Simulated | Derived | None
ZERO = None


def snap(time: float) -> float:
    """Merge times that differ by rounding alone, such as a fixing and the horizon."""
    return round(time, 12)


def price(asset: str, time: float) -> Column:
    return Price(asset, time) if time > 0 else ZERO


def reach(asset: str, time: float, side: int) -> Column:
    return Reach(asset, time, side) if time > 0 else ZERO
