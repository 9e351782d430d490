"""A surrogate says where to look; inner samples say what is there."""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass

from nestpy._base import checks
from nestpy._engine.method import Method, registered
from nestpy._engine.run import Run
from nestpy._engine.tolerance import rerun_until_precise
from nestpy._nested.equal.uniform import Uniform
from nestpy._nested.guided import tuning
from nestpy._nested.guided.attempt import Attempt
from nestpy._statistics.estimate import Estimate
from nestpy._statistics.measures import Measure


@registered
@dataclass(frozen=True)
class Guided(Method):
    """The default for nested models: a regression steers the sampling, and never the answer.

    A pilot fits a surrogate to the loss, and a large pool of scenarios is scored by it. Some of
    them go through levels of ever more inner samples, each step being taken with a chance that
    follows what it could change. With ``q[k]`` a scenario's expected share in the measure after
    level ``k``, and ``p[k]`` its chance of getting there, the estimate is the pool's mean of

    ``q[0] + sum over the levels reached of (q[k] - q[k - 1]) / p[k]``.

    Its expectation is that of the top level's share, whatever the surrogate says, and that share
    has no bias of order ``1 / inner``. The sum is the randomised multilevel estimator of Rhee and
    Glynn (2015). Scenarios from `Scenarios.from_normals` are tilted toward the tail and stratified.
    Scenarios that are few, or that keep repeating, are instead settled one by one. Where the budget
    is too small for a pilot, `Uniform` runs and is reported.

    Parameters
    ----------
    scenarios : int, optional
        The most scenarios to draw in all. By default as many as the budget, more for a small budget
        and fewer if they are wide. Given scenarios are always all used.
    quasi_random : bool
        Whether a compiled pricer's normals may come in blocks of randomised Sobol points, drawn
        toward their tails. False keeps them independent.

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
    quasi_random: bool = True

    _pursues_tolerance = True
    _takes_weights = True

    def __post_init__(self) -> None:
        self._check("scenarios", checks.whole, 2)
        object.__setattr__(self, "quasi_random", checks.flag("quasi_random", self.quasi_random))

    def __repr__(self) -> str:
        plain = "" if self.quasi_random else ", quasi_random=False"
        return f"Guided(scenarios={self.scenarios}{plain})"

    def _estimate_all(self, run: Run, measures: Sequence[Measure]) -> list[Estimate]:
        given = run.sampler.source.size
        if given is not None and self.scenarios and self.scenarios < given:
            raise ValueError(
                f"scenarios={self.scenarios} is below the {given:,} given scenarios, which "
                "are the whole distribution. Leave scenarios out, or give fewer."
            )
        if run.tolerance is None:
            return self._attempt(run, measures, 0)
        reached: list[Estimate] = []

        def attempt() -> list[Estimate]:
            nonlocal reached
            drawn = reached[0].outer_samples if reached and given is None else 0
            if not (self.scenarios and 2 * drawn > self.scenarios):  # Or too few are left.
                reached = self._attempt(run, measures, drawn)
            return reached

        first = max(tuning.FIRST_WORK / run.sampler.cost, tuning.LEAST_FIRST)
        return rerun_until_precise(
            run, measures, attempt, 1 / 2, first if run.sampler.source.normals else math.inf
        )

    def _attempt(self, run: Run, measures: Sequence[Measure], drawn: int) -> list[Estimate]:
        """One whole run of the method, after earlier attempts have drawn this many scenarios."""
        cap = run.sampler.source.size or (
            self.scenarios - drawn if self.scenarios else _default_cap(run)
        )
        method = dataclasses.replace(self, scenarios=max(cap + drawn, 2))
        attempt = Attempt(run, measures, method, cap, drawn)
        if estimates := attempt.answer():
            return estimates
        endless = run.sampler.source.endless
        drawn, left = attempt.drawn * endless, cap + drawn - attempt.drawn
        capped = self.scenarios and endless and left < run.remaining
        for measure in measures:
            if capped and left < measure.least_scenarios:
                raise ValueError(
                    f"scenarios={self.scenarios} is too few for the {measure}. Allow at least "
                    f"{2 * measure.least_scenarios:,}."
                )
        plain = Uniform(math.ceil(run.remaining / left) if capped else None)
        return [
            dataclasses.replace(estimate, outer_samples=drawn + estimate.outer_samples)
            for estimate in plain._estimate_all(run, measures)
        ]


def _default_cap(run: Run) -> int:
    """As many scenarios as inner samples, unless they would take far longer or next to no time."""
    sampler = run.sampler
    share = min(
        max(tuning.POOL_TIME / sampler.scenario_cost, tuning.LEAST_POOL_SHARE),
        tuning.MOST_POOL_SHARE,
    )
    quick = tuning.QUICK_POOL / (sampler.scenario_cost * sampler.cost)
    quick = min(
        max(quick, tuning.LEAST_TILTED_CAP if sampler.source.normals else tuning.LEAST_POOL_CAP),
        tuning.QUICK_POOL_SHARE * run.remaining,
        tuning.MOST_QUICK_POOL,
    )
    return int(max(share * run.remaining, quick))
