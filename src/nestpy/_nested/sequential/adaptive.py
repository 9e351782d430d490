"""Sequential sampling that chooses its number of scenarios as it goes."""

import dataclasses
from dataclasses import dataclass

from nestpy._base import checks
from nestpy._engine.method import registered
from nestpy._engine.run import Run
from nestpy._nested.sequential import growth, summary
from nestpy._nested.sequential.base import ByMargins
from nestpy._nested.sequential.walks import SHRINKAGE, Walks
from nestpy._statistics.estimate import Estimate
from nestpy._statistics.measures import Measure

_EPOCHS = 16


@registered
@dataclass(frozen=True)
class Adaptive(ByMargins):
    """`Sequential`, adding scenarios in each epoch (Broadie, Du and Moallemi, algorithm 4).

    With ``n`` scenarios of ``m`` samples on average, and estimates ``B`` of the bias and ``V`` of
    the variance, an epoch ends with ``(V n (m n + epoch)^4 / (4 B^2 m^4))^(1/5)`` scenarios.
    Answers `loss_probability` only. The diagnostics are those of `Sequential`.

    Parameters
    ----------
    scenarios : int
        How many to start with. The default is lowered for budgets under 200,000.
    initial : int
        Samples in every scenario before margins are compared.
    epoch : int, optional
        Samples between decisions. By default, a sixteenth of the budget.
    shrinkage : float
        Where the model has no ``sigma``, a scenario's estimate is
        ``(m * its own + shrinkage * the mean over scenarios) / (m + shrinkage)``.

    Examples
    --------
    >>> import nestpy
    >>> model = nestpy.examples.Put().model
    >>> round(nestpy.loss_probability(model, 1.221, method="adaptive", rng=1).value, 2)
    0.01
    """

    scenarios: int = growth.FIRST_SCENARIOS
    initial: int = 2
    epoch: int | None = None
    shrinkage: float = SHRINKAGE

    def __post_init__(self) -> None:
        for name in ("scenarios", "initial"):
            object.__setattr__(self, name, checks.whole(name, getattr(self, name)))
        self._check("epoch", checks.whole)
        object.__setattr__(self, "shrinkage", checks.non_negative("shrinkage", self.shrinkage))

    def _estimate(self, run: Run, measure: Measure) -> Estimate:
        walks = Walks(run, measure.aim.fixed, self.initial, self.shrinkage)
        asked = None if self.scenarios == growth.FIRST_SCENARIOS else self.scenarios
        scenarios = run.sampler.source.count(asked) or growth.first_scenarios(run.remaining)
        epoch = self.epoch or max(run.remaining // _EPOCHS, 1)
        chosen = dataclasses.replace(self, scenarios=scenarios, epoch=epoch)
        summary.keep_for_interrupt(walks, measure, chosen)
        if run.sampler.source.endless:
            growth.grow(walks, scenarios, epoch)
        else:
            growth.spend(walks, scenarios)
        remedy = "Raise the budget" + (", or start with fewer scenarios." if asked else ".")
        return summary.estimate(walks, measure, chosen, remedy)
