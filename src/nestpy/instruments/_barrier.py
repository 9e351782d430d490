"""Barrier options."""

import typing
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from nestpy._base import fields
from nestpy._market.laws import Lognormal
from nestpy._market.paths import Paths
from nestpy._tracing.values import Value
from nestpy.instruments._european import European
from nestpy.instruments._instrument import Cashflows, Option, sign_of

BarrierType = Literal["up-and-out", "up-and-in", "down-and-out", "down-and-in"]


@dataclass(frozen=True)
class Barrier(Option):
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
    barrier_type: BarrierType
    rebate: float = 0.0
    crossed: bool = False

    _levels = ("strike", "barrier")

    def __post_init__(self) -> None:
        super().__post_init__()
        fields.store(
            self,
            barrier=fields.positive("barrier", self.barrier),
            barrier_type=fields.choice(
                "barrier_type", self.barrier_type, typing.get_args(BarrierType)
            ),
            rebate=fields.non_negative("rebate", self.rebate),
            crossed=fields.flag("crossed", self.crossed),
        )

    def cashflows(self, paths: Paths) -> Cashflows:
        knocks_out, watched = self._knocks_out, (self.underlying, self._side, self.barrier)
        if self._is_crossed(paths):
            yield from [(0.0, self.rebate)] if knocks_out else self._european.cashflows(paths)
            return
        rebates = knocks_out and self.rebate > 0
        if rebates:
            seen = min(paths.now, self.maturity)
            paid = self.rebate * paths.touch(*watched, seen)
            yield seen, paid
        alive = paths.survival(*watched, self.maturity)
        price = paths.price(self.underlying, self.maturity)
        vanilla = np.maximum(sign_of(self) * (price - self.strike), 0.0)
        amount = alive * vanilla if knocks_out else vanilla + alive * (self.rebate - vanilla)
        if rebates and not paths.is_past(self.maturity):
            accrued = paid * paths.discount(seen) / paths.discount(self.maturity)
            amount += self.rebate * paths.touch(*watched, self.maturity) - accrued
        yield self.maturity, amount

    def formula(self, paths: Paths) -> Value | None:
        """Reiner and Rubinstein (1991)."""
        if self._is_crossed(paths):
            return self._european.formula(paths)
        law = paths.law(self.underlying, self.maturity)
        if not isinstance(law, Lognormal) or law.rate is None:
            return None
        sign, side, barrier = sign_of(self), self._side, self.barrier
        terms = sign, -sign * self.strike, side, barrier
        if sign != side:
            out = law.surviving(*terms, self.strike)
        elif side * (barrier - self.strike) > 0:
            out = law.surviving(*terms, barrier) - law.surviving(*terms, self.strike)
        else:
            out = 0.0
        rebate: Value
        if not self.rebate:
            rebate = 0.0
        elif not self._knocks_out:
            rebate = law.surviving(0.0, 1.0, side, barrier, barrier)
        elif (rebate := law.touch(side, barrier)) is None:
            return None
        alive = paths.survival(self.underlying, side, barrier, paths.now)
        value = np.where(alive, (out if self._knocks_out else -out) + self.rebate * rebate, 0.0)
        if not self._knocks_out:
            value = value + law.vanilla(sign, self.strike)
        return value * paths.bond(paths.now, self.maturity)

    def lacks_variance(self, heavy: Sequence[bool]) -> bool:
        capped = self._knocks_out and self._side > 0
        return heavy[0] and sign_of(self) > 0 and not capped and not self.crossed

    @property
    def _side(self) -> int:
        return 1 if self.barrier_type.startswith("up") else -1

    @property
    def _knocks_out(self) -> bool:
        return self.barrier_type.endswith("out")

    @property
    def _european(self) -> European:
        return European(self.underlying, self.option_type, self.strike, self.maturity)

    def _is_crossed(self, paths: Paths) -> bool:
        return self.crossed or not paths.survival(self.underlying, self._side, self.barrier, 0.0)
