"""Foretell a policy's cost and variance at every price, from made-up normal samples."""

import math
from dataclasses import dataclass

import numpy as np

from nestcore.guided.smoothing import WIDTH
from nestpy._nested.guided import tuning
from nestpy._nested.guided.policy import LOSS, MISFIT, NOISE, Policy
from nestpy._nested.guided.thinning import sum_after


@dataclass(frozen=True)
class Rehearsal:
    """Made-up scenarios' steps, by falling ``worth``. All are per scenario of the pool.

    At a price, the steps worth more are always taken, and the rest with chance worth / price.
    ``gains[2, target, step]`` is as in an `Assessment`, and ``levels`` says which step each is.
    """

    worth: np.ndarray
    costs: np.ndarray
    gains: np.ndarray
    levels: np.ndarray

    def prices(self, costs: np.ndarray) -> np.ndarray:
        spent = np.cumsum(self.costs) + sum_after(self.costs * self.worth) / self.worth
        return 1 / np.interp(costs, np.append(0, spent), np.append(0, 1 / self.worth))

    def variances(self, prices: np.ndarray) -> np.ndarray:
        """What leaving steps to chance adds to `certain`, as ``[2, target, price]``."""
        last_sure = (-self.worth).searchsorted(-prices)
        padded = np.concatenate([0 * self.gains[..., :1], self.gains], axis=-1)
        inflated = sum_after(padded / np.append(1, self.worth))[..., last_sure] * prices
        return np.maximum(inflated - sum_after(padded)[..., last_sure], 0)

    @property
    def certain(self) -> np.ndarray:
        """The variance were every step taken, which belongs to the scenarios themselves."""
        return self.gains.sum(axis=-1, keepdims=True)

    def spending(self, price: float) -> np.ndarray:
        """Each level's share of the samples."""
        spent = np.bincount(self.levels, self.costs * np.minimum(self.worth / price, 1))
        return spent / spent.sum()


def rehearse(
    policy: Policy, shares: np.ndarray, mean_weights: np.ndarray, noise: np.ndarray
) -> Rehearsal:
    """``noise[level, scenario]`` are standard normals, the same for rivals so that they compare."""
    levels, ground, size = policy.levels, policy.ground, noise.shape[1]
    # Bins are drawn partly as the pool has them, and mostly by their worth, as the round will.
    as_drawn, by_worth = shares / mean_weights, shares * ground.worth
    appeal = tuning.AS_DRAWN * as_drawn / as_drawn.sum()
    appeal += (1 - tuning.AS_DRAWN) * by_worth / by_worth.sum()
    bins = np.cumsum(appeal).searchsorted((np.arange(size) + 0.5) / size * appeal.sum())
    prior, weight = policy.prior.take(bins, 1), mean_weights[bins]
    losses, mass = _made_up_losses(policy, prior, noise[0])
    mass *= shares[bins] / appeal[bins] / size

    worth, gains, total = [ground.worth[bins]], [ground.gains[..., bins]], np.zeros(size)
    for level, count in enumerate(levels.counts[1:-1], 1):
        total += math.sqrt(count - levels.counts[level - 1]) * noise[level]
        mean = losses + np.sqrt(prior[NOISE]) * total / count
        found = policy.assess(level, bins, mean, prior[NOISE] / count)
        worth.append(np.minimum(worth[-1], found.worth))
        gains.append(found.gains)
    weighted = (np.array(worth) * weight).ravel()
    order = np.argsort(-weighted)
    return Rehearsal(
        np.maximum(weighted[order], 1e-12 * weighted.max()),
        np.outer(levels.costs, mass / weight).ravel()[order],
        np.concatenate([gain * (mass * weight) for gain in gains], axis=-1)[..., order],
        order // size,
    )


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
