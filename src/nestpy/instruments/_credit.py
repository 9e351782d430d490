"""Default swaps and tranches, each for a notional of 1 of protection bought."""

import itertools
import math
from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from nestpy._base import fields
from nestpy._base.fields import FieldError
from nestpy._base.kinds import Fraction, Years
from nestpy._market.market import Market
from nestpy._market.paths import Paths
from nestpy._market.pool_losses import expected_loss
from nestpy._market.processes import Credit
from nestpy._market.stretch import snap
from nestpy._tracing.values import Value, weighted_sum
from nestpy.instruments._instrument import Cashflows, Instrument

Pair = tuple[Value, Value]  # Of protection paid, and of notional written down.


class _Protection(Instrument):
    """A period's defaults are paid at its middle, with the premium that has accrued on them."""

    underlying: str
    spread: float
    maturity: float
    frequency: int

    _usual_years = 60.0

    def __post_init__(self) -> None:
        if abs(spread := fields.finite("spread", self.spread)) >= 1:
            raise FieldError(
                "spread", f"is {spread:.0%} a year; for {spread:g} bp write {spread / 1e4:g}"
            )
        fields.store(
            self,
            underlying=fields.name("underlying", self.underlying),
            spread=fields.non_negative("spread", spread),
            maturity=fields.years("maturity", self.maturity),
            frequency=fields.whole("frequency", self.frequency, 1, 12),
        )

    def check(self, market: Market) -> None:
        if not isinstance(asset := market.assets[self.underlying], Credit):
            kind = type(asset).__name__
            raise FieldError("underlying", f"{self.underlying!r} is a {kind}; name a Credit")

    def cashflows(self, paths: Paths) -> Cashflows:
        before: Pair = 0.0, 0.0
        for begin, end in self._periods():
            after, premium = self._used(paths, end), self.spread * (end - begin)
            paid = after[0] - before[0] - premium / 2 * (after[1] - before[1])
            growth = paths.discount((begin + end) / 2) / paths.discount(end)
            yield end, paid * growth - premium * (1 - after[1])
            before = after

    def formula(self, paths: Paths) -> Value | None:
        """The cashflows are linear in what is used up by each date, so gather its weights."""
        now, periods = paths.now, [own for own in self._periods() if own[1] > paths.now]
        value: Value = 0.0
        paid, gone = [value], [value]
        for begin, end in periods:
            time, premium = (begin + end) / 2, self.spread * (end - begin)
            past = paths.is_past(time)
            middle = paths.discount(time) / paths.discount(now) if past else paths.bond(now, time)
            accrued, whole = premium / 2 * middle, premium * paths.bond(now, end)
            paid[-1:] = paid[-1] - middle, middle
            gone[-1:] = gone[-1] + accrued, whole - accrued
            value = value - whole
        rest = self._expected(paths, [end for _, end in periods], paid[1:], gone[1:])
        first = self._used(paths, periods[0][0])
        return None if rest is None else value + rest + paid[0] * first[0] + gone[0] * first[1]

    def _periods(self) -> list[tuple[float, float]]:
        """Counted back from the maturity. The first accrues from today."""
        count = math.ceil(snap(self.maturity * self.frequency))
        ends = (snap(self.maturity - k / self.frequency) for k in reversed(range(count)))
        return list(itertools.pairwise([0.0, *ends]))

    def _notional(self, market: Market) -> float:
        return 1.0

    @abstractmethod
    def _used(self, paths: Paths, time: float) -> Pair: ...

    @abstractmethod
    def _expected(
        self, paths: Paths, times: list[float], paid: list[Value], gone: list[Value]
    ) -> Value | None:
        """The sum over the times of the mean of `_used`, with these weights on its two parts."""


@dataclass(frozen=True)
class CDS(_Protection):
    """A credit default swap on a name, or an index swap on a pool; see docs/credit.md.

    It receives 1 - recovery on each default, and pays `spread` a year, in `frequency` parts, on
    the names that survive.

    Examples
    --------
    >>> CDS("IG", spread=0.012, maturity=5)
    CDS(underlying='IG', spread=0.012, maturity=5.0, frequency=4)
    """

    underlying: str
    spread: Fraction
    maturity: Years
    frequency: int = 4

    def _used(self, paths: Paths, time: float) -> Pair:
        return paths.process(self.underlying)._totals(paths.state(self.underlying, time))

    def _expected(
        self, paths: Paths, times: list[float], paid: list[Value], gone: list[Value]
    ) -> Value | None:
        pool, now = paths.process(self.underlying), paths.now
        if now and pool.correlation and pool.names > 1:  # Defaults tell of those to come.
            lost = pool._groups[0][1] * pool.names
            weights = [a + b / lost for a, b in zip(paid, gone, strict=True)]
            return expected_loss(paths, self.underlying, (0.0, 1.0), times, weights)
        state, total = paths.state(self.underlying, now), 0.0
        speed, (_, losses, sizes) = np.exp(state["log_return"]), zip(*pool._groups, strict=True)
        for time, first, second in zip(times, paid, gone, strict=True):
            counts = [
                size - (size - state[key]) * np.exp(speed * (hazard * (now - time)))
                for key, (hazard, _, size) in zip(pool._keys, pool._groups, strict=True)
            ]
            total += first * weighted_sum(losses, counts) + second * sum(counts) / sum(sizes)
        return total


@dataclass(frozen=True)
class Tranche(_Protection):
    """Protection on a pool's losses between two shares of its notional; see docs/credit.md.

    With a pool loss L it has received min(max(L - attachment, 0) / (detachment - attachment), 1).
    It pays `spread` a year, in `frequency` parts, on the rest (Hull and White, 2004).

    Examples
    --------
    >>> Tranche("IG", attachment=0.03, detachment=0.06, spread=0.0472, maturity=5).frequency
    4
    """

    underlying: str
    attachment: Fraction
    detachment: Fraction
    spread: Fraction
    maturity: Years
    frequency: int = 4

    def __post_init__(self) -> None:
        super().__post_init__()
        for field in ("attachment", "detachment"):
            share = fields.non_negative(field, getattr(self, field))
            fields.store(self, **{field: fields.fraction(field, share, math.nextafter(1, 2))})
        if self.detachment <= self.attachment:
            raise FieldError("detachment", f"must be above the attachment, {self.attachment:g}")

    def _used(self, paths: Paths, time: float) -> Pair:
        lost, _ = paths.process(self.underlying)._totals(paths.state(self.underlying, time))
        share = np.clip((lost - self.attachment) / (self.detachment - self.attachment), 0.0, 1.0)
        return share, share

    def _expected(
        self, paths: Paths, times: list[float], paid: list[Value], gone: list[Value]
    ) -> Value | None:
        layer = self.attachment, self.detachment
        weights = [(a + b) / (layer[1] - layer[0]) for a, b in zip(paid, gone, strict=True)]
        return expected_loss(paths, self.underlying, layer, times, weights)
