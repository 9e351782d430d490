"""A loss that is quadratic in its one risk factor."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from nestpy.examples._base import Example, Floats, normal_density


def _difference_of_squares(scenario: Any, z: Any, early: float, late: float) -> Any:
    return (early * scenario[0] + late * z[1]) ** 2 - (early * z[0] + late * z[1]) ** 2


@dataclass(frozen=True)
class Quadratic(Example):
    """Giles and Haji-Ali's model of a delta-hedged book, which loses on a move either way.

    With Y the scenario and Y', Z standard normal, one inner sample is
    (sqrt(tau) Y + sqrt(1 - tau) Z)^2 - (sqrt(tau) Y' + sqrt(1 - tau) Z)^2,
    so the loss is tau (Y^2 - 1).

    Parameters
    ----------
    tau : float
        The horizon as a fraction of the maturity.

    Examples
    --------
    >>> from nestpy.examples import Quadratic
    >>> round(Quadratic().expected_shortfall(0.975), 6)
    0.116045
    """

    tau: float = 0.02

    _normals = 2

    def __post_init__(self) -> None:
        if not 0 < self.tau <= 1:
            raise ValueError(f"tau must be above 0 and at most 1, not {self.tau}")

    def _steered(self, z: Floats) -> Floats:
        return z[:, 0]

    def _pricer(self) -> tuple[Any, tuple[Any, ...]]:
        return _difference_of_squares, (math.sqrt(self.tau), math.sqrt(1 - self.tau))

    def _numpy_inner(self, scenarios: Floats, rng: np.random.Generator) -> Floats:
        inner, args = self._pricer()
        return inner([scenarios], rng.standard_normal((2, len(scenarios))), *args)

    def _sigma(self, scenarios: Floats) -> Floats:
        tau = self.tau
        return np.sqrt(2 * tau**2 + 4 * tau * (1 - tau) * (np.ravel(scenarios) ** 2 + 1))

    def _tail(self, threshold: float) -> float:
        return 2 * scipy.special.ndtr(-math.sqrt(max(1 + threshold / self.tau, 0.0)))

    def _quantile(self, level: float) -> float:
        return self.tau * (scipy.special.ndtri((1 - level) / 2) ** 2 - 1)

    def _shortfall(self, level: float) -> float:
        move = -scipy.special.ndtri((1 - level) / 2)
        return 2 * self.tau * move * normal_density(move) / (1 - level)
