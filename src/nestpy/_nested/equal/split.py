"""From a fitted tail to a number of inner samples."""

import math
from typing import Any, NamedTuple

import numpy as np

from nestpy._nested.equal.tail import Tail
from nestpy._statistics.measures import FEW_EVENTS, Aim, Measure

# The error is flat near its optimum, so bias is cheaply held further below the standard error.
CAUTION = 1.5


class Forecast(NamedTuple):
    """A method with every parameter chosen, and what the pilot expects of it."""

    method: Any
    scenarios: int
    bias: float
    variance: float

    @classmethod
    def of(
        cls, method: Any, tail: Tail, aim: Aim, scenarios: int, sections: int, given: bool
    ) -> "Forecast":
        variance = tail.variance(aim, method.inner, sections, given) / scenarios
        return cls(
            method, scenarios, float(tail.bias(aim, method.inner, sections)), float(variance)
        )


def candidates(least: int, most: int, multiple: int = 1) -> np.ndarray:
    """Multiples from about ``least`` to ``most``, a few per cent apart."""
    top = max(most // multiple, 1)
    grid = np.geomspace(min(max(-(-least // multiple), 1), top), top, 600)
    return np.unique(grid.round().astype(np.int64)) * multiple


def best(bias: np.ndarray, variance: np.ndarray) -> int:
    """The index of the least mean square error, with the bias counted cautiously."""
    return int(np.argmin(CAUTION * bias**2 + variance))


def within_reach(measure: Measure, ideal: float, budget: int, multiple: int = 1) -> int:
    """``ideal`` inner samples, cut by up to half to put a handful of scenarios in the tail."""
    if measure.aim.level is not None:
        roomy = budget // (FEW_EVENTS * measure.least_scenarios + 1)
        ideal = min(ideal, max(roomy, ideal / 2))
    # Where the pilot saw only noise, it asks for so many that rare losses would all be missed.
    most = min(budget // max(measure.least_scenarios, FEW_EVENTS), 2 * math.isqrt(budget))
    return max(int(min(ideal, most)) // multiple * multiple, multiple, 2)
