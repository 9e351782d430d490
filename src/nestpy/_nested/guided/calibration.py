"""What the samples so far say of the loss in each of the surrogate's bins."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy

from nestcore.guided.pool import BINS
from nestpy._nested.guided import tuning


class Observations(NamedTuple):
    """Sampled scenarios' means, with their estimated variances and those estimates' freedom.

    ``effective`` is the number of independent samples that would be as precise.
    """

    mean: np.ndarray
    blur: np.ndarray
    effective: np.ndarray
    freedom: np.ndarray

    def joined(self, other: "Observations") -> "Observations":
        return Observations(*map(np.concatenate, zip(self, other, strict=True)))

    def take(self, rows: np.ndarray) -> "Observations":
        return Observations(*(column[rows] for column in self))


@dataclass(frozen=True)
class Calibration:
    """For each bin: its share of the scenarios, and the normal law of their losses.

    ``misfit`` is the variance about ``loss``, and ``cautious`` the same overstated to be safe.
    ``slip`` is the variance of the error in ``loss``, and ``noise`` that of one inner sample.
    """

    shares: np.ndarray
    loss: np.ndarray
    misfit: np.ndarray
    cautious: np.ndarray
    slip: np.ndarray
    noise: np.ndarray

    @cached_property
    def explained(self) -> float:
        """The variance of the loss that the surrogate accounts for."""
        return float(self.shares @ (self.loss - self.shares @ self.loss) ** 2)

    @cached_property
    def spread(self) -> float:
        """The standard deviation of the loss."""
        return math.sqrt(self.explained + self.shares @ self.cautious)

    def near(self, threshold: float, reach: float, values: np.ndarray) -> float:
        """The mean of a value per bin, over the scenarios whose loss is near the threshold."""
        variance = self.cautious + reach**2
        closeness = (1 + (self.loss - threshold) ** 2 / (8 * variance)) ** -4
        weights = self.shares * (closeness + 1e-200) * np.sqrt(variance.min() / variance)
        return float(weights @ values / weights.sum())

    @cached_property
    def _distribution(self) -> tuple[np.ndarray, np.ndarray]:
        """Levels and their quantiles of the loss, were the misfit normal."""
        seen = np.flatnonzero(self.shares)
        deviation = np.sqrt(self.misfit[seen] + 1e-3 * self.cautious[seen])
        # Each bin's quadrature nodes are staggered, so that together they leave no gaps.
        count = max(tuning.QUADRATURE_NODES // len(seen), 6)
        nodes = (np.arange(count) + (seen * 0.618 % 1)[:, None]) * (9 / count) - 4.5
        weights = np.exp(-(nodes**2) / 2)
        weights *= (self.shares[seen] / weights.sum(axis=1))[:, None]
        losses = (self.loss[seen, None] + deviation[:, None] * nodes).ravel()
        order = losses.argsort()
        weights = weights.ravel()[order]
        return np.cumsum(weights) - weights / 2, losses[order]

    def quantiles(self, levels: np.ndarray) -> np.ndarray:
        return np.interp(levels, *self._distribution)

    def beyond(self, threshold: float) -> float:
        levels, losses = self._distribution
        return 1 - float(np.interp(threshold, losses, levels))


def calibrate(
    values: np.ndarray, shares: np.ndarray, bins: np.ndarray, seen: Observations
) -> Calibration:
    """Fit the surrogate's offset and misfit, and the inner noise, in strata of its bins.

    The fit is by normal likelihood, which holds although samples were added where they were
    already close to a threshold. Strata without clear evidence follow the whole.
    """
    shares = np.maximum(shares, 0) / np.maximum(shares, 0).sum()
    stratum, at = _strata(shares, np.bincount(bins, minlength=BINS))[bins], values[bins]
    error, origin = seen.mean - at, values[BINS // 2]  # Losses may be large and close together.

    def total(terms: np.ndarray) -> np.ndarray:
        return np.bincount(stratum, terms)

    def along(levels: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return np.interp(values - origin, total(weights * (at - origin)) / total(weights), levels)

    freedom = seen.freedom + 1e-9
    squares = seen.blur * seen.effective * freedom
    pooled = squares.sum() / freedom.sum()
    noise = (total(squares) + tuning.POOLED_NOISE * pooled) / (total(freedom) + tuning.POOLED_NOISE)
    # Never quite zero, so that exact losses need no case of their own.
    noise = np.maximum(noise, tuning.LEAST_NOISE * pooled + (1e-7 * np.ptp(seen.mean)) ** 2)
    blur = noise[stratum] / seen.effective
    cautious = np.full(len(noise), max(np.mean(error**2 - seen.blur), 0.0) + blur.min())
    for _ in range(tuning.CALIBRATION_SWEEPS):
        precision = 1 / (cautious[stratum] + blur)
        slip = 1 / total(precision)
        offset = total(error * precision) * slip
        offset *= 1 - slip / np.maximum(offset**2, slip)
        offset, weight = along(offset, precision), (precision / precision.max()) ** 2
        # Less each scenario's own noise, so that an outlying sample cancels.
        excess, mass = total(((error - offset[bins]) ** 2 - seen.blur) * weight), total(weight)
        whole, doubt = max(excess.sum() / mass.sum(), 0.0), np.sqrt(2 / mass) / precision.max()
        departure = excess / mass - whole
        clear = np.sign(departure) * np.maximum(np.abs(departure) - tuning.CLEAR_MISFIT * doubt, 0)
        misfit = np.maximum(whole + clear, 0)
        cautious = (
            misfit + np.minimum(doubt, math.sqrt(2 / mass.sum()) / precision.max()) + slip / 2
        )
    unknown = (tuning.EXTRAPOLATION * (values - np.clip(values, at.min(), at.max()))) ** 2
    misfit, cautious, slip = (along(levels, precision) for levels in (misfit, cautious, slip))
    noise = along(noise, freedom)
    return Calibration(shares, values + offset, misfit, cautious + unknown, slip + unknown, noise)


def _strata(shares: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Each bin's stratum: narrow in the tails and where rows are many, but never with few rows."""
    scores = scipy.special.ndtri(np.clip(np.cumsum(shares) - shares / 2, 1e-6, 1 - 1e-6))
    band = np.floor((scores - scores[0]) / tuning.STRATUM_WIDTH)
    band = (band + (np.cumsum(rows) - rows) * tuning.STRATA_BY_ROWS // rows.sum()).astype(np.int64)
    labels, stratum, held = [], 0, 0
    for size in np.bincount(band, rows):
        labels.append(stratum)
        held += size
        if held >= tuning.LEAST_IN_STRATUM:
            stratum, held = stratum + 1, 0
    return np.minimum(labels, max(stratum - 1, 0))[band]
