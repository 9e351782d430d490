"""Foretell a ladder's cost and variance at every price, from made-up normal samples."""

import math
from dataclasses import dataclass

import numpy as np

from nestcore.guided.policy import LOSS, MISFIT, NOISE
from nestcore.guided.smoothing import WIDTH, expected_shares
from nestpy._nested.guided.ladder import Ladder

_SIZE = 768
_MOST_RUNGS = 40


def made_up_noise(rng: np.random.Generator) -> np.ndarray:
    """One set serves every rehearsal of a run, so that rivals are compared on equal terms."""
    return rng.standard_normal((_MOST_RUNGS, _SIZE))


@dataclass(frozen=True)
class Rehearsal:
    """Inner samples and variance per scenario of the pool, at descending prices.

    ``guess_variance`` is the part that comes from the surrogate's own value.
    """

    prices: np.ndarray
    costs: np.ndarray
    variances: np.ndarray
    guess_variance: float

    def price(self, cost: float) -> float:
        if cost < self.costs[0]:
            return float(self.prices[0] * self.costs[0] / cost)
        return float(1 / np.interp(cost, self.costs, 1 / self.prices))

    def cost(self, price: float) -> float:
        return float(np.interp(1 / price, np.r_[0, 1 / self.prices], np.r_[0, self.costs]))

    def variance(self, cost: float) -> float:
        price = self.price(cost)
        found = np.interp(price, self.prices[::-1], self.variances[::-1])
        return float(found * max(price / self.prices[0], 1))


def rehearse(ladder: Ladder, shares: np.ndarray, noise: np.ndarray) -> Rehearsal:
    ground, ground_worth = ladder.ground
    # Bins are drawn mostly by their worth, as the ladder will draw them.
    appeal = shares * (0.3 + 0.7 * ground_worth / (shares @ ground_worth))
    bins = np.cumsum(appeal).searchsorted((np.arange(_SIZE) + 0.5) / _SIZE * appeal.sum())
    prior = ladder.prior.take(bins, 1)
    losses, weights = _losses(ladder, prior, noise[0])
    weights *= shares[bins] / appeal[bins] / _SIZE

    guesses = _shares(ladder, ground)
    steps = np.diff(ladder.rungs)
    worth, changes = np.empty((2, len(steps), _SIZE))
    before, worth_now, total = guesses[bins], ground_worth[bins], np.zeros(_SIZE)
    for rung, step in enumerate(steps, 1):
        worth[rung - 1], count = worth_now, ladder.rungs[rung]
        total += math.sqrt(step) * noise[rung]
        mean = losses + np.sqrt(prior[NOISE]) * total / count
        forecast, next_worth = ladder.assess(rung, prior, mean, prior[NOISE] * (count - 1))
        after = _shares(ladder, forecast)
        changes[rung - 1] = weights * (after - before) ** 2
        before, worth_now = after, np.minimum(worth_now, next_worth)

    order = np.argsort(-worth, axis=None)
    prices = np.maximum(worth.ravel()[order], 1e-12 * worth.max())
    costs, changes = np.outer(steps, weights).ravel()[order], changes.ravel()[order]
    # At each price, the steps worth more are always taken, and the rest by chance.
    return Rehearsal(
        prices,
        np.cumsum(costs) + _sum_after(costs * prices) / prices,
        np.cumsum(changes) + _sum_after(changes / prices) * prices,
        float(shares @ (guesses - shares @ guesses) ** 2),
    )


def _sum_after(terms: np.ndarray) -> np.ndarray:
    return np.r_[np.cumsum(terms[:0:-1])[::-1], 0]


def _shares(ladder: Ladder, forecast: np.ndarray) -> np.ndarray:
    out = np.empty(forecast.shape[1])
    expected_shares(forecast, ladder.policy.threshold, ladder.policy.excess, out)
    return out


def _losses(ladder: Ladder, prior: np.ndarray, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Losses from the prior, two thirds of them drawn towards the threshold, with their weights."""
    misfit, close = prior[MISFIT], (2 * WIDTH) ** 2 * prior[NOISE] / ladder.top
    kept = np.array([np.ones(_SIZE), close / (close + misfit), np.sqrt(close / (close + misfit))])
    centres = (1 - kept) * (ladder.policy.threshold - prior[LOSS])
    deviations = np.sqrt(kept * misfit)
    own = np.arange(_SIZE) % 3, np.arange(_SIZE)
    departure = centres[own] + deviations[own] * noise
    logs = -0.5 * ((departure - centres) / deviations) ** 2 - 0.5 * np.log(kept)
    densities = np.exp(logs - logs.max(axis=0))
    return prior[LOSS] + departure, densities[0] / densities.mean(axis=0)
