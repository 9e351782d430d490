"""A surrogate says where to look; inner samples say what is there."""

import dataclasses
import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

from nestpy._base import checks
from nestpy._engine.method import OneAim, registered
from nestpy._engine.run import Run
from nestpy._engine.tolerance import rerun_until_precise
from nestpy._nested.equal.uniform import Uniform
from nestpy._nested.guided.ladder import Haul
from nestpy._nested.guided.pilot import run_pilot
from nestpy._nested.guided.race import race
from nestpy._nested.guided.search import Search
from nestpy._statistics.estimate import Estimate
from nestpy._statistics.measures import Figures, Measure
from nestpy._statistics.summaries import Warn, ignore

_LEAST_BUDGET = 15_000
_LEAST_POOL = 3_000
_LEAST_EVENTS = 40  # Expected in the tail of the pool.
_ENOUGH_ON_TOP = 100  # Fully sampled scenarios, before a standard error may end the run.


@registered
@dataclass(frozen=True)
class Guided(OneAim):
    """The default for nested models: a regression steers the sampling, and never the answer.

    A pilot fits a surrogate to the loss, and a large pool of scenarios is scored by it. Some of
    them climb a ladder of ever more inner samples, each step being taken with a chance that
    follows what it could change. With ``q[k]`` a scenario's expected share in the measure after
    rung ``k``, and ``p[k]`` its chance of getting there, the estimate is the pool's mean of

    ``q[0] + sum over the rungs reached of (q[k] - q[k - 1]) / p[k]``.

    Its expectation is that of the top rung's share, whatever the surrogate says, and that share
    has no bias of order ``1 / inner``. The sum is the randomised multilevel estimator of Rhee and
    Glynn (2015). Given scenarios that are few enough are instead settled one by one. Where the
    budget is too small for a pilot, or there is no inner noise, `Uniform` runs and is reported.

    Parameters
    ----------
    scenarios : int, optional
        The most scenarios to draw in all. By default as many as the budget, and fewer if they are
        wide. Given scenarios are always all used.

    Notes
    -----
    The result's ``diagnostics`` are listed in docs/guided.md.

    Examples
    --------
    >>> import nestpy
    >>> method = nestpy.methods.Guided(scenarios=100_000)
    >>> var = nestpy.value_at_risk(nestpy.examples.Put().model, 0.99, method=method, rng=1)
    >>> round(var.value, 1), var.outer_samples <= 100_000, var.diagnostics["r_squared"] > 0.9
    (1.2, True, True)
    """

    scenarios: int | None = None

    _pursues_tolerance = True
    _takes_weights = True

    def __post_init__(self) -> None:
        self._check("scenarios", checks.whole, 2)

    def _estimate_all(self, run: Run, measures: Sequence[Measure]) -> list[Estimate]:
        steerable = all(m.aim.level or not m.aim.sizes for m in measures)
        if steerable and run.sampler.source.weights is None:
            return super()._estimate_all(run, measures)
        plain = functools.partial(Uniform()._estimate_all, run, measures)
        return rerun_until_precise(run, measures, plain, 1 / 3) if run.tolerance else plain()

    def _estimate(self, run: Run, question: Measure) -> Estimate:
        given = run.sampler.source.size
        if given is not None and self.scenarios and self.scenarios < given:
            raise ValueError(
                f"scenarios={self.scenarios} is below the {given:,} given scenarios, which "
                "are the whole distribution. Leave scenarios out, or give fewer."
            )
        if run.tolerance is None:
            return self._attempt(run, question, 0)
        drawn, reached = 0, None

        def attempt() -> Estimate:
            nonlocal drawn, reached
            if reached and self.scenarios and given is None and 2 * drawn > self.scenarios:
                return reached  # Too few scenarios are left to do better.
            reached = self._attempt(run, question, drawn)
            drawn = reached.outer_samples
            return reached

        return rerun_until_precise(run, [question], lambda: [attempt()], 1 / 2)[0]

    def _attempt(self, run: Run, question: Measure, drawn: int) -> Estimate:
        """One whole run of the method, after earlier attempts have drawn this many scenarios."""
        sampler, began = run.sampler, run.spent
        whole_set = sampler.source.size is not None
        if whole_set:
            cap, drawn = sampler.source.size, 0
        else:
            cap = self.scenarios - drawn if self.scenarios else _default_cap(run)
        method = dataclasses.replace(self, scenarios=max(cap + drawn, 2))
        large = run.remaining >= _LEAST_BUDGET and not sampler.noise_free
        large &= cap >= max(_LEAST_POOL, _LEAST_EVENTS * question.least_scenarios)
        # A pilot must not use up what a set of given scenarios needs to be raced.
        large &= not (whole_set and 2 * cap <= run.remaining < 2.5 * cap)
        findings = run_pilot(run, question, cap) if large else None
        search = Search(run, question, cap, findings) if findings else None
        piloted = run.spent

        if whole_set and not sampler.noise_free:
            affordable = run.remaining >= 2 * cap
            if search is None or (affordable and search.too_sparse()):
                summary = question.read(Figures(functools.partial(race, run)))
                return run.estimate(
                    question, summary, method, cap, {"pilot_samples": piloted - began}
                )
        if search is None:
            return self._fall_back(run, question, cap * 7 // 8 if large else cap, drawn)

        search.scout()
        spending = {
            "earlier_samples": began,
            "pilot_samples": piloted - began,
            "scouting_samples": run.spent - piloted,
        }

        def conclude(haul: Haul, warn: Warn) -> Estimate:
            summary, diagnostics = search.summarise(haul, warn), search.diagnostics(haul)
            summary = question.read(Figures.only(question.aim, summary))
            scenarios = drawn + search.scenarios(haul)
            return run.estimate(question, summary, method, scenarios, spending | diagnostics)

        earlier = run.partial
        for haul, between_waves in search.main_round():
            if whole_set:  # Part of a given set is no answer for it.
                continue
            if earlier is None or haul.samples.sum() > began:
                run.partial = functools.partial(lambda so_far: [conclude(so_far, ignore)], haul)
            may_stop = run.tolerance and between_waves and haul.reached[-1] >= _ENOUGH_ON_TOP
            if may_stop and search.summarise(haul, ignore).standard_error <= (run.tolerance or 0):
                break
        return conclude(haul, run.warn)

    def _fall_back(self, run: Run, question: Measure, cap: int, drawn: int) -> Estimate:
        capped = self.scenarios and run.sampler.source.size is None and cap < run.remaining
        if capped and cap < question.least_scenarios:
            raise ValueError(
                f"scenarios={self.scenarios} is too few for the {question}. Allow at least "
                f"{2 * question.least_scenarios:,}."
            )
        inner = math.ceil(run.remaining / cap) if capped else None
        (estimate,) = Uniform(inner)._estimate_all(run, [question])
        return dataclasses.replace(estimate, outer_samples=drawn + estimate.outer_samples)


def _default_cap(run: Run) -> int:
    """As many scenarios as inner samples, unless they would take over 16 times as long."""
    share = min(max(16 / run.sampler.scenario_cost, 1 / 16), 1)
    return int(max(share * run.remaining, min(run.remaining, 40_000)))
