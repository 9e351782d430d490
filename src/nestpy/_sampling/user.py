"""The part of a sampler that calls a user's NumPy functions on scenarios, and checks them."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from nestpy._base import checks
from nestpy._sampling.sampler import Sampler
from nestpy._sampling.user_scenarios import Scenarios

OfScenarios = Callable[[np.ndarray], Any]


class ScenarioFunctions(NamedTuple):
    outer: Scenarios
    sigma: OfScenarios | None
    features: OfScenarios | None
    proxy: OfScenarios | None


class UserSampler(Sampler):
    def __init__(self, functions: ScenarioFunctions, cost: float = 1.0) -> None:
        source, self._row_shape = functions.outer._open()
        super().__init__(source, cost)
        self._functions = functions
        self.has_sigma = functions.sigma is not None

    def as_made(self, values: np.ndarray) -> np.ndarray:
        """Rows in the shape that ``outer`` gave them."""
        return values.reshape(len(values), *self._row_shape)

    def sigma(self, values: np.ndarray) -> np.ndarray:
        sigma = self._per_scenario("sigma", values)
        if sigma.min() < 0:
            row = checks.show(values[sigma.argmin()])
            raise ValueError(f"sigma returned {sigma.min()} for {row}. It must not be negative.")
        return sigma

    def features(self, values: np.ndarray) -> np.ndarray:
        if self._functions.features is None:
            return values
        return self._per_scenario("features", values).reshape(len(values), -1)

    def proxy(self, values: np.ndarray) -> np.ndarray | None:
        return None if self._functions.proxy is None else self._per_scenario("proxy", values)

    def _per_scenario(self, name: str, values: np.ndarray) -> np.ndarray:
        result = checks.real_array(
            name, getattr(self._functions, name)(self.as_made(values.copy()))
        )
        if name == "sigma" and result.ndim == 0:
            result = np.full(len(values), result)
        if name != "features" and result.shape[1:] == (1,):
            result = result[:, 0]
        if result.shape[:1] != (len(values),) or result.ndim > 1 + (name == "features"):
            raise ValueError(
                f"{name} must return one result per scenario, but gave shape {result.shape} "
                f"for {len(values)} scenarios."
            )
        finite = np.isfinite(result).reshape(len(values), -1).all(axis=1)
        if not finite.all():
            row = checks.show(values[finite.argmin()])
            raise ValueError(f"{name} is not finite for scenario {row}. It must be, everywhere.")
        return result
