"""The terms of a sum, in the form that the estimators use and that jobs carry."""

import dataclasses
import functools
import math
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from nestpy._sums.copulas.base import Copula
from nestpy._sums.marginals.base import Marginal


class Group(NamedTuple):
    """Neighbouring terms with one marginal, which are simulated as one array."""

    marginal: Marginal
    which: slice

    @property
    def size(self) -> int:
        return int(self.which.stop - self.which.start)


@dataclasses.dataclass(frozen=True)
class Terms:
    groups: tuple[Group, ...]
    copula: Copula

    @property
    def n(self) -> int:
        return int(self.groups[-1].which.stop)

    @property
    def marginals(self) -> list[Marginal]:
        return [group.marginal for group in self.groups]

    @property
    def independent(self) -> bool:
        return self.copula._independent

    @property
    def singular(self) -> bool:
        """Whether the other terms fix a term, which then has no conditional density."""
        return not self.copula._freedom(self.n).all()

    @property
    def cost(self) -> int:
        """The time for one replication, in values of a compiled family."""
        overhead = 0 if self.independent else 7
        return sum(group.size * (group.marginal.cost + overhead) for group in self.groups)

    @property
    def tail_index(self) -> float:
        return max(marginal.tail_index for marginal in self.marginals)

    def is_heavy(self, upper: bool) -> bool:
        return any(marginal.is_heavy(upper) for marginal in self.marginals)

    def end(self, upper: bool) -> float:
        """A bound on the sum."""
        return math.fsum(group.size * group.marginal.support[upper] for group in self.groups)

    @functools.cached_property
    def widest(self) -> Group:
        """The term that varies most given the others, so that integrating it out helps most."""
        freedom = self.copula._freedom(self.n)
        for marginal, which in self.groups:
            freedom[which] *= marginal.outline.spread
        k = self.n - 1 - int(np.argmax(freedom[::-1]))
        owner = next(group for group in self.groups if k < group.which.stop)
        return Group(owner.marginal, slice(k, k + 1))

    @property
    def counts(self) -> list[tuple[Marginal, int]]:
        return [(group.marginal, group.size) for group in self.groups]

    def without(self, term: Group) -> list[tuple[Marginal, int]]:
        """Marginals and their counts, with that term left out."""
        counts = [
            (group.marginal, group.size - (group.which.start < term.which.stop <= group.which.stop))
            for group in self.groups
        ]
        return [(marginal, count) for marginal, count in counts if count]

    @property
    def spread(self) -> float:
        return math.hypot(*(g.marginal.outline.spread * math.sqrt(g.size) for g in self.groups))

    def rough_quantile(self, p: float, upper: bool) -> float:
        """A guess that costs no replication: the normal approximation, or one large term."""
        centre = sum(group.size * group.marginal.outline.centre for group in self.groups)
        distance = -NormalDist().inv_cdf(p) * self.spread
        for group in self.groups:
            if group.marginal.is_heavy(upper) and p < 0.5:
                large = group.marginal.quantile(np.array([p / group.size]), upper)[0]
                distance = max(distance, abs(float(large) - group.marginal.outline.centre))
        distance = min(distance, 0.9 * abs(self.end(upper) - centre))
        return centre + distance if upper else centre - distance
