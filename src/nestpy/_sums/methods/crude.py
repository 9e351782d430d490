"""Crude Monte Carlo for sums."""

from dataclasses import dataclass

from nestpy._engine.method import registered
from nestpy._sums.batch import Totals, add_up
from nestpy._sums.methods.base import SumMethod
from nestpy._sums.sample import Recipe
from nestpy._sums.terms import Terms
from nestpy._sums.variates import Variates


@registered
@dataclass(frozen=True)
class Crude(SumMethod):
    """Simulate every term of a `Sum`, and count.

    The estimator of ``P(S > x)`` is the indicator of ``S > x``, and the VaR is an order
    statistic (Asmussen, "Conditional Monte Carlo for sums", sections 1 and 4). It holds under
    every copula, and is the yardstick of ``diagnostics["variance_ratio"]``.

    Examples
    --------
    >>> import nestpy, scipy.stats
    >>> total = nestpy.Sum(scipy.stats.norm(), 4, copula=nestpy.copulas.Gaussian(1.0))
    >>> round(nestpy.value_at_risk(total, 0.95, method="crude", rng=1).value)
    7
    """

    @property
    def _smooth(self) -> bool:
        return False

    def _draw(self, terms: Terms, design: Recipe, source: Variates, rows: int) -> Totals:
        draw = terms.copula._draw(source, terms.n, rows)
        total = add_up((draw.terms(*group) for group in terms.groups), rows)
        return Totals(total[0], design.upper)
