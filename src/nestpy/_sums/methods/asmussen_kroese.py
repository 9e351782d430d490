"""The Asmussen-Kroese estimator for sums with heavy tails."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from nestpy._engine.method import registered
from nestpy._sums.batch import Part, Replications
from nestpy._sums.copulas.base import sums_of_others
from nestpy._sums.marginals.base import Marginal
from nestpy._sums.methods.base import SumMethod
from nestpy._sums.sample import Recipe
from nestpy._sums.terms import Terms
from nestpy._sums.variates import Array, Variates


@registered
@dataclass(frozen=True)
class AsmussenKroese(SumMethod):
    """For independent terms with heavy tails: integrate out the largest.

    The estimator of ``P(S > x)`` is ``n P(X > max(M_{n-1}, x - S_{n-1}))``, where ``M`` is the
    largest of the simulated terms (Asmussen, "Conditional Monte Carlo for sums", equation 6.1).
    For power and lognormal tails, and Weibull ones of shape below 0.585, its relative error does
    not grow as the event gets rarer. Different marginals add one such expression each, and are
    compared by their distance from their medians. The lower tail uses the smallest term.
    ``diagnostics["variance_ratio"]`` compares it with `Crude`.

    Examples
    --------
    >>> import nestpy, scipy.stats
    >>> total = nestpy.Sum(scipy.stats.pareto(3), 10)
    >>> p = nestpy.loss_probability(total, 1e5, method="asmussenkroese", rng=1)
    >>> print(f"{p.value:.4g}")
    1e-14
    """

    _aims_at_tail: ClassVar[bool] = True

    def _require(self, terms: Terms, upper: bool) -> None:
        self._require_independence(terms, "it takes the largest term to be independent of the rest")

    def _unseen(self, terms: Terms, design: Recipe, x: float) -> float:
        # Far out, the variance comes from a second large term, which a sample may never meet.
        sign, upper = (1.0 if design.upper else -1.0), design.upper
        gap = sign * (x - sum(count * law.outline.median for law, count in terms.counts))

        def beyond(law: Marginal, distance: Array | float) -> Array:
            return law.tail(np.asarray(law.outline.median + sign * distance), upper)

        law, count = max(terms.counts, key=lambda pair: pair[1] * float(beyond(pair[0], gap)))
        alone, rarest = float(beyond(law, gap)), 1 / (design.size * terms.n)
        if not 1e-290 < alone / 30 < rarest:
            return 0.0
        p = np.geomspace(alone / 30, rarest, 64)
        second = sign * (law.quantile(p, upper) - law.outline.median)
        change = np.abs(beyond(law, np.maximum(second, gap - second)) - alone)
        return count * (terms.n - 1) * float(np.trapezoid(change * p, np.log(p)))

    def _draw(self, terms: Terms, design: Recipe, source: Variates, rows: int) -> Replications:
        sign, outermost = (1.0, np.maximum) if design.upper else (-1.0, np.minimum)
        # For each group, rows 0 and 1 summarise its last term and the rest of it.
        sums, extremes = np.empty((2, 2, len(terms.groups), rows))
        for k, (marginal, count) in enumerate(terms.counts):
            values = marginal.draw(source, (count, rows))
            sums[:, k] = values[-1], values[:-1].sum(axis=0)
            extremes[:, k] = values[-1], outermost.reduce(values[:-1], initial=-sign * np.inf)
            extremes[:, k] = sign * (extremes[:, k] - marginal.outline.median)
        others = sums[1] + sums_of_others(sums.sum(axis=0))
        furthest = sign * np.maximum(extremes[1], _maxima_of_others(extremes.max(axis=0)))
        parts = [
            Part(marginal, others[k : k + 1], count, furthest[k] + marginal.outline.median)
            for k, (marginal, count) in enumerate(terms.counts)
        ]
        return Replications(parts, design.upper, source)


def _maxima_of_others(values: Array) -> Array:
    """Row k of the result is the maximum of every row but row k."""
    out = np.full(values.shape, -np.inf)
    out[1:] = np.maximum.accumulate(values[:-1])
    out[:-1] = np.maximum(out[:-1], np.maximum.accumulate(values[:0:-1])[::-1])
    return out
