"""The same number of inner samples in every scenario."""

from dataclasses import dataclass
from typing import Literal

from nestpy import allocation
from nestpy._base import checks
from nestpy._engine.method import registered
from nestpy._engine.run import Run
from nestpy._nested.equal.base import EqualInner
from nestpy._nested.equal.bootstrap import bootstrap_constants
from nestpy._nested.equal.tail import Tail
from nestpy._statistics.measures import Aim, Measure


@registered
@dataclass(frozen=True)
class Uniform(EqualInner):
    """The risk measure of the scenarios' inner means (Gordy and Juneja, section 2).

    With N inner samples in each of L scenarios, the bias is b / N and the variance v / L, so the
    best N is (2 b^2 budget / v)^(1/3). The diagnostics give ``pilot_samples``.

    Parameters
    ----------
    inner : int, optional
        Inner samples per scenario. The budget then sets the number of scenarios. By default a
        pilot spends up to 8% of the budget to estimate b and v.
    pilot : {"tail", "bootstrap"}
        How to estimate them: from a fit to the worst scenarios, or by resampling, after Zhang,
        Liu and Wang (Operations Research, 2022).
    tilt : float
        From 0 up to 2/3. The pilot's N is multiplied by ``budget ** tilt``, so that the bias
        vanishes against the standard error as the budget grows.

    Examples
    --------
    >>> import nestpy
    >>> method = nestpy.methods.Uniform(inner=500)
    >>> model = nestpy.examples.Gaussian().model
    >>> nestpy.value_at_risk(model, 0.9, budget=1e6, method=method, rng=1).outer_samples
    2000
    """

    pilot: Literal["tail", "bootstrap"] = "tail"
    tilt: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.pilot not in ("tail", "bootstrap"):
            raise ValueError(f'pilot must be "tail" or "bootstrap", not {self.pilot!r}.')
        object.__setattr__(self, "tilt", checks.real("tilt", self.tilt))
        if not 0 <= self.tilt < 2 / 3:
            raise ValueError(f"tilt must be from 0 up to 2/3, such as 1/24, not {self.tilt}.")

    def __repr__(self) -> str:
        pilot = f", pilot={self.pilot!r}" if self.pilot != "tail" else ""
        return f"Uniform(inner={self.inner}{pilot}{f', tilt={self.tilt!r}' if self.tilt else ''})"

    def _piloted_inner(self, run: Run, measure: Measure, samples: int) -> float | None:
        if self.pilot == "tail":
            return super()._piloted_inner(run, measure, samples)
        constants = bootstrap_constants(run, measure, samples)
        if constants is None:
            return None
        return float(allocation.optimum(constants, run.remaining).inner * run.remaining**self.tilt)

    def _ideal_inner(self, tail: Tail, aim: Aim, budget: int) -> float:
        return float(super()._ideal_inner(tail, aim, budget) * budget**self.tilt)
