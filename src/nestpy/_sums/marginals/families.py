"""The marginals that run in compiled kernels, each with a closed-form stop-loss."""

import abc
import dataclasses
import functools
import math
from typing import Any

import numpy as np
import scipy

from nestcore.jit.compile import Kernel
from nestcore.sums import families
from nestpy._sums.marginals.base import Marginal, apply, normal_density, normal_tail, score_of
from nestpy._sums.marginals.score_table import TabulatedMarginal
from nestpy._sums.variates import Array, Shape, Variates

# Beyond this shape SciPy's asymptotic expansion beats the series in the kernel.
_LARGE_GAMMA_SHAPE = 300.0
# Below this shape too many quantiles miss the table for it to beat NumPy's sampler.
_SMALL_GAMMA_SHAPE = 0.25


def _gamma_tail(x: Array, shape: float, loc: float, scale: float, upper: bool) -> Array:
    if shape <= _LARGE_GAMMA_SHAPE:
        return apply(families.gamma_tail, x, shape, loc, scale, upper)
    incomplete = scipy.special.gammaincc if upper else scipy.special.gammainc
    return np.asarray(incomplete(shape, np.maximum(x - loc, 0.0) / scale))


class _ByScore(Marginal):
    """A family whose quantiles are simplest as a function of a standard normal."""

    @abc.abstractmethod
    def from_score(self, z: Array) -> Array: ...

    def quantile(self, p: Array, upper: bool) -> Array:
        return self.from_nearer_tail(p, upper)

    def from_nearer_tail(self, p: Array, upper: Any) -> Array:
        return self.from_score(score_of(p, upper))


@dataclasses.dataclass(frozen=True)
class Normal(_ByScore):
    loc: float
    scale: float

    @property
    def support(self) -> tuple[float, float]:
        return -math.inf, math.inf

    def tail(self, x: Array, upper: bool) -> Array:
        return apply(families.gaussian_tail, x, self.loc, self.scale, upper)

    def density(self, x: Array) -> Array:
        return apply(families.gaussian_density, x, self.loc, self.scale)

    def stop_loss(self, x: Array) -> Array:
        z = self.score(x)
        return self.scale * (normal_density(z) - z * normal_tail(z))

    def score(self, x: Array) -> Array:
        return (x - self.loc) / self.scale

    def from_score(self, z: Array) -> Array:
        return self.loc + self.scale * z


@dataclasses.dataclass(frozen=True)
class _Positive(Marginal):
    """``loc + scale * X`` for a positive X with one shape parameter."""

    shape: float
    loc: float
    scale: float

    @property
    def support(self) -> tuple[float, float]:
        return self.loc, math.inf

    def _apply(self, formula: Kernel, x: Array) -> Array:
        return apply(formula, x, self.shape, self.loc, self.scale)


class Lognormal(_Positive, _ByScore):
    def is_heavy(self, upper: bool) -> bool:
        return upper

    def tail(self, x: Array, upper: bool) -> Array:
        return normal_tail(self.score(x), upper)

    def density(self, x: Array) -> Array:
        return self._apply(families.lognormal_density, x)

    def stop_loss(self, x: Array) -> Array:
        z = self.score(x)
        mean = self.scale * math.exp(self.shape**2 / 2)
        return mean * normal_tail(z - self.shape) - (x - self.loc) * normal_tail(z)

    def score(self, x: Array) -> Array:
        return self._apply(families.lognormal_score, x)

    def from_score(self, z: Array) -> Array:
        return self._apply(families.lognormal_from_score, z)


class Gamma(_Positive, TabulatedMarginal):
    cost = 4

    def tail(self, x: Array, upper: bool) -> Array:
        return _gamma_tail(x, self.shape, self.loc, self.scale, upper)

    def density(self, x: Array) -> Array:
        return self._apply(families.gamma_density, x)

    def stop_loss(self, x: Array) -> Array:
        y = x - self.loc
        return (self.shape * self.scale - y) * self.tail(x, True) + self.scale * y * self.density(x)

    def draw(self, source: Variates, shape: Shape) -> Array:
        if self.shape < _SMALL_GAMMA_SHAPE:
            return self.loc + self.scale * source.generator.standard_gamma(self.shape, shape)
        return super().draw(source, shape)

    def from_score(self, z: Array) -> Array:
        x = TabulatedMarginal.from_score(self.standard, z)
        x *= self.scale
        x += self.loc
        return x

    @functools.cached_property
    def standard(self) -> "Gamma":
        return _standard_gamma(self.shape)

    def quantile(self, p: Array, upper: bool) -> Array:
        inverse = scipy.special.gammainccinv if upper else scipy.special.gammaincinv
        return np.asarray(self.loc + self.scale * inverse(self.shape, p))


@functools.lru_cache(maxsize=256)
def _standard_gamma(shape: float) -> Gamma:
    """Shared, so that equal shapes have one table."""
    return Gamma(shape, 0.0, 1.0)


class _ByHazard(_Positive):
    """A family whose cumulative hazard and its inverse have closed forms."""

    @abc.abstractmethod
    def _hazard(self, x: Array) -> Array: ...

    @abc.abstractmethod
    def _from_hazard(self, hazard: Array) -> Array: ...

    def tail(self, x: Array, upper: bool) -> Array:
        return apply(families.exponential_tail, self._hazard(x), upper)

    def quantile(self, p: Array, upper: bool) -> Array:
        return self.from_nearer_tail(p, upper)

    def from_nearer_tail(self, p: Array, upper: Any) -> Array:
        with np.errstate(divide="ignore"):
            return self._from_hazard(-np.where(upper, np.log(p), np.log1p(-p)))

    def from_hazard(self, hazard: Array, upper: bool) -> Array:
        return self._from_hazard(hazard) if upper else super().from_hazard(hazard, upper)

    def draw(self, source: Variates, shape: Shape) -> Array:
        return self._from_hazard(source.exponentials(shape))


class Exponential(_ByHazard):
    """Its shape is 1, as that of a gamma law."""

    @property
    def standard(self) -> "Exponential":
        return Exponential(1.0, 0.0, 1.0)

    def density(self, x: Array) -> Array:
        return np.where(x >= self.loc, self.tail(x, True) / self.scale, 0.0)

    def stop_loss(self, x: Array) -> Array:
        return self.scale * self.tail(x, True) + np.maximum(self.loc - x, 0.0)

    def _hazard(self, x: Array) -> Array:
        return np.maximum(x - self.loc, 0.0) / self.scale

    def _from_hazard(self, hazard: Array) -> Array:
        return self.loc + self.scale * hazard


class Lomax(_ByHazard):
    """Also the Pareto law, which is this one moved up by its scale."""

    @property
    def tail_index(self) -> float:
        return 1 / self.shape

    def is_heavy(self, upper: bool) -> bool:
        return upper

    def density(self, x: Array) -> Array:
        return self._apply(families.lomax_density, x)

    def stop_loss(self, x: Array) -> Array:
        y = x - self.loc
        mean_excess = (self.scale + np.maximum(y, 0.0)) / (self.shape - 1)
        return mean_excess * self.tail(x, True) + np.maximum(-y, 0.0)

    def _hazard(self, x: Array) -> Array:
        return self._apply(families.lomax_hazard, x)

    def _from_hazard(self, hazard: Array) -> Array:
        return self._apply(families.lomax_from_hazard, hazard)


class Weibull(_ByHazard):
    def is_heavy(self, upper: bool) -> bool:
        return upper and self.shape < 1

    def density(self, x: Array) -> Array:
        return self._apply(families.weibull_density, x)

    def stop_loss(self, x: Array) -> Array:
        mean = self.scale * math.gamma(1 + 1 / self.shape)
        hazard = self._hazard(x)
        # Where a steep law's hazard underflows, x is below nearly all of the mass.
        excess = mean * _gamma_tail(hazard, 1 / self.shape, 0.0, 1.0, True)
        return np.where(hazard > 1e-300, excess, mean + self.loc - x)

    def _hazard(self, x: Array) -> Array:
        return self._apply(families.weibull_hazard, x)

    def _from_hazard(self, hazard: Array) -> Array:
        return self._apply(families.weibull_from_hazard, hazard)
