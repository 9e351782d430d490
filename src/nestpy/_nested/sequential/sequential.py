"""Each inner sample goes to the scenario whose side of the threshold is least certain."""

import dataclasses
from dataclasses import dataclass

from nestpy._base import checks
from nestpy._engine.method import registered
from nestpy._engine.run import Run
from nestpy._nested.sequential import growth, summary
from nestpy._nested.sequential.base import ByMargins
from nestpy._nested.sequential.walks import Walks
from nestpy._statistics.estimate import Estimate
from nestpy._statistics.measures import Measure


@registered
@dataclass(frozen=True)
class Sequential(ByMargins):
    """Give each sample to the smallest error margin (Broadie, Du and Moallemi, algorithm 2).

    A scenario with ``m`` samples has the margin ``m * |mean - threshold| / sigma``. Sigma is the
    model's own, or else the shrunk estimate of the paper's equation (24). Answers
    `loss_probability` only. The diagnostics are ``margin``, the level that the budget reached,
    and ``most_inner``, the most samples in one scenario.

    Parameters
    ----------
    scenarios : int, optional
        By default, as many as balance bias and variance, judged from the early samples.
    initial : int
        Samples in every scenario before margins are compared.

    Examples
    --------
    >>> import nestpy
    >>> method = nestpy.methods.Sequential(scenarios=10_000)
    >>> model = nestpy.examples.Gaussian().model
    >>> estimate = nestpy.loss_probability(model, 2.326, method=method, rng=1)
    >>> round(estimate.value, 2), estimate.inner_samples
    (0.01, 4000000)
    """

    scenarios: int | None = None
    initial: int = 2

    def __post_init__(self) -> None:
        self._check("scenarios", checks.whole)
        object.__setattr__(self, "initial", checks.whole("initial", self.initial))

    def _estimate(self, run: Run, measure: Measure) -> Estimate:
        walks = Walks(run, measure.aim.fixed, self.initial)
        summary.keep_for_interrupt(walks, measure, self)
        growth.spend(walks, run.sampler.source.count(self.scenarios))
        chosen = dataclasses.replace(self, scenarios=len(walks))
        remedy = "Raise the budget" + (", or use fewer scenarios." if self.scenarios else ".")
        return summary.estimate(walks, measure, chosen, remedy)
