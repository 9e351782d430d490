"""Options on the price at maturity."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nestpy._base import fields
from nestpy._market.market import Market
from nestpy._market.paths import Paths
from nestpy._tracing.values import Value, weighted_sum
from nestpy.instruments._instrument import Cashflows, Option, sign_of


def option_on_sum(
    paths: Paths, sign: int, strike: float, points: Sequence[tuple[str, float, float]]
) -> Value:
    """max(sign (S - strike), 0), where S sums prices given as ``(name, time, weight)``.

    A call's samples misjudge their own error for want of a fourth moment. It is then paid as the
    put, which is bounded, plus the forward.
    """
    weights = [weight for _, _, weight in points]
    total = weighted_sum(weights, [paths.price(name, time) for name, time, _ in points])
    if not needs_parity(paths, sign, points):
        return np.maximum(sign * (total - strike), 0.0)
    forward = weighted_sum(weights, [paths.forward(name, time) for name, time, _ in points])
    return np.maximum(strike - total, 0.0) + forward - strike


def needs_parity(paths: Paths, sign: int, points: Sequence[tuple[str, float, float]]) -> bool:
    # Under a random rate, a forward for one date is not the mean of a price paid on another.
    return (
        sign > 0
        and all(weight >= 0 and not paths._is_quanto(name) for name, _, weight in points)
        and any(paths.lacks_moment(name, time, 4) for name, time, _ in points)
        and not (paths.rate.factors and len({time for _, time, _ in points}) > 1)
    )


@dataclass(frozen=True)
class European(Option):
    """Pays max(w (S - strike), 0).

    Examples
    --------
    >>> European("ACME", "call", strike=100, maturity=0.5)
    European(underlying='ACME', option_type='call', strike=100.0, maturity=0.5)
    """

    def cashflows(self, paths: Paths) -> Cashflows:
        point = self.underlying, self.maturity, 1.0
        yield self.maturity, option_on_sum(paths, sign_of(self), self.strike, [point])

    def formula(self, paths: Paths) -> Value | None:
        if law := paths.law(self.underlying, self.maturity):
            return law.vanilla(sign_of(self), self.strike) * paths.bond(paths.now, self.maturity)
        return None

    def lacks_variance(self, heavy: Sequence[bool]) -> bool:
        return False


@dataclass(frozen=True)
class Digital(Option):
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

    def cashflows(self, paths: Paths) -> Cashflows:
        price = paths.price(self.underlying, self.maturity)
        yield self.maturity, self.payout * (sign_of(self) * (price - self.strike) > 0)

    def formula(self, paths: Paths) -> Value | None:
        if law := paths.law(self.underlying, self.maturity):
            chance = law.beyond(0.0, 1.0, sign_of(self), self.strike)
            return self.payout * chance * paths.bond(paths.now, self.maturity)
        return None

    def lacks_variance(self, heavy: Sequence[bool]) -> bool:
        return False

    def _notional(self, market: Market) -> float:
        return self.payout or super()._notional(market)
