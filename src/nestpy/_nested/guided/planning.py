"""Choose a round's levels and pool, by rehearsing each candidate on made-up normal samples."""

import dataclasses
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from nestcore.guided.smoothing import ROUGHNESS, WIDTH
from nestpy._nested.guided import tuning
from nestpy._nested.guided.calibration import Calibration
from nestpy._nested.guided.policy import Levels, Policy
from nestpy._nested.guided.pool import Census
from nestpy._nested.guided.rehearsal import rehearse
from nestpy._nested.guided.targets import Target
from nestpy._nested.guided.thinning import scaled_to
from nestpy._sampling.inner_design import InnerDesign

_MOST_LEVELS = 40  # More than any budget that fits in 64 bits could have.


class Knowledge(NamedTuple):
    """What a plan rests on.

    ``pockets`` is the share of scenarios seen to defy the surrogate, and ``pocket_depth`` is the
    furthest that one of them lay beyond a threshold.
    """

    design: InnerDesign
    calibration: Calibration
    census: Census
    targets: Sequence[Target]
    kurtosis: float
    pockets: float
    pocket_depth: float

    def near_targets(self, values: np.ndarray) -> np.ndarray:
        """For each target, the mean of a value per bin around its threshold."""
        near = self.calibration.near
        return np.array([near(t.threshold, t.scale / 2, values) for t in self.targets])


class Allowance(NamedTuple):
    """What a round may use. Its costs are in inner samples.

    ``upkeep`` is that of following one more scenario through the levels, and ``overhead`` that of
    the run whatever its size.
    """

    samples: int
    scenarios: int
    kept: int
    scenario_cost: float
    upkeep: float
    overhead: float
    whole_set: bool

    def time_penalty(self, samples: Any, scenarios: Any) -> Any:
        """What is added to the log of a variance, for the time taken to reach it."""
        time = self.overhead + samples + scenarios * self.scenario_cost
        return tuning.TIME_AVERSION * np.log(time)


@dataclass(frozen=True)
class RoundPlan:
    """A scenario enters with its bin's ``entry`` times its weight, or surely if that is over 1.

    ``spending`` is each step's share of the samples. For each target, ``errors`` is the standard
    error foretold and ``resolutions`` that of a top mean, both as distances along the loss.
    """

    policy: Policy
    scenarios: int
    samples: int
    entry: np.ndarray
    spending: np.ndarray
    errors: np.ndarray
    resolutions: np.ndarray
    fault: float  # The mean log of the square errors, with the penalty for time.


def bias_bound(resolution: Any, scale: Any, skewness: float) -> Any:
    """About the most that smoothing can move a quantile, for a top mean of this error and skew.

    It holds if each derivative of the density is no more than the last over the tail's scale.
    """
    ratio = resolution / scale
    return resolution * ratio**2 * ((1 + WIDTH**2) ** 2 / 8 * ratio + skewness / 3)


def top_skewness(kurtosis: float, levels: Levels) -> float:
    """The most that the kurtosis of one sample allows."""
    return math.sqrt(max(kurtosis - 3, 0) / levels.costs.sum())


def plan_round(known: Knowledge, allowed: Allowance, rng: np.random.Generator) -> RoundPlan:
    """The plan with the tallest top level, unless a lower one is clearly better."""
    planner, candidates = _Planner(known, allowed, rng), _candidates(known, allowed)
    tallest = next(candidates)
    # The errors set the targets' weights and the odds of a pocket, so they are found by iteration.
    errors, pocket = planner.rough_errors(tallest), tuning.MOST_POCKET
    for _ in range(tuning.PLANNING_SWEEPS):
        best = last = planner.plan(tallest, errors, pocket)
        errors, pocket = best.errors, planner.affordable_pocket(best)
    for levels in candidates:
        rival = planner.plan(levels, errors, pocket)
        if rival.fault < best.fault - math.log(tuning.SHORTER_GAIN):
            best = rival
        if rival.fault > last.fault:
            break
        last = rival
    return best


class _Planner:
    """Each of its arrays has an entry for each target."""

    def __init__(self, known: Knowledge, allowed: Allowance, rng: np.random.Generator) -> None:
        self._known, self._allowed = known, allowed
        calibration, census, targets = known.calibration, known.census, known.targets
        self._made_up = rng.standard_normal((_MOST_LEVELS, tuning.REHEARSED))
        self._noises = known.near_targets(calibration.noise)
        self._slopes, self._scales, self._densities, self._sizes, self._cuts = np.transpose(
            [(t.slope, t.scale, t.rarity / t.scale, t.aim.sizes, t.aim.has_cut) for t in targets]
        )
        # A scenario that strays may well lie as far off as the nearest threshold.
        loss, misfit = calibration.loss, calibration.cautious
        gaps = [(loss - t.threshold) ** 2 + t.scale**2 for t in targets if t.aim.has_cut]
        stray = tuning.STRAY * misfit + (np.min(gaps, axis=0) if gaps else calibration.spread**2)
        self._prior = np.array([loss, misfit, stray, calibration.noise])
        # The variance of the surrogate's own shares, times the size of the pool.
        totals = np.einsum("gb,tb->tg", census.mass, [t.shares(loss, misfit) for t in targets])
        self._outer = totals.var(axis=1) * len(census.mass) / census.size

    def rough_errors(self, levels: Levels) -> np.ndarray:
        """A first guess, from the noise at the top, the misfit and the pool."""
        known, allowed = self._known, self._allowed
        inner = self._noises * levels.steps * levels.costs.sum() / levels.counts[-1]
        inner += known.near_targets(known.calibration.cautious) * levels.costs[0]
        return np.sqrt(inner / allowed.samples + self._outer / self._slopes**2 / allowed.scenarios)

    def plan(self, levels: Levels, errors: np.ndarray, pocket: float) -> RoundPlan:
        """The best pool and spending for these levels, were the errors about as given."""
        known, allowed = self._known, self._allowed
        pocket = min(pocket, tuning.POCKET * float(np.min(self._densities * errors)))
        policy = Policy(
            levels,
            self._prior,
            tuple((float(t.threshold), float(t.error**2), t.aim.sizes) for t in known.targets),
            (self._slopes * errors) ** -2,
            min(pocket + known.pockets, tuning.MOST_POCKET),
            known.kurtosis,
        )
        shares, mean_weights = known.calibration.shares, known.census.mean_weights
        rehearsal = rehearse(policy, shares, mean_weights, self._made_up)
        sizes, budgets = self._choices(levels)
        prices, resolutions = (
            rehearsal.prices(budgets / sizes),
            np.sqrt(self._noises / levels.counts[-1]),
        )
        if allowed.whole_set:  # It has no outer error, but shows that of the top level's own noise.
            rest = (self._slopes * resolutions * np.where(self._sizes, resolutions, ROUGHNESS))[
                :, None
            ]
        else:
            rest = rehearsal.certain + self._outer[:, None]
        by_chance = rehearsal.variances(prices) / sizes
        expected, feared = by_chance + rest / sizes + 1e-300
        best = np.argmin(np.log(feared).mean(axis=0) + allowed.time_penalty(budgets, sizes))
        size, samples, entry = (
            int(sizes[best]),
            int(budgets[best]),
            policy.ground.worth / prices[best],
        )
        if size * shares @ np.minimum(entry, 1 / mean_weights) > allowed.kept:
            entry = scaled_to(entry, size * shares, 1 / mean_weights, allowed.kept)

        least = np.maximum(tuning.LEAST_REACHED * levels.costs / samples, tuning.LEAST_LEVEL_SHARE)
        spending = np.maximum(rehearsal.spending(prices[best]), least)
        variances = expected[:, best] + by_chance[0, :, best] * (spending.sum() - 1)
        errors = np.maximum(np.sqrt(variances) / self._slopes, 1e-9 * self._scales)
        biases = bias_bound(resolutions, self._scales, top_skewness(known.kurtosis, levels))
        fault = np.log(errors**2 + (tuning.BIAS_AVERSION * self._cuts * biases) ** 2).mean()
        fault += allowed.time_penalty(samples, size)
        spending /= spending.sum()
        return RoundPlan(policy, size, samples, entry, spending, errors, resolutions, float(fault))

    def affordable_pocket(self, plan: RoundPlan) -> float:
        """The odds at which the search for pockets, which grows as their root, takes its share."""
        policy, known, allowed = plan.policy, self._known, self._allowed
        trusting, most = dataclasses.replace(policy, pocket=0.0), 1 / known.census.mean_weights
        anyway = plan.entry * trusting.ground.worth / policy.ground.worth
        more = np.minimum(plan.entry, most) - np.minimum(anyway, most)
        explored = max(known.calibration.shares @ more * plan.scenarios, 1.0)
        affordable = (
            tuning.EXPLORATION * allowed.samples / (policy.levels.costs[0] + allowed.upkeep)
        )
        return float(policy.pocket * (affordable / explored) ** 2)

    def _choices(self, levels: Levels) -> tuple[np.ndarray, np.ndarray]:
        """Sizes of pool, each with samples to spend: those that would change nothing are saved."""
        allowed = self._allowed
        sizes = np.ceil(allowed.scenarios / 2 ** (np.arange(1 if allowed.whole_set else 20) / 2))
        sizes = sizes[sizes >= min(tuning.LEAST_POOL, allowed.scenarios)]
        budgets = allowed.samples / 2.0 ** np.arange(tuning.SAVINGS + 1)
        budgets = budgets[budgets >= min(tuning.LEAST_ON_TOP * levels.costs.sum(), allowed.samples)]
        return np.tile(sizes, len(budgets)), np.repeat(budgets, len(sizes))


def _candidates(known: Knowledge, allowed: Allowance) -> Iterator[Levels]:
    """Sets of levels, from the tallest that the budget allows to the lowest that would do."""
    design, calibration = known.design, known.calibration
    first, noise = design.least_samples, float(calibration.shares @ calibration.noise)
    silent = design.probed and not design.gains and noise < (1e-6 * calibration.spread) ** 2
    if design.exact or silent:
        yield Levels.between(design, first, first)
        return
    thresholds = len({target.threshold for target in known.targets})
    top = allowed.samples / max(allowed.samples ** (1 / 3), tuning.LEAST_ON_TOP) / thresholds**0.5
    least = max(min(max(tuning.LEAST_TOP, tuning.PER_KURTOSIS * known.kurtosis), top), first)
    while first < tuning.MOST_FIRST:
        count = first * design.gain(design.block(first, 2))
        if noise / count < tuning.FIRST_NOISE * calibration.spread**2:
            break
        first *= 2
    first = max(first, int(tuning.LEAST_FIRST_SHARE * allowed.samples / allowed.kept))
    while True:
        yield Levels.between(
            design, min(first, max(top / 2, design.least_samples)), max(top, least)
        )
        if top <= least:
            return
        top /= tuning.LEVEL_RATIO
