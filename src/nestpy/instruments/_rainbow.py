"""Options on the performances of several assets."""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from nestpy._base import fields
from nestpy._base.fields import FieldError
from nestpy._base.kinds import Fraction, Fractions, Years
from nestpy._market.market import Market
from nestpy._market.paths import Paths
from nestpy._tracing.values import Value
from nestpy.instruments._european import option_on_sum
from nestpy.instruments._instrument import (
    Cashflows,
    Instrument,
    OptionType,
    clean_option,
    sign_of,
)

_FAR_STRIKE = 10.0


@dataclass(frozen=True)
class _Rainbow(Instrument):
    underlyings: Sequence[str]
    option_type: OptionType
    strike: Fraction
    maturity: Years
    _: KW_ONLY
    references: Sequence[float] | None = None

    _levels = ("strike",)

    def __post_init__(self) -> None:
        clean_option(self)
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

    def check(self, market: Market) -> None:
        super().check(market)
        size = sum(map(abs, getattr(self, "weights", None) or (1.0,)))
        if self.references is None and self.strike > _FAR_STRIKE * size:
            raise FieldError(
                "strike",
                f"is {self.strike:g} times today's level; write 0.9 for 90% of spot, "
                "or give references of 1 for a strike in price",
            )

    def _levels_today(self, market: Any) -> list[float]:
        """Each asset's performance."""
        spots = [market.assets[name].spot for name in self.underlyings]
        return [spot / own for spot, own in zip(spots, self.references or spots, strict=True)]

    def _ranked(self, paths: Paths, pick: Callable[[Value, Value], Value]) -> Cashflows:
        levels = zip(self.underlyings, self._levels_today(paths.market), strict=True)
        logs = [paths.state(n, self.maturity)["log_return"] + math.log(own) for n, own in levels]
        performance = np.exp(functools.reduce(pick, logs))
        yield self.maturity, np.maximum(sign_of(self) * (performance - self.strike), 0.0)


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

    weights: Fractions | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._clean_per_asset("weights", fields.finite)

    def cashflows(self, paths: Paths) -> Cashflows:
        terms = zip(self.underlyings, self._weights, self._levels_today(paths.market), strict=True)
        points = [(n, self.maturity, w * level / paths.process(n).spot) for n, w, level in terms]
        yield self.maturity, option_on_sum(paths, sign_of(self), self.strike, points)

    def lacks_variance(self, heavy: Sequence[bool]) -> bool:
        rising = (sign_of(self) * weight > 0 for weight in self._weights)
        return min(self._weights) < 0 and any(map(min, heavy, rising))

    @property
    def _weights(self) -> Sequence[float]:
        return self.weights or [1 / len(self.underlyings)] * len(self.underlyings)

    def _level_today(self, market: Market) -> tuple[str, float]:
        terms = zip(self._weights, self._levels_today(market), strict=True)
        return "performance", sum(abs(weight) * level for weight, level in terms)


@dataclass(frozen=True)
class WorstOf(_Rainbow):
    """Pays max(w (P - strike), 0), where P is the lowest performance S / reference.

    The `references` are today's spots by default, so a strike of 0.9 is 90% of spot.

    Examples
    --------
    >>> WorstOf(["ACME", "BOLT"], "put", strike=0.9, maturity=1).underlyings
    ('ACME', 'BOLT')
    """

    def cashflows(self, paths: Paths) -> Cashflows:
        return self._ranked(paths, np.minimum)

    def lacks_variance(self, heavy: Sequence[bool]) -> bool:
        return sign_of(self) > 0 and all(heavy)

    def _level_today(self, market: Market) -> tuple[str, float]:
        return "performance", min(self._levels_today(market))


@dataclass(frozen=True)
class BestOf(_Rainbow):
    """As `WorstOf`, on the highest performance.

    Examples
    --------
    >>> BestOf(["ACME", "BOLT"], "call", 1.1, 1, references=[95, 50]).references
    (95.0, 50.0)
    """

    def cashflows(self, paths: Paths) -> Cashflows:
        return self._ranked(paths, np.maximum)

    def lacks_variance(self, heavy: Sequence[bool]) -> bool:
        return sign_of(self) > 0 and any(heavy)

    def _level_today(self, market: Market) -> tuple[str, float]:
        return "performance", max(self._levels_today(market))
