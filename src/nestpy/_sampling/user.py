"""The part of a sampler that calls a user's NumPy functions on scenarios, and checks them."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from nestpy._base import checks
from nestpy._engine.seeds import generator
from nestpy._sampling.sampler import Sampler

OfScenarios = Callable[[np.ndarray], Any]

_PROBE = 17  # Unlikely to equal the number of factors, which would hide a transposed result.


class ScenarioFunctions(NamedTuple):
    outer: Callable[[np.random.Generator, int], Any] | np.ndarray
    sigma: OfScenarios | None
    features: OfScenarios | None
    proxy: OfScenarios | None


def as_scenarios(values: Any) -> np.ndarray:
    """Scenarios as float64, of shape (n,) or (n, d)."""
    array = checks.real_array("outer", values)
    if array.ndim not in (1, 2) or not array.size:
        raise ValueError(
            f"outer must give one row per scenario, of shape (n,) or (n, d), not {array.shape}."
        )
    return array


class UserSampler(Sampler):
    def __init__(self, functions: ScenarioFunctions, cost: float = 1.0) -> None:
        outer = functions.outer
        sample = outer if isinstance(outer, np.ndarray) else _probe(outer)
        table = sample.reshape(len(sample), -1)
        super().__init__(table.shape[1], table if sample is outer else None, cost)
        self._functions, self._row_shape = functions, sample.shape[1:]
        self.has_sigma = functions.sigma is not None

    def generate(self, rng: np.random.Generator, size: int) -> np.ndarray:
        assert callable(self._functions.outer)
        # A copy, as pages are kept and the user's function may reuse its buffer.
        values = as_scenarios(self._functions.outer(rng, size)).copy()
        _require_shape(values, size, self._row_shape)
        return values.reshape(size, self.width)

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


def _require_shape(values: np.ndarray, size: int, row_shape: tuple[int, ...]) -> None:
    if values.shape != (size, *row_shape):
        raise ValueError(
            f"outer(rng, {size}) returned shape {values.shape}. It must return one row per "
            "scenario, of shape (n,) or (n, d) with the same d each time."
        )


def _probe(outer: Callable[[np.random.Generator, int], Any]) -> np.ndarray:
    first, again = (as_scenarios(outer(generator(0), _PROBE)).copy() for _ in range(2))
    _require_shape(first, _PROBE, first.shape[1:])
    if not np.array_equal(first, again, equal_nan=True):
        raise ValueError(
            "outer gave different scenarios from the same rng, so the run could not be repeated. "
            "Draw from the rng that it is passed, or pass the scenarios themselves as outer."
        )
    return first
