"""What `Uniform` and `Jackknife` share: the same number of inner samples in every scenario."""

import dataclasses
import functools
from collections.abc import Iterator
from dataclasses import dataclass

from nestpy._base import checks
from nestpy._engine.method import Method
from nestpy._engine.run import Run
from nestpy._nested.equal import split
from nestpy._nested.equal.blocks import grow_table, grow_tally
from nestpy._nested.equal.split import Forecast
from nestpy._nested.equal.survey import LEAST_BUDGET, Survey, pilot_size, survey
from nestpy._nested.equal.table import StreamedCounts, Table
from nestpy._nested.equal.tail import Tail
from nestpy._sampling.sampler import Sampler
from nestpy._statistics import noise_bias
from nestpy._statistics.estimate import Estimate
from nestpy._statistics.measures import LossProbability, Question
from nestpy._statistics.summaries import Warn, ignore

MORE_INNER = "Use more inner samples per scenario, or leave inner to the method."


@dataclass(frozen=True)
class EqualInner(Method):
    inner: int | None = None

    @property
    def _sections(self) -> int:
        return 1

    def __post_init__(self) -> None:
        self._check("inner", checks.whole, self._sections)

    def _estimate(self, run: Run, question: Question) -> Estimate:
        began, given, sections = run.spent, run.sampler.given, self._sections
        inner = self._evident_inner(run.sampler, run.remaining) or self._choose_inner(run, question)
        scenarios = _scenarios(run.sampler, question, run.remaining, inner)
        run.require(scenarios * inner, f"{question} with {scenarios} scenarios of {inner} samples")
        method, pilot = dataclasses.replace(self, inner=inner), run.spent - began

        def conclude(state: Table | StreamedCounts, warn: Warn) -> Estimate:
            summary, bias = state.summarise(question, warn)
            planned = self.inner is None and (pilot > 0 or given is not None)
            remedy = MORE_INNER if self.inner else "Raise the budget."
            noise_bias.warn_if_biased(summary, bias, planned, remedy, warn)
            return run.estimate(question, summary, method, len(state), {"pilot_samples": pilot})

        states: Iterator[Table | StreamedCounts]
        if isinstance(question, LossProbability) and given is None:
            states = grow_tally(run, scenarios, inner, sections, question.threshold)
        else:
            states = grow_table(run, scenarios, inner, sections)
        # Part of a given set is no sample of it, and a finished earlier attempt is the better.
        reports = given is None and run.partial is None
        for state in states:
            if reports and len(state) >= question.least_scenarios:
                run.partial = functools.partial(conclude, state, ignore)
        return conclude(state, run.warn)

    def _evident_inner(self, sampler: Sampler, budget: int) -> int | None:
        """The inner samples per scenario, where it takes no pilot to choose them."""
        if self.inner or sampler.noise_free:
            return self.inner or self._sections
        if sampler.given is not None:
            return max(budget // len(sampler.given), self._sections, 2)
        return None

    def _choose_inner(self, run: Run, question: Question) -> int:
        least = max(LEAST_BUDGET, 4 * self._sections * question.least_scenarios)
        ideal = self._piloted_inner(run, question) if run.remaining >= least else None
        if ideal is None:
            ideal = run.remaining ** (1 / 3)
        return split.within_reach(question, ideal, run.remaining, self._sections)

    def _piloted_inner(self, run: Run, question: Question) -> float | None:
        tail = survey(run, question, pilot_size(run.remaining)).tail
        return self._ideal_inner(tail, question, run.remaining)

    def _ideal_inner(self, tail: Tail, question: Question, budget: int) -> float:
        inner = split.candidates(tail.least_inner, budget, self._sections)
        variance = tail.variance(question, inner, self._sections, False) * inner / budget
        return float(inner[split.best(tail.bias(question, inner, self._sections), variance)])

    def _forecast(
        self, sampler: Sampler, pilot: Survey, question: Question, budget: int
    ) -> Forecast:
        tail, sections = pilot.tail, self._sections
        inner = self._evident_inner(sampler, budget) or split.within_reach(
            question, self._ideal_inner(tail, question, budget), budget, sections
        )
        scenarios = _scenarios(sampler, question, budget, inner)
        if scenarios * inner > budget:
            raise checks.BudgetError(budget, scenarios * inner, str(question))
        method, given = dataclasses.replace(self, inner=inner), sampler.given is not None
        return Forecast.of(method, tail, question, scenarios, sections, given)


def _scenarios(sampler: Sampler, question: Question, budget: int, inner: int) -> int:
    if sampler.given is not None:
        return len(sampler.given)
    return max(budget // inner, question.least_scenarios)
