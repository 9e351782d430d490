"""Importance sampling of sums by an exponential change of measure."""

from dataclasses import dataclass
from statistics import NormalDist
from typing import ClassVar

import numpy as np

from nestpy._base import checks
from nestpy._engine.method import registered
from nestpy._statistics.measures import Aim
from nestpy._sums.batch import Part, Replications, Totals
from nestpy._sums.methods.base import SumMethod
from nestpy._sums.methods.tilts import choose_theta, tilt
from nestpy._sums.sample import Recipe
from nestpy._sums.terms import Terms
from nestpy._sums.variates import Variates


@registered
@dataclass(frozen=True)
class Twisted(SumMethod):
    """For independent terms with light tails: draw them so that the rare event is typical.

    Terms come from the density ``exp(theta x) f(x) / M(theta)``, where ``M`` is the moment
    generating function, and a replication has weight ``exp(-theta S) M(theta)**n`` (Asmussen,
    "Conditional Monte Carlo for sums", section 3). Only the tail that is asked for must be
    light, so it also serves the lower tail of lognormal or Pareto terms.

    ``diagnostics`` has ``"theta"``, which puts the mean of the sum at the threshold or near the
    quantile, and ``"variance_ratio"``, the variance relative to `Crude`.

    Parameters
    ----------
    conditional : bool, default False
        Also integrate out one term, as `Conditional` does.

    Examples
    --------
    >>> import nestpy, scipy.stats
    >>> total = nestpy.Sum(scipy.stats.gamma(3), 10)
    >>> method = nestpy.methods.Twisted(conditional=True)
    >>> round(nestpy.value_at_risk(total, 0.99, method=method, rng=1).value, 1)
    44.2
    """

    conditional: bool = False

    _aims_at_tail: ClassVar[bool] = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "conditional", checks.flag("conditional", self.conditional))

    @property
    def _smooth(self) -> bool:
        return self.conditional

    def _require(self, terms: Terms, upper: bool) -> None:
        self._require_independence(terms, "its weight is a product over independent terms")
        if terms.is_heavy(upper):
            raise ValueError(
                f"Twisted cannot twist a heavy tail: a marginal has no moment generating function "
                f"on its {'upper' if upper else 'lower'} side. Use AsmussenKroese."
            )

    def _theta(self, terms: Terms, aim: Aim, upper: bool) -> float:
        if not aim.has_cut:
            return 0.0
        if aim.level is None:
            sign = 1 if upper else -1
            goal = sign * aim.fixed
            return choose_theta(terms.counts, upper, lambda law: sign * law.mean, goal)
        # By the saddlepoint approximation, the tail at the twisted mean is that of a normal at z.
        z = NormalDist().inv_cdf(aim.level)
        if (z > 0) != upper:
            return 0.0
        return choose_theta(terms.counts, upper, lambda law: law.divergence, z * z / 2)

    def _draw(
        self, terms: Terms, design: Recipe, source: Variates, rows: int
    ) -> Replications | Totals:
        total, log_ratio = np.zeros((1, rows)), np.zeros(rows)
        for marginal, count in terms.without(terms.widest) if self.conditional else terms.counts:
            subtotal, share = tilt(marginal, design.theta).draw(source, (count, rows))
            total += subtotal
            log_ratio += share
        if not self.conditional:
            return Totals(total[0], design.upper, np.exp(log_ratio))
        return Replications(
            [Part(terms.widest.marginal, total)], design.upper, source, np.exp(log_ratio)
        )
