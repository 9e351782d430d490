"""What `Uniform` and `Jackknife` share: the same number of inner samples in every scenario."""

import dataclasses
import functools
import math
from collections.abc import Iterator, Sequence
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
from nestpy._nested.rare_payoffs import hidden_payoff
from nestpy._sampling.sampler import Sampler
from nestpy._statistics import noise_bias
from nestpy._statistics.estimate import Estimate
from nestpy._statistics.measures import Aim, Measure
from nestpy._statistics.summaries import Warn, ignore

MORE_INNER = "Use more inner samples per scenario, or leave inner to the method."


@dataclass(frozen=True)
class EqualInner(Method):
    inner: int | None = None

    _takes_weights = True

    @property
    def _sections(self) -> int:
        return 1

    def __post_init__(self) -> None:
        self._check("inner", checks.whole, self._sections)

    def _estimate_all(self, run: Run, measures: Sequence[Measure]) -> list[Estimate]:
        began, source, sections = run.spent, run.sampler.source, self._sections
        inner = self._evident_inner(run.sampler, run.remaining) or self._choose_inner(run, measures)
        rarest = max(measures, key=lambda measure: measure.least_scenarios)
        scenarios = _scenarios(run.sampler, rarest, run.remaining, inner)
        run.require(scenarios * inner, f"{rarest} with {scenarios} scenarios of {inner} samples")
        method, pilot = dataclasses.replace(self, inner=inner), run.spent - began
        planned = self.inner is None and (pilot > 0 or not source.endless)
        remedy = MORE_INNER if self.inner else "Raise the budget."

        def conclude(state: Table | StreamedCounts, warn: Warn) -> list[Estimate]:
            figures = noise_bias.judging(state.summarise, planned, remedy, warn)
            found, read = {"pilot_samples": pilot}, state.read
            return [
                run.estimate(m, read(m, figures, run.sampler, warn), method, len(state), found)
                for m in measures
            ]

        states: Iterator[Table | StreamedCounts]
        if len(measures) == 1 and not rarest.aim.in_loss_units and source.endless:
            states = grow_tally(run, scenarios, inner, sections, rarest.aim.fixed)
        else:
            states = grow_table(run, scenarios, inner, sections)
        # Part of a given set is no sample of it, and a finished earlier attempt is the better.
        reports = source.endless and run.partial is None
        for state in states:
            if reports and len(state) >= rarest.least_scenarios:
                run.partial = functools.partial(conclude, state, ignore)
        return conclude(state, run.warn)

    def _evident_inner(self, sampler: Sampler, budget: int) -> int | None:
        """The inner samples per scenario, where it takes no pilot to choose them."""
        if self.inner or sampler.noise_free:
            return self.inner or self._sections
        size = sampler.source.size
        return size and max(budget // size, self._sections, 2)

    def _choose_inner(self, run: Run, measures: Sequence[Measure]) -> int:
        """As many as the most demanding measure wants, if the rarest can afford them."""
        piloted, sections = _outermost(measures), self._sections
        if not piloted:  # Noise does not bias a mean.
            return max(sections, 2)
        least = max(LEAST_BUDGET, *(4 * sections * m.least_scenarios for m in piloted))
        if run.remaining < least * len(piloted):
            piloted = [max(piloted, key=lambda measure: measure.least_scenarios)]
        samples, ideals = pilot_size(run.remaining // len(piloted)), []
        for measure in piloted:
            ideal = self._piloted_inner(run, measure, samples) if run.remaining >= least else None
            ideals.append(run.remaining ** (1 / 3) if ideal is None else ideal)
        return min(split.within_reach(m, max(ideals), run.remaining, sections) for m in measures)

    def _piloted_inner(self, run: Run, measure: Measure, samples: int) -> float | None:
        tail = survey(run, measure.aim, samples).tail
        if not tail.noise and hidden_payoff(run.sampler):
            return math.inf
        return self._ideal_inner(tail, measure.aim, run.remaining)

    def _ideal_inner(self, tail: Tail, aim: Aim, budget: int) -> float:
        inner = split.candidates(tail.least_inner, budget, self._sections)
        variance = tail.variance(aim, inner, self._sections, False) * inner / budget
        return float(inner[split.best(tail.bias(aim, inner, self._sections), variance)])

    def _forecast(self, sampler: Sampler, pilot: Survey, measure: Measure, budget: int) -> Forecast:
        tail, sections = pilot.tail, self._sections
        inner = self._evident_inner(sampler, budget) or split.within_reach(
            measure, self._ideal_inner(tail, measure.aim, budget), budget, sections
        )
        scenarios = _scenarios(sampler, measure, budget, inner)
        if scenarios * inner > budget:
            raise checks.BudgetError(budget, scenarios * inner, str(measure))
        method, given = dataclasses.replace(self, inner=inner), not sampler.source.endless
        return Forecast.of(method, tail, measure.aim, scenarios, sections, given)


def _scenarios(sampler: Sampler, measure: Measure, budget: int, inner: int) -> int:
    return sampler.source.size or max(budget // inner, measure.least_scenarios)


def _outermost(measures: Sequence[Measure]) -> list[Measure]:
    """Those of the lowest and highest level and threshold. The rest need no pilot of their own."""
    ends: list[Measure] = []
    for place in (lambda m: m.aim.level, lambda m: m.aim.threshold):
        alike = sorted((m for m in measures if place(m) is not None), key=place)
        ends += alike[:1] + alike[1:][-1:]
    return ends
