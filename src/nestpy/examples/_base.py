"""What every example has: four forms of one model, and exact answers."""

import abc
import math
from collections.abc import Callable
from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nestpy._api.model import Model
from nestpy._base import checks
from nestpy._sampling.user_scenarios import Scenarios

Floats = NDArray[np.float64]
normal_density = NormalDist().pdf


class Example(abc.ABC):
    """A nested problem whose scenarios are single numbers."""

    _normals = 1

    @property
    def model(self) -> Any:
        """The problem as a compiled `nestpy.Model`."""
        inner, args = self._pricer()
        return Model(self._outer, inner, normals=self._normals, args=args)

    @property
    def steered_model(self) -> Any:
        """`model`, with scenarios from `nestpy.Scenarios.from_normals`."""
        inner, args = self._pricer()
        return Model(Scenarios.from_normals(self._steered), inner, normals=self._normals, args=args)

    @property
    def model_with_sigma(self) -> Any:
        """`model`, told the inner standard deviation of each scenario."""
        inner, args = self._pricer()
        return Model(self._outer, inner, normals=self._normals, args=args, sigma=self._sigma)

    @property
    def numpy_model(self) -> Any:
        """The problem as an uncompiled `nestpy.Model.from_numpy`."""
        return Model.from_numpy(self._outer, self._numpy_inner)

    def loss_probability(self, threshold: float) -> float:
        """The exact P(loss > threshold)."""
        if math.isnan(threshold):
            raise ValueError("threshold is NaN; pass a loss in the units of the model")
        return float(self._tail(threshold))

    def value_at_risk(self, level: float) -> float:
        """The exact quantile of the loss at `level`."""
        return float(self._quantile(checks.fraction("level", level)))

    def expected_shortfall(self, level: float) -> float:
        """The exact mean of the loss beyond its quantile at `level`."""
        return float(self._shortfall(checks.fraction("level", level)))

    def _require(self, check: Callable[[str, Any], float], *names: str) -> None:
        for name in names:
            check(name, getattr(self, name))

    def _outer(self, rng: np.random.Generator, n: int) -> Floats:
        return self._steered(rng.standard_normal((n, 1)))

    @abc.abstractmethod
    def _steered(self, z: Floats) -> Floats:
        """The scenarios that a column of standard normals stands for."""

    @abc.abstractmethod
    def _pricer(self) -> tuple[Any, tuple[Any, ...]]:
        """The inner function to compile, and its run-time arguments."""

    @abc.abstractmethod
    def _numpy_inner(self, scenarios: Floats, rng: np.random.Generator) -> Floats: ...

    @abc.abstractmethod
    def _sigma(self, scenarios: Floats) -> Floats: ...

    @abc.abstractmethod
    def _tail(self, threshold: float) -> float: ...

    @abc.abstractmethod
    def _quantile(self, level: float) -> float: ...

    @abc.abstractmethod
    def _shortfall(self, level: float) -> float: ...
