"""Choose a round's levels and pool, by rehearsing each candidate on made-up normal samples."""

import dataclasses
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nestcore.guided.smoothing import WIDTH
from nestpy._nested.guided import tuning
from nestpy._nested.guided.calibration import Calibration
from nestpy._nested.guided.policy import LOSS, MISFIT, NOISE, Levels, Policy
from nestpy._nested.guided.pool import Census
from nestpy._nested.guided.targets import Target
from nestpy._sampling.inner_design import LEAST_BLOCK, InnerDesign


class Knowledge(NamedTuple):
    """What a plan rests on. ``pockets`` is the share of scenarios seen to defy the surrogate."""

    design: InnerDesign
    calibration: Calibration
    census: Census
    targets: Sequence[Target]
    kurtosis: float
    pockets: float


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


def bias_bound(resolution: float, scale: float, skewness: float) -> float:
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
    calibration, targets = known.calibration, known.targets
    noises = np.array(
        [calibration.near(t.threshold, t.scale / 2, calibration.noise) for t in targets]
    )
    slopes, scales = np.array([(target.slope, target.scale) for target in targets]).T
    densities = np.array([target.rarity for target in targets]) / scales
    prior, guess_variances = _prior(calibration, targets), _guess_variances(known)
    aims = tuple((float(t.threshold), float(t.error**2), t.aim.sizes) for t in targets)
    made_up = rng.standard_normal((64, tuning.REHEARSED))

    def rehearsed(levels: Levels, errors: np.ndarray, pocket: float) -> tuple[float, RoundPlan]:
        pocket = min(pocket, tuning.POCKET * float(np.min(densities * errors))) + known.pockets
        weights, pocket = (slopes * errors) ** -2, min(pocket, tuning.MOST_POCKET)
        policy = Policy(levels, prior, aims, weights, pocket, known.kurtosis)
        resolutions = np.sqrt(noises / levels.counts[-1])
        (size, samples), entry, spending, variances = _rehearse(
            policy, known, allowed, made_up, guess_variances
        )
        if allowed.whole_set:  # No outer error hides that of the top level's own noise.
            own = [r * t.slope * (r if t.aim.sizes else 0.6) for r, t in zip(resolutions, targets)]  # noqa: B905
            variances = variances + np.array(own) / size
        errors = np.maximum(np.sqrt(variances) / slopes, 1e-9 * scales)
        skewness = top_skewness(known.kurtosis, levels)
        biases = [
            bias_bound(resolution, target.scale, skewness) * target.aim.has_cut
            for resolution, target in zip(resolutions, targets, strict=True)
        ]
        fault = np.log(np.hypot(errors, tuning.BIAS_AVERSION * np.array(biases))).mean() * 2
        fault += tuning.TIME_AVERSION * math.log(
            allowed.overhead + samples + size * allowed.scenario_cost
        )
        return float(fault), RoundPlan(policy, size, samples, entry, spending, errors, resolutions)

    candidates = _candidates(known, allowed)
    tallest = next(candidates)
    rough = noises * tallest.costs.sum() / tallest.counts[-1] * 3 / allowed.samples
    rough += guess_variances / slopes**2 / allowed.scenarios
    rough += np.array(
        [calibration.near(t.threshold, t.scale, calibration.cautious) for t in targets]
    ) * (tallest.costs[0] / allowed.samples)
    # The errors set the targets' weights and the odds of a pocket, so they are found by iteration.
    errors, pocket = np.sqrt(rough), tuning.MOST_POCKET
    for _ in range(tuning.PLANNING_SWEEPS):
        least, best = rehearsed(tallest, errors, pocket)
        errors, pocket = best.errors, _affordable_pocket(best, known, allowed)
    last = least
    for levels in candidates:
        fault, rival = rehearsed(levels, errors, pocket)
        if fault < least - math.log(tuning.SHORTER_GAIN):
            least, best = fault, rival
        if fault > last:
            break
        last = fault
    return best


def _affordable_pocket(plan: RoundPlan, known: Knowledge, allowed: Allowance) -> float:
    """The odds at which the search for pockets, which grows as their root, takes its share."""
    policy, most = plan.policy, 1 / known.census.mean_weights
    anyway = plan.entry * dataclasses.replace(policy, pocket=0.0).ground.worth / policy.ground.worth
    more = np.minimum(plan.entry, most) - np.minimum(anyway, most)
    explored = max(known.calibration.shares @ more * plan.scenarios, 1.0)
    each = plan.policy.levels.costs[0] + allowed.upkeep
    return float(plan.policy.pocket * (tuning.EXPLORATION * allowed.samples / each / explored) ** 2)


def _candidates(known: Knowledge, allowed: Allowance) -> Iterator[Levels]:
    """Sets of levels, from the tallest that the budget allows to the lowest that would do."""
    design, calibration = known.design, known.calibration
    first, noise = design.least_samples, float(calibration.shares @ calibration.noise)
    if design.exact or (
        design.probed and noise < (1e-6 * calibration.spread) ** 2 and not design.gains
    ):
        yield Levels.between(design, first, first)
        return
    aims = len({target.threshold for target in known.targets})
    top = allowed.samples / max(allowed.samples ** (1 / 3), tuning.LEAST_ON_TOP) / math.sqrt(aims)
    least: float = tuning.TOP_BLOCKS * LEAST_BLOCK if design.gains else tuning.LEAST_TOP
    least = max(min(max(least, 2 * known.kurtosis), top), first)
    while first < tuning.MOST_FIRST:
        count = first * design.gain(design.block(first, 2))
        if noise / count < tuning.FIRST_NOISE * calibration.spread**2:
            break
        first *= 2
    first = max(first, allowed.samples // (8 * allowed.kept))
    while True:
        yield Levels.between(
            design, min(first, max(top / 2, design.least_samples)), max(top, least)
        )
        if top <= least:
            return
        top /= tuning.LEVEL_RATIO


def _prior(known: Calibration, targets: Sequence[Target]) -> np.ndarray:
    """A stray scenario is as likely as not to lie well away, as far as the nearest threshold."""
    reaches = [(known.loss - t.threshold) ** 2 + t.scale**2 for t in targets if t.aim.has_cut]
    stray = 4 * known.cautious + (np.min(reaches, axis=0) if reaches else known.spread**2)
    return np.array([known.loss, known.cautious, stray, known.noise])


def _guess_variances(known: Knowledge) -> np.ndarray:
    """For each target, the variance of the surrogate's own share, times the size of the pool."""
    calibration, census = known.calibration, known.census
    shares = [t.shares(calibration.loss, calibration.cautious) for t in known.targets]
    totals = np.einsum("gb,tb->tg", census.mass, np.array(shares))
    return totals.var(axis=1) * len(census.mass) / census.size


def _rehearse(
    policy: Policy,
    known: Knowledge,
    allowed: Allowance,
    noise: np.ndarray,
    guess_variances: np.ndarray,
) -> tuple[tuple[int, int], np.ndarray, np.ndarray, np.ndarray]:
    """The best size of pool, with its entry chances, each step's spending and each variance."""
    levels, ground = policy.levels, policy.ground
    shares, mean_weights = known.calibration.shares, known.census.mean_weights
    # Bins are drawn mostly by their worth, as the round will draw them.
    appeal = shares * (
        0.3 / mean_weights / (shares @ (1 / mean_weights))
        + 0.7 * ground.worth / (shares @ ground.worth)
    )
    places = (np.arange(tuning.REHEARSED) + 0.5) / tuning.REHEARSED * appeal.sum()
    bins = np.cumsum(appeal).searchsorted(places)
    prior, weight = policy.prior.take(bins, 1), mean_weights[bins]
    losses, mass = _made_up_losses(policy, prior, noise[0])
    mass *= shares[bins] / appeal[bins] / tuning.REHEARSED

    worth = np.empty((levels.steps, len(bins)))
    gains = np.empty((2, len(policy.targets), *worth.shape))
    worth[0], gains[:, :, 0], total = (
        ground.worth[bins],
        ground.gains[..., bins],
        np.zeros(len(bins)),
    )
    for level, count in enumerate(levels.counts[1:-1], 1):
        total += math.sqrt(count - levels.counts[level - 1]) * noise[level]
        mean = losses + np.sqrt(prior[NOISE]) * total / count
        found = policy.assess(level, bins, mean, prior[NOISE] / count)
        worth[level], gains[:, :, level] = np.minimum(worth[level - 1], found.worth), found.gains
    worth = np.maximum(worth * weight, 1e-12 * (worth * weight).max())
    costs, gains = np.outer(levels.costs, mass / weight), gains * (mass * weight)

    # At each price, the steps worth more are always taken, and the rest by chance.
    order = np.argsort(-worth, axis=None)
    prices, sorted_costs = worth.ravel()[order], costs.ravel()[order]
    spent = np.cumsum(sorted_costs) + _sum_after(sorted_costs * prices) / prices
    sizes, samples = _choices(allowed, levels)
    price = 1 / np.interp(samples / sizes, np.append(0, spent), np.append(0, 1 / prices))
    gains, sure = gains.reshape(*gains.shape[:2], -1)[..., order], (-prices).searchsorted(-price)
    below = np.concatenate([np.zeros((*gains.shape[:2], 1)), gains.cumsum(axis=2)], axis=2)
    after = np.concatenate(
        [(gains / prices)[..., ::-1].cumsum(axis=2)[..., ::-1], below[..., :1]], 2
    )
    variances = below[..., sure] + after[..., sure] * price - below[..., -1:] * allowed.whole_set
    variances, feared = (np.maximum(variances, 0) + guess_variances[:, None]) / sizes
    times = allowed.overhead + samples + sizes * allowed.scenario_cost
    faults = np.log(feared + 1e-300).mean(axis=0) + tuning.TIME_AVERSION * np.log(times)
    best = int(faults.argmin())
    variances = variances.T

    spending = (costs * np.minimum(worth / price[best], 1)).sum(axis=1)
    entry = ground.worth / price[best]
    kept = sizes[best] * (shares / mean_weights) @ np.minimum(entry * mean_weights, 1)
    if kept > allowed.kept:
        entry = thinned(entry, sizes[best] * shares, 1 / mean_weights, allowed.kept)
    least = np.maximum(
        tuning.LEAST_REACHED * levels.costs / samples[best], tuning.LEAST_LEVEL_SHARE
    )
    spending = np.maximum(spending / spending.sum(), least)
    inner = variances[best] - guess_variances / sizes[best]
    return (
        (int(sizes[best]), int(samples[best])),
        entry,
        spending / spending.sum(),
        variances[best] + inner * (spending.sum() - 1),
    )


def _choices(allowed: Allowance, levels: Levels) -> tuple[np.ndarray, np.ndarray]:
    """Sizes of pool, each with samples to spend. Samples that would change nothing are saved."""
    sizes = np.ceil(allowed.scenarios / 2 ** np.arange(0, 1e-9 if allowed.whole_set else 10, 0.5))
    sizes = sizes[sizes >= min(tuning.LEAST_POOL, allowed.scenarios)]
    samples = allowed.samples / 2.0 ** np.arange(tuning.SAVINGS + 1)
    samples = samples[samples >= min(tuning.LEAST_ON_TOP * levels.costs.sum(), allowed.samples)]
    return np.tile(sizes, len(samples)), np.repeat(samples, len(sizes))


def thinned(worth: np.ndarray, mass: np.ndarray, most: np.ndarray, total: float) -> np.ndarray:
    """``worth`` over the price at which ``mass @ minimum(that, most)`` is ``total``, or all."""
    order = np.argsort(-worth / most)
    prices, full = (worth / most)[order], (mass * most)[order]
    taken = np.cumsum(full) + _sum_after(full * prices) / prices
    return worth * np.interp(total, np.r_[0, taken], np.r_[0, 1 / prices])


def _sum_after(terms: np.ndarray) -> np.ndarray:
    return np.append(np.cumsum(terms[:0:-1])[::-1], 0)


def _made_up_losses(
    policy: Policy, prior: np.ndarray, noise: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Losses from the prior, two thirds of them drawn toward a threshold, with their weights."""
    thresholds, variances = np.array([target[:2] for target in policy.targets]).T
    gaps = thresholds[:, None] - prior[LOSS]
    nearest, size = np.abs(gaps).argmin(axis=0), len(noise)
    close = (2 * WIDTH) ** 2 * prior[NOISE] / policy.levels.counts[-1] + variances[nearest]
    kept = (close / (close + prior[MISFIT])) ** np.array([[0], [1], [0.5]])
    centres, deviations = (1 - kept) * gaps[nearest, np.arange(size)], np.sqrt(kept * prior[MISFIT])
    own = np.arange(size) % 3, np.arange(size)
    departure = centres[own] + deviations[own] * noise
    logs = -0.5 * ((departure - centres) / deviations) ** 2 - 0.5 * np.log(kept)
    densities = np.exp(logs - logs.max(axis=0))
    return prior[LOSS] + departure, densities[0] / densities.mean(axis=0)
