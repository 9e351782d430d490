"""Normal losses under normal inner noise."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from nestpy._base import checks
from nestpy.examples._base import Example, Floats, normal_density
from nestpy.examples._exact import ErrorFormulas


def _noisy_loss(scenario: Floats, z: Floats, inner_sd: float) -> float:
    return scenario[0] + inner_sd * z[0]


class _NormalLoss(Example, ErrorFormulas):
    def _steered(self, z: Floats) -> Floats:
        return self.loss_sd * z[:, 0]

    def _pricer(self) -> tuple[Any, tuple[Any, ...]]:
        return _noisy_loss, (float(self.inner_sd),)

    def _numpy_inner(self, scenarios: Floats, rng: np.random.Generator) -> Floats:
        return scenarios + self.inner_sd * rng.standard_normal(len(scenarios))

    def _sigma(self, scenarios: Floats) -> Floats:
        return np.full(len(scenarios), float(self.inner_sd))

    def _tail(self, threshold: float) -> float:
        return scipy.special.ndtr(-threshold / self.loss_sd)

    def _quantile(self, level: float) -> float:
        return self.loss_sd * scipy.special.ndtri(level)

    def _shortfall(self, level: float) -> float:
        return self.loss_sd * normal_density(scipy.special.ndtri(level)) / (1 - level)


@dataclass(frozen=True)
class Gaussian(_NormalLoss):
    """A normal loss under much larger normal noise (Broadie, Du and Moallemi, 2011, section 7.1).

    Parameters
    ----------
    loss_sd : float
        Standard deviation of the loss, whose mean is zero.
    inner_sd : float
        Standard deviation of one inner sample about the loss.

    Examples
    --------
    >>> from nestpy.examples import Gaussian
    >>> round(Gaussian().loss_probability(2.326), 6)
    0.010009
    """

    loss_sd: float = 1.0
    inner_sd: float = 5.0

    def __post_init__(self) -> None:
        self._require(checks.positive, "loss_sd")
        self._require(checks.non_negative, "inner_sd")


@dataclass(frozen=True)
class GaussianPortfolio(_NormalLoss):
    """A homogeneous book with one market factor (Gordy and Juneja, 2008, section 3).

    The loss is N(0, 1 + nu^2 / positions) and the error of one inner sample is
    N(0, eta^2 / positions). `uniform_error`, `jackknife_error` and `dynamic_error` give the exact
    bias and standard deviation of those methods on it.

    Parameters
    ----------
    nu : float
        Standard deviation of a position's own return, beside a market factor of 1.
    eta : float
        Standard deviation of a position's pricing error in one inner sample.
    positions : int
        The number of positions, K in the paper. Each has exposure 1 / K.

    Examples
    --------
    >>> from nestpy.examples import GaussianPortfolio
    >>> round(GaussianPortfolio().value_at_risk(0.99), 6)
    2.428778
    >>> round(GaussianPortfolio().jackknife_error(2.428778, inner=8).bias * 1e4, 2)
    -3.82
    """

    nu: float = 3.0
    eta: float = 10.0
    positions: int = 100

    def __post_init__(self) -> None:
        self._require(checks.non_negative, "nu", "eta")
        self._require(checks.positive, "positions")

    @property
    def loss_sd(self) -> float:  # type: ignore[override]
        """Standard deviation of the loss."""
        return math.sqrt(1 + self.nu**2 / self.positions)

    @property
    def inner_sd(self) -> float:  # type: ignore[override]
        """Standard deviation of one inner sample about the loss."""
        return self.eta / math.sqrt(self.positions)
