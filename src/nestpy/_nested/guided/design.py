"""Choose a round's ladder and pool size from what is known so far."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nestcore.guided.policy import NOISE, Policy
from nestcore.guided.smoothing import ROUGHNESS, WIDTH
from nestpy._nested.guided.aim import Aim
from nestpy._nested.guided.belief import Belief
from nestpy._nested.guided.ladder import Ladder
from nestpy._nested.guided.rehearsal import Rehearsal, rehearse

_SHORTFALL_AVERSION = 2.5  # Its bias counts this many times over: a taller ladder costs ES little.
# Pockets flatten the tail as a whole, and hide how steep the rest of it is.
_MANY_POCKETS, _POCKET_AVERSION = 0.1, 5.0
_RUNG_RATIO = 3.0
_LEAST_TOP = 24
_LEAST_ON_TOP = 40  # The budget must pay for this many whole ladders, and its cube root.
_POCKET = 1.5  # The share of scenarios assumed to defy the surrogate, in standard errors.
_TIME_AVERSION = 1 / 4  # A pool that takes 4% more time in all must save 1% of the variance.


class Means(NamedTuple):
    """What a round may use. ``scenario_cost`` is in inner samples."""

    budget: int
    scenarios: int
    scenario_cost: float
    whole_set: bool


@dataclass(frozen=True)
class Design:
    """A round's plan. The last three are distances along the loss.

    They are the standard error foretold, a bound on the bias, and the noise in a top rung's mean.
    """

    ladder: Ladder
    rehearsal: Rehearsal
    scenarios: int
    error: float
    bias: float
    resolution: float


def design(belief: Belief, aim: Aim, means: Means, kurtosis: float, made_up: np.ndarray) -> Design:
    noise = belief.near(aim.threshold, aim.scale / 2, belief.prior[NOISE])
    density = aim.rarity / aim.scale
    slope = aim.excess or density
    # The bias is at most about this over top**2, if each derivative of the density is no more
    # than the last over the tail's scale. The second term is the inner noise's skewness.
    bend = ((1 + WIDTH**2) * noise / aim.scale) ** 2 / (8 * aim.scale)
    bend += math.sqrt(max(kurtosis - 3, 0)) * noise * math.sqrt(noise) / (3 * aim.scale**2)
    aversion = _SHORTFALL_AVERSION if aim.excess else 1.0
    if aim.pockets > _MANY_POCKETS * aim.rarity:
        aversion *= _POCKET_AVERSION
    rough_error = math.sqrt(3 * noise / means.budget + aim.scale / density / means.scenarios)
    policy = Policy(
        aim.threshold,
        aim.error**2,
        min(_POCKET * density * rough_error + aim.pockets, 0.25),
        aim.scale**2,
        max(16.0, 2 * kurtosis),
        bool(aim.excess),
    )
    lowest = max(4, min(0.25 * (belief.shares @ belief.prior[NOISE]) / belief.spread**2, 64))
    most = max(means.budget / max(means.budget**0.33, _LEAST_ON_TOP), _LEAST_TOP)
    least = min(max(_LEAST_TOP, 2 * kurtosis), most)

    def attempt(height: float) -> tuple[float, Design]:
        top = round(min(max(height, least), most))
        ladder = Ladder(policy, _rungs(lowest, top), belief.prior)
        rehearsal = rehearse(ladder, belief.shares, made_up)
        resolution = math.sqrt(noise / top)
        if means.whole_set:
            own = (
                density * aim.scale * resolution**2
                if aim.excess
                else ROUGHNESS * resolution * density
            )
            size = means.scenarios
            variance = rehearsal.variance(means.budget / size) - rehearsal.variances[-1]
            variance = (variance + own) / size
        else:
            size, variance = _best_pool(rehearsal, means)
        error = max(math.sqrt(variance) / slope, 1e-3 * rough_error)
        fault = error**2 + (aversion * bend / top**2) ** 2
        return fault, Design(ladder, rehearsal, size, error, bend / top**2, resolution)

    def balanced(error: float) -> float:
        return math.sqrt(2.5 * aversion * bend / error)

    fault, best = attempt(balanced(rough_error))
    if not 0.5 < best.error / rough_error < 2:
        fault, best = attempt(balanced(best.error))
    # A whole set has no outer error to hide the smoothing's in, so it may want a taller ladder.
    while means.whole_set and best.ladder.top < most - 1:
        rival_fault, rival = attempt(2 * best.ladder.top)
        if rival_fault >= fault:
            break
        fault, best = rival_fault, rival
    return best


def _rungs(lowest: float, top: int) -> np.ndarray:
    steps = max(round(math.log(top / lowest) / math.log(_RUNG_RATIO)), 1)
    return np.unique(np.r_[0, np.geomspace(min(lowest, top / 2), top, steps + 1)].round()).astype(
        np.int64
    )


def _best_pool(rehearsal: Rehearsal, means: Means) -> tuple[int, float]:
    best = math.inf, 0, 0.0
    for halvings in np.arange(0, 12, 0.5):
        size = math.ceil(means.scenarios / 2**halvings)
        variance = (rehearsal.guess_variance + rehearsal.variance(means.budget / size)) / size
        fault = variance * (means.budget + size * means.scenario_cost) ** _TIME_AVERSION
        if fault > 1.2 * best[0]:
            break
        best = min(best, (fault, size, variance))
    return best[1:]
