"""What every method for sums is: a way to draw a batch. The questions are answered alike."""

import abc
import dataclasses
from typing import ClassVar

from nestpy._engine.method import Method
from nestpy._engine.run import Run
from nestpy._engine.tolerance import rerun_until_precise
from nestpy._statistics.estimate import Estimate
from nestpy._statistics.measures import LossProbability, Question
from nestpy._sums import answers
from nestpy._sums.batch import Replications, Totals
from nestpy._sums.sample import Recipe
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

    def _theta(self, terms: Terms, question: Question, upper: bool) -> float:
        """The parameter of the change of measure, if there is one."""
        return 0.0

    def _unseen(self, terms: Terms, design: Recipe, x: float) -> float:
        """How far replications too rare to be drawn may move the tail at ``x``."""
        return 0.0

    @abc.abstractmethod
    def _draw(
        self, terms: Terms, design: Recipe, source: Variates, rows: int
    ) -> Replications | Totals: ...

    def _estimate(self, run: Run, question: Question) -> Estimate:
        if run.tolerance is None:
            return self._spend(run, question)
        # The question sizes the first attempt, but a method that aims needs no more for a rare one.
        sizing = LossProbability(0.0) if self._aims_at_tail else question
        return rerun_until_precise(run, sizing, lambda: self._spend(run, question), 1 / 2)

    def _spend(self, run: Run, question: Question) -> Estimate:
        terms, upper = run.sampler.terms, answers.asks_upper_tail(question)
        self._require(terms, upper)
        run.require(answers.LEAST_REPLICATIONS, "a standard error")
        theta = self._theta(terms, question, upper)
        design = Recipe(self._draw, upper, theta, run.key(), run.remaining)
        if isinstance(question, LossProbability):
            summary, ratio = answers.probability(run, self, design, question)
        else:
            summary, ratio = answers.at_level(run, self, design, question)
        diagnostics = {"variance_ratio": ratio} | ({"theta": theta} if theta else {})
        return run.estimate(question, summary, self, design.size, diagnostics)
