"""What the samples so far say of the loss in each of the surrogate's bins."""

import math
from dataclasses import dataclass
from functools import cached_property
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from nestcore.guided.policy import LOSS, MISFIT, NOISE
from nestcore.guided.pool import BINS

_STRATUM_EDGES = np.array([NormalDist().cdf(z) for z in np.arange(-4.2, 4.3, 0.6)])
_LEAST_IN_STRATUM = 24
_SWEEPS = 3
_NODES = 4000


class Evidence(NamedTuple):
    """Sums over the scenarios that share a bin and a number of inner samples."""

    bin: np.ndarray
    inner: np.ndarray
    scenarios: np.ndarray
    error: np.ndarray  # Of the inner mean less the bin's value.
    squared_error: np.ndarray
    variance: np.ndarray

    @classmethod
    def of(
        cls, bins: np.ndarray, inner: np.ndarray, error: np.ndarray, squares: np.ndarray
    ) -> "Evidence":
        return cls(bins, inner, np.ones(len(bins)), error, error**2, squares / (inner - 1)).merged()

    def merged(self, *others: "Evidence") -> "Evidence":
        bins, inner, *sums = (np.concatenate(parts) for parts in zip(self, *others, strict=True))
        cells, cell = np.unique(inner * BINS + bins, return_inverse=True)
        return Evidence(cells % BINS, cells // BINS, *(np.bincount(cell, sum) for sum in sums))


@dataclass(frozen=True)
class Belief:
    """``prior[3, bins]`` as the policy reads it, and each bin's share of the scenarios.

    ``misfit`` is the best estimate of what the prior overstates to be safe, and ``slip`` is the
    variance of the error in the prior's loss.
    """

    prior: np.ndarray
    misfit: np.ndarray
    slip: np.ndarray
    shares: np.ndarray

    @property
    def spread(self) -> float:
        """The standard deviation of the loss."""
        deviation = self.prior[LOSS] - self.shares @ self.prior[LOSS]
        return math.sqrt(self.shares @ (deviation**2 + self.prior[MISFIT]))

    def near(self, threshold: float, reach: float, values: np.ndarray) -> float:
        """The mean of a value per bin, over the scenarios whose loss is near the threshold."""
        variance = self.prior[MISFIT] + reach**2
        closeness = (1 + (self.prior[LOSS] - threshold) ** 2 / (8 * variance)) ** -4
        weights = self.shares * (closeness + 1e-200) * np.sqrt(variance.min() / variance)
        return float(weights @ values / weights.sum())

    @cached_property
    def _distribution(self) -> tuple[np.ndarray, np.ndarray]:
        """Levels and their quantiles of the loss, were the misfit normal."""
        seen = np.flatnonzero(self.shares)
        deviation = np.sqrt(self.misfit[seen] + 1e-3 * self.prior[MISFIT, seen])
        # Each bin's quadrature nodes are staggered, so that together they leave no gaps.
        count = max(_NODES // len(seen), 10)
        nodes = (np.arange(count) + (seen * 0.618 % 1)[:, None]) * (10 / count) - 5
        weights = np.exp(-(nodes**2) / 2)
        weights *= (self.shares[seen] / weights.sum(axis=1))[:, None]
        losses = (self.prior[LOSS, seen, None] + deviation[:, None] * nodes).ravel()
        order = losses.argsort()
        weights = weights.ravel()[order]
        return np.cumsum(weights) - weights / 2, losses[order]

    def quantiles(self, levels: np.ndarray) -> np.ndarray:
        return np.interp(levels, *self._distribution)

    def quantile(self, level: float) -> float:
        return float(self.quantiles(np.array([level]))[0])

    def beyond(self, threshold: float) -> float:
        levels, losses = self._distribution
        return 1 - float(np.interp(threshold, losses, levels))


def calibrate(values: np.ndarray, counts: np.ndarray, evidence: Evidence) -> Belief:
    """Fit the surrogate's offset and misfit, and the inner noise, in strata of its bins.

    The fit is by normal likelihood, which holds although samples were added where they were
    already close to the threshold. Strata without clear evidence follow the whole.
    """
    shares = counts / counts.sum()
    stratum = _strata(shares, np.bincount(evidence.bin, evidence.scenarios, BINS))[evidence.bin]
    at, size, inner = values[evidence.bin], evidence.scenarios, evidence.inner

    def total(terms: np.ndarray) -> np.ndarray:
        return np.bincount(stratum, terms)

    def along(levels: np.ndarray, weights: np.ndarray, where: np.ndarray) -> np.ndarray:
        origin = at[0]  # Losses may be large and close together.
        return np.interp(where - origin, total(weights * (at - origin)) / total(weights), levels)

    freedom = size * (inner - 1)
    pooled = float(evidence.variance @ (inner - 1) / freedom.sum())
    noise = (total(evidence.variance * (inner - 1)) + 30 * pooled) / (total(freedom) + 30)
    noise = np.maximum(noise, 0.01 * pooled)
    blur = noise[stratum] / inner
    misfit = np.full(len(noise), max(_excess(evidence, 0.0).sum() / size.sum(), 0.0))
    cautious = misfit + blur.min()
    for _ in range(_SWEEPS):
        precision = 1 / (cautious[stratum] + blur)
        slip = 1 / total(size * precision)
        offset = total(evidence.error * precision) * slip
        offset *= 1 - slip / np.maximum(offset**2, slip)
        weight = (precision / precision.max()) ** 2
        excess = _excess(evidence, along(offset, size * precision, at)) * weight
        mass = total(size * weight)
        whole = max(excess.sum() / mass.sum(), 0.0)
        uncertainty = np.sqrt(2 / mass) / precision.max()
        whole_doubt = math.sqrt(2 / mass.sum()) / precision.max()
        departure = total(excess) / mass - whole
        clear = np.sign(departure) * np.maximum(np.abs(departure) - 1.5 * uncertainty, 0)
        misfit = np.maximum(whole + clear, 0)
        cautious = misfit + np.minimum(uncertainty, whole_doubt) + slip / 2
    weights = size * precision
    prior = np.empty((3, BINS))
    prior[LOSS] = values + along(offset, weights, values)
    prior[MISFIT], prior[NOISE] = along(cautious, weights, values), along(noise, freedom, values)
    return Belief(prior, along(misfit, weights, values), along(slip, weights, values), shares)


def _excess(evidence: Evidence, offset: np.ndarray | float) -> np.ndarray:
    """Squared errors less each scenario's own noise, so that an outlying sample cancels."""
    squared = evidence.squared_error - offset * (2 * evidence.error - offset * evidence.scenarios)
    return squared - evidence.variance / evidence.inner


def _strata(shares: np.ndarray, scenarios: np.ndarray) -> np.ndarray:
    """Each bin's stratum: narrower in the tails, but never with too few scenarios."""
    band = np.searchsorted(_STRATUM_EDGES, np.cumsum(shares) - shares / 2)
    labels, stratum, held = [], 0, 0
    for size in np.bincount(band, scenarios):
        labels.append(stratum)
        held += size
        if held >= _LEAST_IN_STRATUM:
            stratum, held = stratum + 1, 0
    return np.minimum(labels, max(stratum - 1, 0))[band]
