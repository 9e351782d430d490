"""The Clayton and Gumbel copulas, through Marshall and Olkin's frailty Z.

A uniform u is held as its hazard ``h = -log u``, and Z as its logarithm, so that both tails keep
their digits and nothing overflows near independence or near comonotonicity. The survival form
reads the same hazard as that of the marginal's upper tail.
"""

import abc
import dataclasses
import math

import numpy as np

from nestcore.sums import families
from nestpy._base import checks
from nestpy._sums.copulas.base import Copula, DependentLaw, Draw, Independence, sums_of_others
from nestpy._sums.marginals.base import LastTerm, Marginal, apply
from nestpy._sums.variates import Array, Variates


def _softplus(x: Array) -> Array:
    return apply(families.softplus, x)


def _inverse_softplus(x: Array) -> Array:
    with np.errstate(divide="ignore"):
        return x + np.log(-np.expm1(-x))


@dataclasses.dataclass(frozen=True)
class _Archimedean(Copula):
    theta: float
    survival: bool = dataclasses.field(default=False, kw_only=True)

    def _validate(self, least: float) -> None:
        object.__setattr__(self, "theta", checks.real("theta", self.theta))
        if self.theta < least:
            raise ValueError(
                f"theta of a {type(self).__name__} copula must be at least {least:g}, "
                f"which is independence; got {self.theta:g}. "
                "For negative dependence or comonotonicity use copulas.Gaussian."
            )
        object.__setattr__(self, "survival", checks.flag("survival", self.survival))

    def _freedom(self, n: int) -> Array:
        return np.full(n, max(1 - self.kendall_tau, 1e-16))

    def _draw(self, source: Variates, n: int, rows: int) -> Draw:
        if self._independent:
            return Independence()._draw(source, n, rows)
        return _FrailtyDraw(
            self, source, source.exponentials((n, rows)), self._frailty(source, rows)
        )

    @abc.abstractmethod
    def _frailty(self, source: Variates, rows: int) -> Array: ...

    @abc.abstractmethod
    def _hazards(self, exponentials: Array, frailty: Array) -> Array: ...

    @abc.abstractmethod
    def _law(self, draw: "_FrailtyDraw", marginal: Marginal, which: slice) -> LastTerm: ...


@dataclasses.dataclass(frozen=True)
class Clayton(_Archimedean):
    r"""The Clayton copula, :math:`C(u) = (\sum_i u_i^{-\theta} - n + 1)^{-1/\theta}`.

    Small values come together. The gamma frailty is integrated out, as in remark 7.6 of
    Asmussen, "Conditional Monte Carlo for sums".

    Parameters
    ----------
    theta : float
        Zero is independence, and large values approach comonotonicity.
    survival : bool, default False
        Use ``1 - u`` for every ``u``, so that large losses come together.

    Examples
    --------
    >>> import nestpy
    >>> nestpy.copulas.Clayton(2.0, survival=True).kendall_tau
    0.5
    """

    def __post_init__(self) -> None:
        self._validate(0.0)

    @property
    def kendall_tau(self) -> float:
        """``theta / (theta + 2)``."""
        return self.theta / (self.theta + 2)

    @property
    def _independent(self) -> bool:
        return self.theta < 1e-100

    def _frailty(self, source: Variates, rows: int) -> Array:
        """The log of a gamma(1 / theta), which would itself underflow for a large theta."""
        boosted = source.generator.standard_gamma(1 / self.theta + 1, rows)
        return np.log(boosted) - self.theta * source.exponentials((rows,))

    def _hazards(self, exponentials: Array, frailty: Array) -> Array:
        return _softplus(np.log(exponentials) - frailty) / self.theta

    def _law(self, draw: "_FrailtyDraw", marginal: Marginal, which: slice) -> LastTerm:
        log_rate = _softplus(np.log(sums_of_others(draw.exponentials)[which]) - draw.frailty)
        shape = 1 / self.theta + len(draw.exponentials) - 1
        return _ClaytonLaw(marginal, draw.source, self.theta, self.survival, shape, log_rate)


@dataclasses.dataclass(frozen=True)
class Gumbel(_Archimedean):
    r"""The Gumbel copula, :math:`C(u) = \exp(-(\sum_i (-\log u_i)^\theta)^{1/\theta})`.

    Large losses come together. The estimators condition on the stable frailty, as in
    proposition 7.3 of Asmussen, "Conditional Monte Carlo for sums".

    Parameters
    ----------
    theta : float
        One is independence, and large values approach comonotonicity.
    survival : bool, default False
        Use ``1 - u`` for every ``u``, so that small values come together.

    Examples
    --------
    >>> import nestpy
    >>> nestpy.copulas.Gumbel(2.0).kendall_tau
    0.5
    """

    def __post_init__(self) -> None:
        self._validate(1.0)

    @property
    def kendall_tau(self) -> float:
        """``1 - 1 / theta``."""
        return 1 - 1 / self.theta

    @property
    def _independent(self) -> bool:
        return self.theta == 1

    def _frailty(self, source: Variates, rows: int) -> Array:
        """``log(Z) / theta`` for a positive stable Z, by Kanter's formula."""
        index, rest = 1 / self.theta, (self.theta - 1) / self.theta
        angle = math.pi * np.exp(-source.exponentials((rows,)))
        spread = np.log(np.sin(rest * angle) / source.exponentials((rows,)))
        return index * np.log(np.sin(index * angle)) - np.log(np.sin(angle)) + rest * spread

    def _hazards(self, exponentials: Array, frailty: Array) -> Array:
        return np.exp(np.log(exponentials) / self.theta - frailty)

    def _law(self, draw: "_FrailtyDraw", marginal: Marginal, which: slice) -> LastTerm:
        return _GumbelLaw(marginal, draw.source, self.theta, self.survival, draw.frailty)


@dataclasses.dataclass
class _FrailtyDraw:
    copula: _Archimedean
    source: Variates
    exponentials: Array
    frailty: Array

    def terms(self, marginal: Marginal, which: slice) -> Array:
        hazards = self.copula._hazards(self.exponentials[which], self.frailty)
        return marginal.from_hazard(hazards, upper=self.copula.survival)

    def law(self, marginal: Marginal, which: slice) -> LastTerm:
        return self.copula._law(self, marginal, which)


@dataclasses.dataclass
class _FrailtyLaw(DependentLaw):
    """A law given by the map from the marginal's hazard to the conditional one."""

    theta: float
    survival: bool

    @abc.abstractmethod
    def _conditional(self, hazard: Array) -> Array: ...

    @abc.abstractmethod
    def _unconditional(self, conditional: Array) -> Array: ...

    @abc.abstractmethod
    def _log_slope(self, hazard: Array, conditional: Array) -> Array: ...

    def tail(self, x: Array, upper: bool) -> Array:
        with np.errstate(divide="ignore", over="ignore"):
            conditional = self._conditional(self.marginal.hazard(x, self.survival))
        return apply(families.exponential_tail, conditional, upper == self.survival)

    def _log_density_ratio(self, x: Array) -> Array:
        hazard = self.marginal.hazard(x, self.survival)
        conditional = self._conditional(hazard)
        return hazard - conditional + self._log_slope(hazard, conditional)

    def upper_quantile(self, p: Array) -> Array:
        hazard = self._unconditional(-np.log(p) if self.survival else -np.log1p(-p))
        return self.marginal.from_hazard(np.clip(hazard, 1e-290, 670.0), self.survival)


@dataclasses.dataclass
class _ClaytonLaw(_FrailtyLaw):
    """``P(U <= u | others) = (1 + (u**-theta - 1) / rate)**-shape``."""

    shape: float
    log_rate: Array

    def _conditional(self, hazard: Array) -> Array:
        return self.shape * _softplus(_inverse_softplus(self.theta * hazard) - self.log_rate)

    def _unconditional(self, conditional: Array) -> Array:
        return _softplus(self.log_rate + _inverse_softplus(conditional / self.shape)) / self.theta

    def _log_slope(self, hazard: Array, conditional: Array) -> Array:
        exponent = self.theta * hazard - self.log_rate - conditional / self.shape
        return math.log(self.shape * self.theta) + exponent


@dataclasses.dataclass
class _GumbelLaw(_FrailtyLaw):
    """``P(U <= u | Z) = exp(-Z (-log u)**theta)``."""

    frailty: Array

    def _conditional(self, hazard: Array) -> Array:
        return np.exp(self.theta * (np.log(hazard) + self.frailty))

    def _unconditional(self, conditional: Array) -> Array:
        return np.exp(np.log(conditional) / self.theta - self.frailty)

    def _log_slope(self, hazard: Array, conditional: Array) -> Array:
        return np.log(self.theta * conditional / hazard)
