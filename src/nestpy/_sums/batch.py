"""A block of replications, from which every estimator of a sum reads its values."""

import dataclasses
from collections.abc import Callable, Iterable

import numpy as np

from nestpy._sums.marginals.base import LastTerm
from nestpy._sums.variates import Array, Variates


@dataclasses.dataclass
class Part:
    """Terms that are integrated out one at a time. Arrays are (terms, replications)."""

    law: LastTerm
    others: Array
    """The sum of the other terms."""
    weight: float = 1.0
    bound: Array | None = None
    """If given, the term counts only where it is further out in the tail than this."""


@dataclasses.dataclass
class Replications:
    """Each method returns one unbiased estimate for each replication."""

    parts: list[Part]
    upper: bool
    source: Variates
    likelihood_ratio: Array | None = None

    def tail(self, x: float) -> Array:
        return self._combine(lambda part: part.law.tail(self._start(part, x), self.upper))

    def density(self, x: float) -> Array:
        def of(part: Part) -> Array:
            gap = x - part.others
            value = part.law.density(gap)
            return value if part.bound is None else value * (self._start(part, x) == gap)

        return self._combine(of)

    def excess(self, x: float) -> Array:
        """Of E(S - x)+. The tail must be the upper one."""

        def of(part: Part) -> Array:
            start = self._start(part, x)
            value = part.law.stop_loss(start)
            if part.bound is None:
                return value
            return value + (start - (x - part.others)) * part.law.tail(start, True)

        return self._combine(of)

    def squared_excess(self, x: float) -> Array:
        """Of E((S - x)+ ** 2), from one draw in the tail. It gives the crude variance."""

        def of(part: Part) -> Array:
            p = part.law.tail(self._start(part, x), True)
            within = np.maximum(p * np.exp(-self.source.exponentials(p.shape)), 1e-290)
            with np.errstate(over="ignore", invalid="ignore"):
                square = (part.law.upper_quantile(within) + part.others - x) ** 2
                return np.where(p > 1e-270, p * square, 0.0)

        return self._combine(of)

    def _start(self, part: Part, x: float) -> Array:
        """Where the term's share of the tail begins."""
        if part.bound is None:
            return x - part.others
        return (np.maximum if self.upper else np.minimum)(x - part.others, part.bound)

    def _combine(self, of: Callable[[Part], Array]) -> Array:
        total = None
        for part in self.parts:
            values = of(part)
            value = values[0] if len(values) == 1 else values.sum(axis=0)
            if part.weight != 1:
                value = part.weight * value
            total = value if total is None else total + value
        assert total is not None
        return total if self.likelihood_ratio is None else total * self.likelihood_ratio


@dataclasses.dataclass
class Totals:
    """Whole sums, for the estimators that integrate nothing out."""

    values: Array
    upper: bool
    likelihood_ratio: Array | None = None

    def __post_init__(self) -> None:
        require_numbers(self.values)

    def tail(self, x: float) -> Array:
        ratio = 1.0 if self.likelihood_ratio is None else self.likelihood_ratio
        return np.where((self.values > x) == self.upper, ratio, 0.0)

    def excess(self, x: float) -> Array:
        return self.tail(x) * (self.values - x)


def require_numbers(values: Array) -> None:
    if np.isnan(values).any():
        raise ValueError(
            "A marginal gave NaN, or terms overflowed. Check its parameters, and that its "
            "SciPy methods work far in the tails."
        )


def add_up(blocks: Iterable[Array], rows: int) -> Array:
    """The sum of every row of every block, with shape (1, rows)."""
    total = np.zeros((1, rows))
    for block in blocks:
        total += block.sum(axis=0)
    return total
