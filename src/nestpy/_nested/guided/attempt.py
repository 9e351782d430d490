"""One whole run of `Guided`, by whichever route suits the scenarios."""

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from nestpy._engine.run import Run
from nestpy._nested import rare_payoffs
from nestpy._nested.guided import repeats, report, tuning
from nestpy._nested.guided.answers import Answers
from nestpy._nested.guided.blind import Blind
from nestpy._nested.guided.elimination import Settled, settle
from nestpy._nested.guided.mixture import Curves
from nestpy._nested.guided.pilot import Pilot, stage_share
from nestpy._nested.guided.planning import Knowledge
from nestpy._nested.guided.pool import Pool
from nestpy._nested.guided.rounds import Round
from nestpy._nested.guided.tilt import Tilt
from nestpy._sampling.inner_design import InnerDesign
from nestpy._sampling.probe import probe
from nestpy._sampling.sampler import Batch
from nestpy._statistics import summaries
from nestpy._statistics.estimate import Estimate
from nestpy._statistics.intervals import Summary
from nestpy._statistics.measures import Figures, Measure
from nestpy._statistics.summaries import Warn


class Attempt:
    """``cap`` is on the scenarios to draw, or is the number given. `drawn` counts them."""

    def __init__(
        self, run: Run, measures: Sequence[Measure], method: Any, cap: int, drawn: int
    ) -> None:
        self._run, self._measures, self._method, self._cap = run, measures, method, cap
        self._aims = list(dict.fromkeys(dataclasses.replace(m.aim, lower=False) for m in measures))
        self._began, self._budget, self.drawn = run.spent, run.remaining, drawn
        self._earlier = drawn
        self._source, self._share = run.sampler.source, stage_share(run.remaining)
        self._spending = {"earlier_samples": run.spent}

    def answer(self) -> list[Estimate] | None:
        """None if the budget or the scenarios are too few to guide, or the pilot saw one loss."""
        run, source, cap = self._run, self._source, self._cap
        needed = tuning.LEAST_EVENTS * max(measure.least_scenarios for measure in self._measures)
        few = cap < max(tuning.LEAST_POOL, needed * (not source.normals))
        if few or self._budget < tuning.LEAST_BUDGET:
            return None if source.endless else self._settled_set(None)
        if not source.endless and run.sampler.noise_free and self._budget >= cap:
            return self._settled_set(None)
        rows = max(tuning.BLIND_POOL, tuning.BLIND_ROWS * math.sqrt(run.sampler.width))
        rows = min(rows, tuning.BLIND_VALUES / run.sampler.width)
        blind = self._some(int(min(rows, cap * (tuning.BLIND_POOL_SHARE if source.endless else 1))))
        if source.endless and (pooled := self._pooled(blind)):
            return pooled
        design = self._probe(blind.values)
        first = Blind.sampled(run, blind, design, int(self._share * self._budget))
        if not np.ptp(first.seen.mean):
            return None
        pilot = Pilot(run, self._aims, cap, first)
        self._spending["pilot_samples"] = run.spent - self._began
        if not source.endless and self._can_tell_apart(pilot):
            return self._settled_set(design)
        return self._scout_and_answer(pilot)

    def _some(self, size: int) -> Batch:
        stream, ids = self._source.subset(self._run.key(), size)
        self.drawn += len(ids)
        return self._run.sampler.gather(stream._replace(revisited=False), ids, stream.key)

    def _probe(self, values: np.ndarray) -> InnerDesign:
        samples = max(int(tuning.PROBE_SHARE * self._share * self._budget), tuning.LEAST_PROBE)
        return probe(self._run, values, samples, self._method.quasi_random)

    def _can_tell_apart(self, pilot: Pilot) -> bool:
        """Whether the given scenarios near some threshold are too few to look like a density."""
        each = 1 if pilot.design.exact else pilot.design.least_samples * tuning.ELIMINATION_SAMPLES
        if self._run.remaining < each * self._cap:
            return False
        resolutions = pilot.plan(self._run.remaining, self._cap).resolutions
        crowds = [r * t.rarity / t.scale for r, t in zip(resolutions, pilot.targets, strict=True)]
        return self._cap * min(crowds) < tuning.CROWD

    def _scout_and_answer(self, pilot: Pilot) -> list[Estimate]:
        run, share, earlier = self._run, self._share, self._run.partial
        before, piloted, samples = self.drawn, run.spent, int(share * self._budget)
        for refit in (True, False)[: 1 + (self._budget >= tuning.SECOND_SCOUT_BUDGET)]:
            found, curves = pilot.round(samples, int(share * self._cap), tuning.MOST_SCOUTED)
            self.drawn = before + pilot.drawn
            if earlier is None:
                state = found, curves, pilot.knowledge, summaries.ignore
                run.partial = functools.partial(self._conclude, pilot, *state)
            if refit and pilot.design.probed and self._budget >= tuning.SECOND_SCOUT_BUDGET:
                # The noise that matters is that of the scenarios which reach the top.
                rows = found.steps[-1].rows
                near = self._probe(found.kept.values[rows]) if len(rows) else pilot.design
                pilot.design = near if near.gains else pilot.design
            pilot.learn(found, curves, refit)
            self.drawn = before + pilot.drawn
        self._spending["scouting_samples"] = run.spent - piloted
        found, curves = pilot.round(run.remaining, self._cap - (self.drawn - self._earlier))
        self.drawn = before + pilot.drawn
        return self._conclude(pilot, found, curves, pilot.knowledge, run.warn)

    def _conclude(
        self, pilot: Pilot, found: Round, curves: Curves, known: Knowledge, warn: Warn
    ) -> list[Estimate]:
        answers = Answers(found, curves, known, pilot.seen.mean, pilot.tail_at, warn)
        if not (known.design.exact or known.design.probed or found.seen.blur.any()):
            warn(_NO_NOISE_SEEN)
        notes = self._spending | report.diagnostics(found, known)
        estimates = self._estimates(answers, notes, *report.plotted(found))
        if self._run.sampler.keeps_tail:
            return [report.with_tail(estimate, answers, found, curves) for estimate in estimates]
        return estimates

    def _estimates(
        self, distribution: Any, notes: dict[str, Any], *shown: np.ndarray
    ) -> list[Estimate]:
        scenarios, estimates = self._source.size or self.drawn, []
        for measure in self._measures:
            summary = measure.read(distribution)
            estimate = self._run.estimate(measure, summary, self._method, scenarios, notes)
            estimates.append(estimate._with_scenarios(*shown))
        return estimates

    def _settled_set(self, design: InnerDesign | None) -> list[Estimate]:
        run, source = self._run, self._source
        if design is None and run.remaining - 2 * self._cap >= tuning.LEAST_BUDGET:
            design = self._probe(source.values)
        design = design or InnerDesign(exact=run.sampler.noise_free)
        notes = {"pilot_samples": run.spent - self._began}
        found = settle(run, self._aims, design, source.values, source.weights)

        def summarise(measure: Measure) -> Summary:
            return summaries.of_given_scenarios(measure, found.mean, found.error, source.weights)

        return self._settled(summarise, found, source.weights, design, notes)

    def _pooled(self, blind: Batch) -> list[Estimate] | None:
        """The answer from the distinct scenarios, if nearly all are among a few."""
        run, normals = self._run, self._source.normals
        counts = np.unique(repeats.fingerprints(blind.values), return_counts=True)[1]
        # The share of scenarios that occur once is the rate at which new ones will turn up.
        novelty = np.sum(counts == 1) / len(blind)
        room = self._budget / tuning.SAMPLES_PER_DISTINCT - len(counts)
        if novelty > tuning.SINGLETONS + 1 / len(blind) or room < 0:
            return None
        size = min(
            self._cap - len(blind),
            max(room / (novelty or 1e-300), len(blind) / tuning.BLIND_POOL_SHARE),
        )
        pool = Pool.of(run, int(size), Tilt.none(normals) if normals else None)
        values, table = repeats.distinct_scenarios(run, pool)
        self.drawn += pool.size
        design, weights = self._probe(values), table.mean(axis=0)
        notes = {"pilot_samples": run.spent - self._began, "pool": pool.size}
        found = settle(run, self._aims, design, values, weights)
        summarise = repeats.Repeated(found, table, pool.size, run.warn).summarise
        return self._settled(summarise, found, weights, design, notes | {"distinct": len(values)})

    def _settled(
        self,
        summarise: Callable[[Measure], Summary],
        found: Settled,
        weights: np.ndarray | None,
        design: InnerDesign,
        notes: dict[str, Any],
    ) -> list[Estimate]:
        warn = self._run.warn

        def reviewed(measure: Measure) -> Summary:
            summary = summarise(measure)
            if design.exact or design.gains:
                return summary
            moments = found.mean, found.variance, found.samples
            return rare_payoffs.reviewed(summary, measure.aim, *moments, None, warn, weights)

        if not (design.exact or design.probed or found.error.any()):
            warn(_NO_NOISE_SEEN)
        return self._estimates(Figures(reviewed), notes, found.mean, found.samples)


_NO_NOISE_SEEN = (
    "inner draws random numbers, but no two samples of a scenario differed. A payoff too rare to "
    "have been seen is left out of the value and of its interval. Raise the budget, or pass inner "
    "to Model, which probes the tails of its normals."
)
