"""Conditional Monte Carlo for sums."""

from dataclasses import dataclass

import numpy as np

from nestpy._base import checks
from nestpy._engine.method import registered
from nestpy._sums.batch import Part, Replications, add_up
from nestpy._sums.copulas.base import sums_of_others
from nestpy._sums.methods.base import SumMethod
from nestpy._sums.sample import Recipe
from nestpy._sums.terms import Terms
from nestpy._sums.variates import Variates


@registered
@dataclass(frozen=True)
class Conditional(SumMethod):
    """Simulate all terms of a `Sum` but one, and integrate that one out.

    The estimator of ``P(S > x)`` is ``P(X_n > x - S_{n-1})``, given the other terms if there is
    a copula (Asmussen, "Conditional Monte Carlo for sums", sections 2 to 5 and 7). The term
    left out is the one that varies most. ``diagnostics["variance_ratio"]`` compares it with
    `Crude`.

    Parameters
    ----------
    averaged : bool, default False
        Leave out each term in turn and average, equation (5.1).

    Examples
    --------
    >>> import nestpy, scipy.stats
    >>> total = nestpy.Sum(scipy.stats.lognorm(1), 5)
    >>> method = nestpy.methods.Conditional(averaged=True)
    >>> var = nestpy.value_at_risk(total, 0.95, method=method, rng=1)
    >>> round(var.value), round(var.diagnostics["variance_ratio"], 1)
    (17, 0.5)
    """

    averaged: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "averaged", checks.flag("averaged", self.averaged))

    def _require(self, terms: Terms, upper: bool) -> None:
        if terms.singular:
            raise ValueError(
                "The correlation is singular, so the other terms fix a term and Conditional has "
                "nothing to integrate out. Use Crude, which gives all but the density."
            )

    def _draw(self, terms: Terms, design: Recipe, source: Variates, rows: int) -> Replications:
        if terms.independent and not self.averaged:
            draws = (law.draw(source, (n, rows)) for law, n in terms.without(terms.widest))
            part = Part(terms.widest.marginal, add_up(draws, rows))
            return Replications([part], design.upper, source)
        draw = terms.copula._draw(source, terms.n, rows)
        others = sums_of_others(np.concatenate([draw.terms(*group) for group in terms.groups]))
        left_out, weight = (terms.groups, 1 / terms.n) if self.averaged else ([terms.widest], 1)
        parts = [Part(draw.law(*group), others[group.which].copy(), weight) for group in left_out]
        return Replications(parts, design.upper, source)
