"""Exponential changes of measure, and the choice of their parameter."""

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np

from nestpy._sums.marginals.base import Marginal, normal_tail
from nestpy._sums.marginals.families import Exponential, Gamma, Normal
from nestpy._sums.variates import Array, Shape, Variates

_CELL_WIDTH = 1 / 32  # In normal scores.


class TwistedMarginal(Protocol):
    """A marginal reweighted by ``exp(theta * x)``."""

    @property
    def mean(self) -> float: ...

    @property
    def divergence(self) -> float:
        """The Kullback-Leibler divergence from the marginal."""

    def draw(self, source: Variates, shape: Shape) -> tuple[Array, Array]:
        """The sum of each column of values, and the log of its likelihood ratio."""


def tilt(marginal: Marginal, theta: float) -> TwistedMarginal:
    if isinstance(marginal, Normal):
        return _NormalTilt(marginal, theta * marginal.scale)
    if isinstance(marginal, Gamma | Exponential):
        return _GammaTilt(marginal, 1 - theta * marginal.scale)
    return _StepTilt(marginal, theta)


def choose_theta(
    groups: Sequence[tuple[Marginal, int]],
    upper: bool,
    measure: Callable[[TwistedMarginal], float],
    goal: float,
) -> float:
    """The theta on that side of zero at which the terms' measures add up to ``goal``.

    The measure must grow with the size of theta. Any theta gives an unbiased estimate, so a
    goal out of reach gets the nearest theta tried.
    """
    unit = (1 if upper else -1) / max(marginal.outline.spread for marginal, _ in groups)

    def excess(log_size: float) -> float:
        theta = unit * math.exp(log_size)
        total = sum(count * measure(tilt(marginal, theta)) for marginal, count in groups)
        return 1.0 if total > goal else -1.0

    low, high = -12.0, 4.0
    if excess(low) > 0:
        return 0.0
    while excess(high) < 0 and high < 200:
        low, high = high, 2 * high
    for _ in range(24):
        middle = (low + high) / 2
        low, high = (low, middle) if excess(middle) > 0 else (middle, high)
    return unit * math.exp(low)


@dataclasses.dataclass
class _NormalTilt:
    marginal: Normal
    shift: float

    @property
    def mean(self) -> float:
        return self.marginal.loc + self.marginal.scale * self.shift

    @property
    def divergence(self) -> float:
        return self.shift**2 / 2

    def draw(self, source: Variates, shape: Shape) -> tuple[Array, Array]:
        count, z = shape[0], source.normals(shape).sum(axis=0)
        return (
            count * self.mean + self.marginal.scale * z,
            -self.shift * z - count * self.divergence,
        )


@dataclasses.dataclass
class _GammaTilt:
    marginal: Gamma | Exponential
    rate: float  # Relative to the marginal's. At zero the moment generating function ends.

    @property
    def mean(self) -> float:
        law = self.marginal
        return law.loc + law.shape * law.scale / self.rate if self.rate > 0 else math.inf

    @property
    def divergence(self) -> float:
        if self.rate <= 0:
            return math.inf
        return self.marginal.shape * (1 / self.rate - 1 + math.log(self.rate))

    def draw(self, source: Variates, shape: Shape) -> tuple[Array, Array]:
        law, count = self.marginal, shape[0]
        y = law.standard.draw(source, shape).sum(axis=0) / self.rate
        log_ratio = (self.rate - 1) * y - count * law.shape * math.log(self.rate)
        return count * law.loc + law.scale * y, log_ratio


@dataclasses.dataclass(frozen=True)
class _Cells:
    """Slices of a marginal, each described from its nearer tail."""

    upper: np.ndarray
    beyond: Array  # The probability further out than the cell.
    mass: Array
    middle: Array


@functools.lru_cache(maxsize=256)
def _cells(marginal: Marginal) -> _Cells:
    edges = np.append(normal_tail(np.arange(0, marginal.deepest_score, _CELL_WIDTH)), 0.0)
    beyond, mass = np.tile(edges[1:], 2), np.tile(-np.diff(edges), 2)
    upper = np.arange(mass.size) < edges.size - 1
    return _Cells(upper, beyond, mass, marginal.from_nearer_tail(beyond + mass / 2, upper))


class _StepTilt:
    """For a law with no closed-form tilt: ``exp(theta * x)`` is held constant on narrow cells.

    The likelihood ratio is that of the steps, so they cost a little variance and no bias.
    """

    def __init__(self, marginal: Marginal, theta: float) -> None:
        self._marginal, self._cells = marginal, _cells(marginal)
        middle = self._cells.middle
        with np.errstate(over="ignore"):
            exponent = np.maximum(theta * (middle - middle[0]), -1e300)
        exponent -= (exponent + np.log(self._cells.mass)).max()
        chances = np.exp(exponent + np.log(self._cells.mass))
        self._log_ratio = math.log(chances.sum()) - exponent
        self._chances = chances / chances.sum()
        self.mean = float(self._chances @ middle)
        self.divergence = float(-self._chances @ self._log_ratio)

    def draw(self, source: Variates, shape: Shape) -> tuple[Array, Array]:
        cells = self._cells
        chosen = source.generator.choice(cells.mass.size, shape, p=self._chances)
        p = cells.beyond[chosen] + cells.mass[chosen] * np.exp(-source.exponentials(shape))
        values = self._marginal.from_nearer_tail(p, cells.upper[chosen])
        return values.sum(axis=0), self._log_ratio[chosen].sum(axis=0)
