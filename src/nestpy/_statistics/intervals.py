"""A value with its errors, and the ways of turning them into a confidence interval."""

import dataclasses
import math
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np


@dataclass(frozen=True)
class Summary:
    """An asymptotically normal estimate. Subclasses replace `reach`.

    ``bias`` is NaN where it cannot be estimated. ``skewness`` is that of the estimate itself.
    ``freedom`` is the degrees of freedom that the standard error rests on.
    ``shift_error`` is a further, independent normal error, such as that of today's value.
    """

    value: float
    standard_error: float
    bias: float = 0.0
    _: dataclasses.KW_ONLY
    skewness: float = 0.0
    freedom: float = math.inf
    shift_error: float = 0.0
    limits: tuple[float, float] = (-math.inf, math.inf)

    @property
    def total_error(self) -> float:
        return math.hypot(self.standard_error, self.shift_error)

    def reach(self, z: float) -> tuple[float, float]:
        """How far sampling error alone extends below and above the value, at normal score z."""
        # Cornish-Fisher for a studentised mean, capped where the expansion stops making sense.
        lean = min(max(self.skewness * (2 * z * z + 1) / 6, -z), z)
        below, above = z - min(lean, z / 4), z + max(lean, -z / 4)
        student = 1 + (z * z + 1) / (4 * self.freedom)
        return student * self.standard_error * below, student * self.standard_error * above

    def bounds(self, confidence_level: float) -> tuple[float, float]:
        """The interval, stretched by the bias on the side where that puts the truth."""
        z = -NormalDist().inv_cdf((1 - confidence_level) / 2)
        below, above = (math.hypot(reach, z * self.shift_error) for reach in self.reach(z))
        bias = 0.0 if math.isnan(self.bias) else self.bias
        low, high = self.value - below - max(bias, 0.0), self.value + above - min(bias, 0.0)
        least, most = self.limits
        return min(max(low, least), most), max(min(high, most), least)


@dataclass(frozen=True, kw_only=True)
class Proportion(Summary):
    """A share of ``trials``, with Wilson's interval, which stays open when no event was seen."""

    trials: float
    limits: tuple[float, float] = (0.0, 1.0)

    def reach(self, z: float) -> tuple[float, float]:
        p, n = min(max(self.value, 0.0), 1.0), self.trials
        if 0 < p < 1 and self.standard_error > 0:
            n = p * (1 - p) / self.standard_error**2
        centre = (p + z * z / (2 * n)) / (1 + z * z / n)
        half = z * math.sqrt(p * (1 - p) / n + z * z / (4 * n * n)) / (1 + z * z / n)
        return max(self.value - centre + half, 0.0), max(centre + half - self.value, 0.0)


@dataclass(frozen=True, kw_only=True)
class Tabulated(Summary):
    """An interval read off a curve: the truth is at ``ends[k]`` when the error is ``scores[k]``.

    Both ascend. This serves a quantile, whose interval comes from order statistics.
    """

    scores: tuple[float, ...]
    ends: tuple[float, ...]

    def reach(self, z: float) -> tuple[float, float]:
        low, high = np.interp([-z, z], self.scores, self.ends)
        low -= max(z + self.scores[0], 0.0) * self.standard_error
        high += max(z - self.scores[-1], 0.0) * self.standard_error
        return max(self.value - float(low), 0.0), max(float(high) - self.value, 0.0)


@dataclass(frozen=True, kw_only=True)
class Complement(Summary):
    """One minus a probability."""

    original: Summary

    @classmethod
    def of(cls, original: Summary) -> "Complement":
        return cls(1 - original.value, original.total_error, -original.bias, original=original)

    def bounds(self, confidence_level: float) -> tuple[float, float]:
        low, high = self.original.bounds(confidence_level)
        return 1 - high, 1 - low
