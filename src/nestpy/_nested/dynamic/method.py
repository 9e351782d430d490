"""Stop sampling a scenario once it is clearly out of the tail."""

import dataclasses
import functools
import math
from dataclasses import dataclass

import numpy as np

from nestpy._base import checks
from nestpy._base.stagewise import as_tuple, checked_counts, one_or_many
from nestpy._engine.method import OneAim, registered
from nestpy._engine.run import Run
from nestpy._nested.dynamic import stages
from nestpy._nested.dynamic.schedule import Request, choose_rule
from nestpy._nested.dynamic.stages import EarlyStop, Wave
from nestpy._nested.equal.split import Forecast
from nestpy._nested.equal.survey import LEAST_BUDGET, SHARE, Survey, pilot_size, survey
from nestpy._nested.equal.table import Table
from nestpy._nested.equal.uniform import Uniform
from nestpy._nested.rare_payoffs import hidden_payoff
from nestpy._sampling.sampler import Sampler
from nestpy._statistics import noise_bias
from nestpy._statistics.estimate import Estimate
from nestpy._statistics.measures import Measure
from nestpy._statistics.summaries import Warn, ignore

_LEAST_EACH = 16  # With fewer samples per given scenario, there is nothing to save.


@registered
@dataclass(frozen=True)
class Dynamic(OneAim):
    """`Uniform`, but a scenario far below the cut stops early (Gordy and Juneja, section 5).

    A scenario whose mean after ``first`` samples is below ``threshold - bandwidth`` keeps that
    mean. The rest go on to ``inner`` samples. For VaR and ES, the threshold is a lower confidence
    bound on the VaR from the scenarios so far. Parameters left out are chosen by a pilot on up to
    8% of the budget; with too little for one, no scenario stops. The diagnostics give
    ``pilot_samples`` and ``stopped``, the share of scenarios that stopped early.

    Parameters
    ----------
    inner : int, optional
        The samples of a scenario that never stops.
    first : int or tuple of int, optional
        The samples before the test, or increasing totals for several tests.
    bandwidth : float or tuple of float, optional
        In units of loss: one for each test, narrowing.
    upper : bool
        Also stop scenarios that far above the cut. Not for ES, which needs their sizes.

    Examples
    --------
    >>> import nestpy
    >>> method = nestpy.methods.Dynamic(inner=32, first=1, bandwidth=1.044)
    >>> model = nestpy.examples.GaussianPortfolio().model
    >>> tail = nestpy.loss_probability(model, 2.4288, budget=1e6, method=method, rng=1)
    >>> round(tail.value, 3), round(tail.inner_samples / tail.outer_samples)
    (0.01, 6)
    """

    inner: int | None = None
    first: int | tuple[int, ...] | None = None
    bandwidth: float | tuple[float, ...] | None = None
    upper: bool = False

    def __post_init__(self) -> None:
        self._check("inner", checks.whole)
        self._check("first", checked_counts, 1)
        self._check("bandwidth", one_or_many, checks.real)
        first, widths = self._firsts, self._bandwidths
        if not isinstance(self.upper, bool):
            raise TypeError(f"upper must be True or False, not {self.upper!r}.")
        if min(widths, default=0) < 0 or np.any(np.diff(widths) > 0):
            raise ValueError(
                f"bandwidth must be at least 0, and never wider at a later test: {self.bandwidth}."
            )
        if None not in (self.first, self.bandwidth) and len(first) != len(widths):
            raise ValueError(
                f"first has {len(first)} entries and bandwidth {len(widths)}. Give one of each for "
                "every test, or leave one of them out."
            )
        if first and self.inner and first[-1] >= self.inner:
            raise ValueError(f"first={self.first} must be below inner={self.inner}.")

    @property
    def _firsts(self) -> tuple[int, ...]:
        return as_tuple(self.first)

    @property
    def _bandwidths(self) -> tuple[float, ...]:
        return as_tuple(self.bandwidth)

    @property
    def _request(self) -> Request:
        return Request(self.inner, self._firsts, self._bandwidths, self.upper)

    def _estimate(self, run: Run, measure: Measure) -> Estimate:
        self._require_answerable(measure)
        began, given = run.spent, run.sampler.source.size
        rule = self._rule(run, measure)
        if rule is None:
            return self._without_stops(run, measure)
        pilot = run.spent - began

        def conclude(waves: list[Wave], rule: EarlyStop, warn: Warn) -> list[Estimate]:
            planned = self == Dynamic(upper=self.upper)
            remedy = "Raise the budget." if planned else "Leave inner, first and bandwidth out."
            whole = Wave(*(np.concatenate(part) for part in zip(*waves, strict=True)))
            table = Table(whole.mean, whole.squares, whole.mean[:, None], rule.inner, bool(given))
            summarise = functools.partial(stages.summarise, whole, table)
            figures = noise_bias.judging(summarise, planned, remedy, warn)
            # A scenario that varied and then stopped is neither quiet nor near the cut.
            seen = dataclasses.replace(table, squares=table.squares + 1e-200 * whole.varied)
            summary, n = seen.read(measure, figures, run.sampler, warn), len(table)
            found = {"pilot_samples": pilot, "stopped": 1 - len(whole.low) / n}
            return [run.estimate(measure, summary, self._filled_in(rule), n, found)]

        if given is not None:
            done = stages.given_wave(run, measure.aim, rule, elastic=self.inner is None)
            if done is None:
                enough = began + math.ceil(given * rule.inner / (1 - SHARE * (pilot > 0)))
                raise checks.BudgetError(run.limit, enough, f"these {given} scenarios")
            return conclude([done[0]], done[1], run.warn)[0]

        least = measure.least_scenarios
        run.require(least * rule.inner, f"{measure} with {least} scenarios of {rule.inner} samples")
        waves, scenarios, reports = [], 0, run.partial is None
        for wave in stages.random_waves(run, measure, rule):
            waves.append(wave)
            scenarios += len(wave.mean)
            if reports and scenarios >= least:
                run.partial = functools.partial(conclude, waves, rule, ignore)
        return conclude(waves, rule, run.warn)[0]

    def _require_answerable(self, measure: Measure) -> None:
        if self.upper and measure.aim.sizes:
            raise ValueError(
                f"upper=True would stop the scenarios whose sizes make up the {measure}. "
                "Leave upper out."
            )

    def _rule(self, run: Run, measure: Measure) -> EarlyStop | None:
        """None where no scenario is to stop."""
        first, widths, given = self._firsts, self._bandwidths, run.sampler.source.size
        if not measure.aim.has_cut:
            return None
        if self.inner and first and widths:
            return EarlyStop(self.inner, first, widths, self.upper)
        if self._never_stops(run.sampler):
            return None
        least = 4 * max(self.inner or 0, *first, 1) * measure.least_scenarios
        least = max(LEAST_BUDGET, least if given is None else _LEAST_EACH * given)
        if first or widths:
            run.require(least, "the pilot that chooses the parameters left out of Dynamic")
        if run.remaining < least:
            return None
        pilot = survey(run, measure.aim, pilot_size(run.remaining))
        if not (first or widths or pilot.tail.noise) and hidden_payoff(run.sampler):
            return None  # No bandwidth is known to be safe.
        return choose_rule(self._request, pilot, measure, run.remaining, given)[0]

    def _never_stops(self, sampler: Sampler) -> bool:
        needless = sampler.noise_free and not (self._firsts or self._bandwidths)
        return needless or self.inner == 1 or () in (self.first, self.bandwidth)

    def _without_stops(self, run: Run, measure: Measure) -> Estimate:
        (plain,) = Uniform(self.inner)._estimate_all(run, [measure])
        assert isinstance(plain.method, Uniform)
        method = Dynamic(plain.method.inner, (), (), self.upper)
        found = {**plain.diagnostics, "stopped": 0.0}
        return dataclasses.replace(plain, method=method, diagnostics=found)

    def _filled_in(self, rule: EarlyStop) -> "Dynamic":
        if len(rule.first) == 1:
            return Dynamic(rule.inner, rule.first[0], rule.bandwidth[0], rule.upper)
        return Dynamic(*rule)

    def _forecast(self, sampler: Sampler, pilot: Survey, measure: Measure, budget: int) -> Forecast:
        self._require_answerable(measure)
        if self._never_stops(sampler):
            plain = Uniform(self.inner)._forecast(sampler, pilot, measure, budget)
            return plain._replace(method=Dynamic(plain.method.inner, (), (), self.upper))
        given = sampler.source.size
        rule, cost = choose_rule(self._request, pilot, measure, budget, given)
        needed = math.ceil(given * cost if given else measure.least_scenarios * rule.inner)
        if needed > budget:
            raise checks.BudgetError(budget, needed, str(measure))
        scenarios = given or int(budget / cost)
        return Forecast.of(
            self._filled_in(rule), pilot.tail, measure.aim, scenarios, 1, bool(given)
        )
