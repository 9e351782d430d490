"""Autocallable notes."""

import functools
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np

from nestpy._base import fields
from nestpy._base.fields import FieldError
from nestpy._base.kinds import Fraction, Times, Years
from nestpy._market.market import Market
from nestpy._market.paths import Paths
from nestpy.instruments._instrument import Cashflows, Instrument

_MOST_DATES = 1000


@dataclass(frozen=True)
class Autocallable(Instrument):
    """A note on the worst performance P = S / reference, for a notional of 1.

    At each observation it pays `coupon` if P >= `coupon_barrier`, and then repays 1 and ends if
    P >= `trigger`. If it lasts to the maturity it repays 1, or P if P < `protection`.

    Parameters
    ----------
    observations : int or sequence of float
        Those still to come: their times, of which the last is the maturity, or their number if
        they are evenly spaced.
    coupon : float
        For one observation, not for a year.
    trigger, protection, coupon_barrier : float
        As performances. The last is by default the trigger.
    memory : bool
        Whether a coupon brings with it those that were missed.
    missed_coupons : int
        With memory, how many are owed today.
    references : sequence of float, optional
        By default today's spots.

    Examples
    --------
    >>> Autocallable(["ACME"], maturity=2, observations=8, coupon=0.02, protection=0.6).trigger
    1.0
    """

    underlyings: Sequence[str]
    maturity: Years
    observations: int | Times
    coupon: Fraction
    protection: Fraction
    _: KW_ONLY
    trigger: Fraction = 1.0
    coupon_barrier: Fraction | None = None
    memory: bool = False
    missed_coupons: int = 0
    references: Sequence[float] | None = None

    def __post_init__(self) -> None:
        names, maturity = (
            fields.names("underlyings", self.underlyings),
            fields.years("maturity", self.maturity),
        )
        fields.store(
            self,
            underlyings=names,
            maturity=maturity,
            observations=fields.schedule("observations", self.observations, maturity),
            coupon=fields.fraction("coupon", fields.non_negative("coupon", self.coupon), 1.0),
            memory=fields.flag("memory", self.memory),
            missed_coupons=fields.whole("missed_coupons", self.missed_coupons, 0, _MOST_DATES),
        )
        for field in ("protection", "trigger", "coupon_barrier"):
            if (level := getattr(self, field)) is not None or field != "coupon_barrier":
                fields.store(
                    self, **{field: fields.fraction(field, fields.non_negative(field, level), 10)}
                )
        if self.protection > self.trigger:
            raise FieldError("protection", f"must not be above the trigger, {self.trigger:g}")
        if self.missed_coupons and not self.memory:
            raise FieldError("missed_coupons", "are paid only with memory; set that, or clear them")
        if self.references is not None:
            given = fields.sequence("references", self.references)
            if len(given) != len(names):
                raise FieldError(
                    "references", f"has {len(given)} values; give one for each of {names}"
                )
            fields.store(self, references=tuple(fields.positive("references", r) for r in given))

    def cashflows(self, paths: Paths) -> Cashflows:
        references = self.references or [paths.process(name).spot for name in self.underlyings]
        barrier = self.trigger if self.coupon_barrier is None else self.coupon_barrier
        alive, owed = 1.0, float(self.missed_coupons)
        for time in fields.times_of(self.observations, self.maturity):
            levels = zip(self.underlyings, references, strict=True)
            worst = functools.reduce(np.minimum, [paths.price(n, time) / r for n, r in levels])
            paid, called = 1.0 * (worst >= barrier), 1.0 * (worst >= self.trigger)
            yield time, alive * (self.coupon * paid * (1.0 + owed) + called)
            alive, owed = alive * (1.0 - called), (owed + 1.0) * (1.0 - paid) * self.memory
        yield self.maturity, alive * np.where(worst < self.protection, worst, 1.0)

    def lacks_variance(self, heavy: Sequence[bool]) -> bool:
        return False

    def _notional(self, market: Market) -> float:
        return 1.0
