"""What an estimate carries from its last round, besides its value."""

import dataclasses
import math
from typing import Any

import numpy as np

from nestpy._nested.guided.answers import Answers
from nestpy._nested.guided.mixture import Curves
from nestpy._nested.guided.planning import Knowledge
from nestpy._nested.guided.rounds import Round
from nestpy._statistics.estimate import Estimate

_PLOTTED = 1000  # Scenarios from each level.


def diagnostics(found: Round, known: Knowledge) -> dict[str, Any]:
    levels, calibration = found.plan.policy.levels, known.calibration
    reached = np.array([len(step.rows) for step in found.steps])
    unexplained = float(calibration.shares @ calibration.misfit)
    return {
        "r_squared": calibration.explained / (calibration.explained + unexplained or 1.0),
        "surrogate_error": math.sqrt(known.near_targets(calibration.misfit).max()),
        "pocket_share": known.pockets,
        "pool": found.pool.size,
        "rungs": levels.costs.cumsum().tolist(),
        "rung_scenarios": reached.tolist(),
        "rung_samples": (reached * levels.costs).tolist(),
        "block": int(levels.blocks[-1]),
    }


def plotted(found: Round) -> tuple[np.ndarray, np.ndarray]:
    """The losses and inner samples of some scenarios that stopped at each level."""
    totals = found.plan.policy.levels.costs.cumsum()
    by_level = (np.flatnonzero(found.depth == level + 1) for level in range(len(totals)))
    rows = np.concatenate([part[:: len(part) // _PLOTTED + 1] for part in by_level])
    return found.seen.mean[rows], totals[found.depth[rows] - 1]


def with_tail(estimate: Estimate, answers: Answers, found: Round, curves: Curves) -> Estimate:
    """An expected shortfall with the scenarios that make it up. Others are left as they are."""
    aim = estimate._question.aim
    if aim.level is None or not aim.sizes:
        return estimate
    weights = curves.tail(answers.quantile(aim.level).value) / (1 - aim.level)
    rows, kept = np.flatnonzero(weights), found.kept
    groups = kept.ids[rows] // found.pool.group_size
    tail = kept.values[rows], weights[rows], groups, found.seen.mean[rows]
    return dataclasses.replace(estimate, _tail=tail)
