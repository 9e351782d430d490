"""A sum of risks as a model."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from nestpy._base import checks
from nestpy._engine.method import Method
from nestpy._sampling.model import RiskModel
from nestpy._statistics.measures import Aim, Measure
from nestpy._sums.answers import asks_upper_tail
from nestpy._sums.copulas.base import Copula, Independence
from nestpy._sums.marginals.from_scipy import as_marginal, describe
from nestpy._sums.methods.asmussen_kroese import AsmussenKroese
from nestpy._sums.methods.conditional import Conditional
from nestpy._sums.methods.crude import Crude
from nestpy._sums.methods.twisted import Twisted
from nestpy._sums.sample import SumSimulator
from nestpy._sums.terms import Group, Terms

_TAIL = 0.1  # The methods for rare events pay for themselves from about this probability.
_LEAST_FREEDOM = 0.05  # Integrating out a term that the others nearly fix gains nothing.


class Sum(RiskModel):
    """The loss ``X_1 + ... + X_n``, for terms with known distributions.

    It answers `estimate`, `loss_probability`, `value_at_risk`, `expected_shortfall`, `density`
    and `cdf`, by the methods of Asmussen, "Conditional Monte Carlo for sums with applications to
    insurance and finance". The budget counts replications of the sum, 100,000 by default.

    Parameters
    ----------
    marginal : distribution or sequence of distributions
        Any continuous SciPy distribution, frozen or new-style, or one for each term.
    n : int, optional
        The number of terms. It is needed with a single marginal.
    copula : optional
        One of `nestpy.copulas`. By default the terms are independent.

    Examples
    --------
    >>> import nestpy, scipy.stats
    >>> total = nestpy.Sum(scipy.stats.lognorm(1), 10)
    >>> round(nestpy.value_at_risk(total, 0.99, rng=1).value, 1)
    39.4
    """

    _kind: ClassVar[str] = "sum"

    def __init__(
        self, marginal: Any, n: int | None = None, *, copula: Copula | None = None
    ) -> None:
        self._copula = Independence() if copula is None else copula
        if not isinstance(self._copula, Copula):
            raise TypeError(
                "copula must be one of nestpy.copulas, such as Gaussian(0.5) or Clayton(2.0), "
                f"not {copula!r}."
            )
        n = None if n is None else checks.whole("n", n)
        if isinstance(marginal, Sequence | np.ndarray) and not isinstance(marginal, str):
            self._marginal: Any = tuple(marginal)
            groups = _groups(self._marginal, n)
        else:
            self._marginal = marginal
            law = as_marginal(marginal, "marginal")
            if n is None:
                raise TypeError("Give n, the number of terms, or a list with a marginal for each.")
            groups = (Group(law, slice(0, n)),)
        n = groups[-1].which.stop
        self._copula._check_terms(n)
        alone = n == 1 or self._copula._independent
        self._terms = Terms(groups, Independence() if alone else self._copula)

    @property
    def marginal(self) -> Any:
        """The distribution, or the tuple of distributions, as given."""
        return self._marginal

    @property
    def n(self) -> int:
        """The number of terms."""
        return self._terms.n

    @property
    def copula(self) -> Copula:
        """The dependence between the terms."""
        return self._copula

    def __repr__(self) -> str:
        if isinstance(self._marginal, tuple):
            shown = ", ".join(map(describe, self._marginal[:6])) + (", ..." if self.n > 6 else "")
            return f"Sum([{shown}], copula={self.copula!r})"
        return f"Sum({describe(self._marginal)}, {self.n}, copula={self.copula!r})"

    def _sampler(self) -> SumSimulator:
        return SumSimulator(self._terms)

    def _default_budget(self) -> int:
        return 100_000

    def _default_method(self, measure: Measure) -> Method:
        terms, upper = self._terms, asks_upper_tail(measure.aim)
        if terms.singular or terms.copula._freedom(terms.n).max() < _LEAST_FREEDOM:
            return Crude()
        if not terms.independent or terms.n == 1 or not self._is_rare(measure.aim, upper):
            return Conditional()
        if terms.is_heavy(upper):
            return AsmussenKroese()
        return Twisted(conditional=True)

    def _is_rare(self, aim: Aim, upper: bool) -> bool:
        if aim.level is None:
            return (aim.fixed > self._terms.rough_quantile(_TAIL, upper)) == upper
        return (1 - aim.level if upper else aim.level) <= _TAIL


def _groups(distributions: tuple[Any, ...], n: int | None) -> tuple[Group, ...]:
    if not distributions:
        raise ValueError("marginal is empty. Give a distribution for each term.")
    if n not in (None, len(distributions)):
        raise ValueError(
            f"n={n}, but marginal lists {len(distributions)} distributions. Leave n out."
        )
    known: dict[int, Any] = {}
    groups: list[Group] = []
    for k, distribution in enumerate(distributions):
        if id(distribution) not in known:
            known[id(distribution)] = as_marginal(distribution, f"marginal[{k}]")
        law = known[id(distribution)]
        first = groups.pop().which.start if groups and groups[-1].marginal == law else k
        groups.append(Group(law, slice(first, k + 1)))
    return tuple(groups)
