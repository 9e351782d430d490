"""The distribution of a set of losses that are taken as exact, equally likely or weighted."""

import math
from dataclasses import dataclass

import numpy as np

from nestpy._statistics.intervals import Summary

_GLANCED = 1 << 12


def rank(level: float, scenarios: int) -> int:
    """A quantile's place among equally likely losses, from 1. Rounding error never shifts it."""
    return max(1, math.ceil(level * scenarios * (1 - 1e-15)))


def ranked(losses: np.ndarray, first: int, last: int) -> np.ndarray:
    """The losses of ranks ``first`` to ``last``, counted from 1, ascending."""
    if (size := len(losses)) > 64 * _GLANCED:
        # Most lie well below a tail, and a comparison sets them aside sooner than a partition.
        glance = np.sort(losses[:: size // _GLANCED])
        floor = glance[int(max(first / size - 0.03, 0) * len(glance))]
        upper = losses[~(losses < floor)]
        if (below := size - len(upper)) < first:
            losses, first, last = upper, first - below, last - below
    # NumPy's vector code partitions at one rank only.
    rest = np.partition(losses, first - 1)[first - 1 :]
    return np.sort(np.partition(rest, last - first)[: last - first + 1])


def quantile(losses: np.ndarray, level: float, weights: np.ndarray | None = None) -> float:
    """The least loss beyond which lies a probability of at most ``1 - level``.

    Weights are summed from the top, so only those of the upper tail need be present.
    """
    if weights is None:
        place = rank(level, len(losses))
        return float(ranked(losses, place, place)[0])
    order = np.argsort(-losses)
    beyond = np.cumsum(weights[order])
    tail = min((1 - level) * (1 + 1e-12) + 1e-15, np.nextafter(beyond[-1], 0))
    return float(losses[order[beyond.searchsorted(tail, side="right")]])


def average(values: np.ndarray, weights: np.ndarray | None = None) -> float:
    """The mean of ``values``, where ``weights`` are their probabilities."""
    return float(np.mean(values) if weights is None else np.sum(values * weights))


@dataclass(frozen=True)
class Empirical:
    """A `Distribution` with no errors."""

    losses: np.ndarray
    weights: np.ndarray | None = None

    def probability(self, threshold: float) -> Summary:
        share = min(average(self.losses > threshold, self.weights), 1.0)
        return Summary(share, 0.0, limits=(0.0, 1.0))

    def quantile(self, level: float) -> Summary:
        return Summary(quantile(self.losses, level, self.weights), 0.0)

    def shortfall(self, level: float) -> Summary:
        var = self.quantile(level).value
        return Summary(var + self.excess(var).value / (1 - level), 0.0)

    def excess(self, threshold: float) -> Summary:
        excess = np.maximum(self.losses - threshold, 0.0)
        return Summary(average(excess, self.weights), 0.0, limits=(0.0, math.inf))

    def mean(self) -> Summary:
        return Summary(average(self.losses, self.weights), 0.0)
