"""What the estimators need from the law of one term."""

import abc
import functools
import math
from typing import Any, NamedTuple

import numpy as np

from nestcore.jit.compile import Kernel
from nestcore.sums import families
from nestpy._sums.variates import Array, Shape, Variates


def apply(formula: Kernel, x: Any, *parameters: Any) -> Array:
    """Run an element-wise kernel on an array of any shape."""
    x = np.asarray(x, dtype=np.float64)
    out = np.empty(x.shape)
    formula(x.ravel(), out.reshape(-1), *parameters)
    return out


def normal_tail(z: Any, upper: bool = True) -> Array:
    return apply(families.gaussian_tail, z, 0.0, 1.0, upper)


def normal_density(z: Any) -> Array:
    return apply(families.gaussian_density, z, 0.0, 1.0)


def score_of(p: Array, upper: Any) -> Array:
    """The standard normal with that tail."""
    return np.asarray(apply(families.score_of_tail, p) * (2.0 * upper - 1.0))


class LastTerm(abc.ABC):
    """The law of the term that is integrated out, given what was simulated."""

    @abc.abstractmethod
    def tail(self, x: Array, upper: bool) -> Array:
        """P(X > x) if ``upper``, else P(X <= x), each to full relative accuracy."""

    @abc.abstractmethod
    def density(self, x: Array) -> Array: ...

    @abc.abstractmethod
    def stop_loss(self, x: Array) -> Array:
        """E(X - x)+."""

    @abc.abstractmethod
    def upper_quantile(self, p: Array) -> Array: ...


class Outline(NamedTuple):
    """Rough size and shape, finite even where the moments are not."""

    centre: float
    spread: float
    median: float
    height: float
    """The mean of the density at a draw."""


class Marginal(LastTerm):
    """A continuous law. Every method works element-wise on arrays."""

    cost = 1
    """The time that one value takes, relative to a compiled family. It sizes the jobs."""

    deepest_score = 30.0
    """How far out, in normal scores, the quantiles are worth tabulating."""

    @property
    @abc.abstractmethod
    def support(self) -> tuple[float, float]: ...

    @abc.abstractmethod
    def quantile(self, p: Array, upper: bool) -> Array:
        """The inverse of `tail`."""

    def is_heavy(self, upper: bool) -> bool:
        """Whether that tail falls more slowly than every exponential."""
        return False

    @property
    def tail_index(self) -> float:
        """The upper tail falls as ``x**(-1 / tail_index)``; zero if faster than every power."""
        return 0.0

    def resolution(self, upper: bool) -> float:
        """The absolute error of `tail`, which is zero unless it is one minus the other tail."""
        return 0.0

    def upper_quantile(self, p: Array) -> Array:
        return self.quantile(p, True)

    def draw(self, source: Variates, shape: Shape) -> Array:
        return self.from_score(source.normals(shape))

    def score(self, x: Array) -> Array:
        """The standard normal with the same tails as ``x``."""
        above, below = self.tail(x, True), self.tail(x, False)
        return score_of(np.minimum(above, below), above < below)

    def from_score(self, z: Array) -> Array:
        return self.from_nearer_tail(normal_tail(np.abs(z)), z > 0)

    def hazard(self, x: Array, upper: bool) -> Array:
        """``-log(tail)``, which holds both tails to full relative accuracy."""
        same, other = self.tail(x, upper), self.tail(x, not upper)
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(same < 0.5, -np.log(same), -np.log1p(-other))

    def from_hazard(self, hazard: Array, upper: bool) -> Array:
        return self.from_score(apply(families.score_of_hazard, hazard, upper))

    def from_nearer_tail(self, p: Array, upper: Any) -> Array:
        """`quantile`, with a side for each element."""
        x = np.empty(p.shape)
        x[upper] = self.quantile(p[upper], True)
        x[~upper] = self.quantile(p[~upper], False)
        return x

    @functools.cached_property
    def outline(self) -> Outline:
        p = (np.arange(32) + 0.5) / 64
        x = np.append(self.quantile(p, False), self.quantile(p, True))
        return Outline(*map(float, (x.mean(), x.std(), np.median(x), self.density(x).mean())))

    @functools.cached_property
    def has_sharp_pole(self) -> bool:
        """Whether the square of the density has an infinite integral at an end of the support."""
        for upper in (False, True):
            end = self.support[upper]
            if math.isfinite(end):
                far, near = np.abs(self.quantile(np.array([1e-2, 1e-4]), upper) - end)
                if near <= 1.05e-4 * far:  # The tail grows no faster than a square root.
                    return True
        return False
