"""What every method for sums is: a way to draw a batch. The questions are answered alike."""

import abc
import dataclasses
import functools
from collections.abc import Sequence
from typing import ClassVar

from nestpy._engine.method import Method
from nestpy._engine.run import Run
from nestpy._engine.tolerance import rerun_until_precise
from nestpy._statistics.estimate import Estimate
from nestpy._statistics.measures import Aim, MeanLoss, Measure
from nestpy._sums import answers
from nestpy._sums.batch import Replications, Totals
from nestpy._sums.sample import Recipe, Streamed
from nestpy._sums.terms import Terms
from nestpy._sums.variates import Variates


@dataclasses.dataclass(frozen=True)
class SumMethod(Method):
    _kind: ClassVar[str] = "sum"
    _pursues_tolerance: ClassVar[bool] = True
    # True if it works where no crude replication would reach.
    _aims_at_tail: ClassVar[bool] = False

    @property
    def _smooth(self) -> bool:
        """Whether a term is integrated out, so that the estimate has a density."""
        return True

    def _require(self, terms: Terms, upper: bool) -> None:
        """Raise unless the method holds for this sum and this tail."""
        return

    def _require_independence(self, terms: Terms, reason: str) -> None:
        if not terms.independent:
            able = "Crude" if terms.singular else "Conditional or Crude"
            raise ValueError(
                f"{type(self).__name__} does not hold under dependence: {reason}. "
                f"With a copula, use {able}."
            )

    def _theta(self, terms: Terms, aim: Aim, upper: bool) -> float:
        """The parameter of the change of measure, if there is one."""
        return 0.0

    def _unseen(self, terms: Terms, design: Recipe, x: float) -> float:
        """How far replications too rare to be drawn may move the tail at ``x``."""
        return 0.0

    @abc.abstractmethod
    def _draw(
        self, terms: Terms, design: Recipe, source: Variates, rows: int
    ) -> Replications | Totals: ...

    def _estimate_all(self, run: Run, measures: Sequence[Measure]) -> list[Estimate]:
        """Measures that want the same change of measure, or none, share their replications."""
        terms, groups = run.sampler.terms, dict[float, list[Measure]]()
        for measure in measures:
            upper = answers.asks_upper_tail(measure.aim)
            if measure.aim.has_cut:
                self._require(terms, upper)
            groups.setdefault(self._theta(terms, measure.aim, upper), []).append(measure)
        spend = [functools.partial(self._spend, run, *group) for group in groups.items()]
        attempt = functools.partial(run.in_turn, spend)
        # The measures size the first attempt, but a method that aims needs no more for a rare one.
        sizing = [MeanLoss()] if self._aims_at_tail else measures
        found = rerun_until_precise(run, sizing, attempt, 1 / 2) if run.tolerance else attempt()
        return sorted(found, key=lambda estimate: measures.index(estimate._question))

    def _spend(self, run: Run, theta: float, measures: list[Measure]) -> list[Estimate]:
        run.require(answers.LEAST_REPLICATIONS, "a standard error")
        key, size, found = run.key(), run.remaining, []
        designs = [
            Recipe(self._draw, answers.asks_upper_tail(m.aim), theta, key, size) for m in measures
        ]
        # Samples that are made before any is read are charged once between them.
        for measure, sample in zip(measures, [Streamed(run, d) for d in designs], strict=True):
            reading = answers.Reading(run, self, sample)
            summary = measure.read(reading)
            diagnostics = {"variance_ratio": reading.ratio} | ({"theta": theta} if theta else {})
            found.append(
                run.estimate(measure, summary, self, size * measure.aim.has_cut, diagnostics)
            )
        return found
