"""After the pilot: scouting rounds that find the threshold, then the round that answers."""

import math
from collections.abc import Iterator
from typing import Any, cast

import numpy as np

from nestcore.guided.policy import LOSS
from nestpy._engine.run import Run
from nestpy._engine.seeds import generator
from nestpy._nested.guided import answer
from nestpy._nested.guided.aim import corrected, first_aim
from nestpy._nested.guided.belief import calibrate
from nestpy._nested.guided.curve import Curve, grid
from nestpy._nested.guided.design import Design, Means, design
from nestpy._nested.guided.ladder import Haul
from nestpy._nested.guided.pilot import Findings, effort_for
from nestpy._nested.guided.rehearsal import made_up_noise
from nestpy._nested.guided.waves import run_waves
from nestpy._statistics.empirical import rank
from nestpy._statistics.intervals import Summary
from nestpy._statistics.measures import LossProbability, Measure
from nestpy._statistics.summaries import Warn

_MOST_SCOUTS = 3
_CROWD = 2.0  # Given scenarios per standard error of a top mean, for their losses to look smooth.


class Search:
    """``cap`` is on scenarios drawn, or is the number of given ones."""

    def __init__(self, run: Run, question: Measure, cap: int, findings: Findings) -> None:
        self._run, self._cap, self._whole_set = run, cap, run.sampler.source.size is not None
        self._bins, self._counts, self._evidence, self._kurtosis, self._drawn = findings
        self._made_up = made_up_noise(generator(run.key()))
        self._belief = calibrate(self._bins.values, self._counts, self._evidence)
        self._aim = first_aim(question, self._belief, int(self._counts.sum()))
        if self._whole_set and not isinstance(question, LossProbability):
            self._aim = self._aim._replace(
                beyond=1 - (rank(cast(float, question.aim.level), cap) - 0.5) / cap
            )

    def too_sparse(self) -> bool:
        """Whether the budget can tell apart the given scenarios near the threshold."""
        resolution = self._design(self._run.remaining, self._cap).resolution
        return self._cap * self._aim.rarity * resolution / self._aim.scale < _CROWD

    def scout(self) -> None:
        """Small rounds, until one ends about where it began."""
        budget = self._run.remaining
        share = min(max(0.06 * (4e6 / budget) ** 0.15, 0.04), 0.12) * effort_for(self._aim.rarity)
        for _ in range(_MOST_SCOUTS):
            before = self._aim
            self._scout_once(int(share * budget), math.ceil(share * self._cap))
            after = self._aim
            moved = abs(after.threshold - before.threshold) > 3 * max(before.error, after.error)
            if not moved and after.scale > before.scale / 2:
                break

    def _scout_once(self, budget: int, scenarios: int) -> None:
        aim, plan = self._aim, self._design(budget, scenarios)
        thresholds = grid(aim.threshold, max(aim.error, plan.error))
        *_, (haul, _) = run_waves(self._run, self._bins, plan, thresholds, budget, True)
        assert haul.evidence is not None
        self._drawn += plan.scenarios
        self._counts = self._counts + haul.counts
        self._evidence = self._evidence.merged(haul.evidence)
        self._belief = calibrate(self._bins.values, self._counts, self._evidence)
        curve = Curve(thresholds, haul.tallies[0], plan.scenarios, self._whole_set)
        aim = aim._replace(pockets=max(aim.pockets / 2, haul.surprises / plan.scenarios))
        self._aim = corrected(aim, self._belief, int(self._counts.sum()), curve, plan.error)

    def main_round(self) -> Iterator[tuple[Haul, bool]]:
        """The haul after each task, and whether it is a good place to stop."""
        run, aim = self._run, self._aim
        self._plan = self._design(run.remaining, self._cap - self._drawn)
        # Either way they reach past the smoothing, so that an atom shows.
        if aim.error:
            self._thresholds = grid(aim.threshold, max(aim.error, self._plan.resolution / 12))
        else:
            self._thresholds = aim.threshold + self._plan.resolution * np.array([-2.5, 0, 2.5])
        return run_waves(run, self._bins, self._plan, self._thresholds, run.remaining, False)

    def summarise(self, haul: Haul, warn: Warn) -> Summary:
        return answer.summarise(
            haul, self._thresholds, self._aim, self._plan, self._whole_set, warn
        )

    def scenarios(self, haul: Haul) -> int:
        return self._cap if self._whole_set else self._drawn + int(haul.counts.sum())

    def diagnostics(self, haul: Haul) -> dict[str, Any]:
        belief, aim = self._belief, self._aim
        losses = belief.prior[LOSS]
        explained = float(belief.shares @ (losses - belief.shares @ losses) ** 2)
        unexplained = float(belief.shares @ belief.misfit)
        return {
            "r_squared": explained / (explained + unexplained) if explained else 0.0,
            "surrogate_error": math.sqrt(belief.near(aim.threshold, aim.scale / 2, belief.misfit)),
            "pocket_share": aim.pockets,
            "pool": int(haul.counts.sum()),
            "rungs": self._plan.ladder.rungs[1:].tolist(),
            "rung_scenarios": haul.reached.tolist(),
            "rung_samples": haul.samples.tolist(),
        }

    def _design(self, budget: int, scenarios: int) -> Design:
        scenarios = self._cap if self._whole_set else scenarios
        means = Means(budget, scenarios, self._run.sampler.scenario_cost, self._whole_set)
        return design(self._belief, self._aim, means, self._kurtosis, self._made_up)
