"""A local model of the loss near the threshold or quantile, and the errors that it predicts.

The model only ever chooses a split. A poor fit costs precision: the run's own samples give its
value, bias and interval.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from nestpy import allocation
from nestpy._statistics.measures import Aim
from nestpy.allocation import Constants

# Bias constants pass through zero at some thresholds, but no fit is good enough to rely on that.
_LEAST_FIRST_ORDER = 0.5
_LEAST_SECOND_ORDER = 2.0


@dataclass(frozen=True)
class Tail:
    """Near the cut, the loss is linear in its normal score and so is the log of the noise.

    Attributes
    ----------
    cut, score, slope
        The threshold or VaR, its normal score, and the loss per unit of score there.
    noise, growth
        The variance of one inner sample at the cut, and the slope of its logarithm in the score.
    skewness
        That of one inner sample.
    lumpiness
        One for a smooth loss. Where the loss has atoms, the bias is taken to be this much greater.
    least_inner
        With fewer inner samples, noise would carry over scenarios from outside the fitted window.
    """

    cut: float
    score: float
    slope: float
    noise: float
    growth: float
    skewness: float
    lumpiness: float
    least_inner: int

    @property
    def probability(self) -> float:
        return float(scipy.special.ndtr(-self.score))

    @property
    def _bell(self) -> float:
        return math.exp(-(self.score**2) / 2) / math.sqrt(2 * math.pi)

    @property
    def _ratio(self) -> float:
        return self.noise / self.slope**2

    def constants(self, aim: Aim) -> Constants:
        """Those of the plain estimator, with the size of the bias."""
        z, p, bell, density = self.score, self.probability, self._bell, self._bell / self.slope
        if aim.sizes:
            excess = ((1 + z * z) * p - z * bell - (bell - z * p) ** 2) * self.slope**2
            if aim.level is None:
                return Constants(density * self.noise / 2, excess)
            return allocation.expected_shortfall_constants(1 - p, density, self.noise, excess)
        theta = self._ratio / 2 * bell * math.hypot(z - self.growth, _LEAST_FIRST_ORDER)
        if aim.level is not None:
            return allocation.value_at_risk_constants(1 - p, theta, density)
        return allocation.loss_probability_constants(p, theta)

    def bias(self, aim: Aim, inner: Any, sections: int = 1) -> Any:
        """The size of the bias: of the plain estimator, or of a jackknife."""
        if sections == 1:
            return self.constants(aim).bias * self.lumpiness / inner
        x = self.score - 2 * self.growth
        if aim.sizes:
            shape = x * x - 1 - (self.score - self.growth) ** 2
            lean = self.score
        else:
            shape, lean = x**3 - 3 * x, self.score**2 - 1
        # The noise's third cumulant is of the same order in 1 / inner as its variance squared.
        ratio = self._ratio * self.lumpiness
        spreading = math.hypot(shape, _LEAST_SECOND_ORDER) * ratio**2 / 8
        leaning = math.hypot(lean, 1) * self.skewness * ratio**1.5 / 6
        size = self._bell * math.hypot(spreading, leaning) / inner / inner
        return size * sections / (sections - 1) * self._unit(aim)

    def variance(self, aim: Aim, inner: Any, sections: int, given: bool) -> Any:
        """The variance times the number of scenarios. Given ones have only their inner noise."""
        blur = np.sqrt(self._ratio / inner)
        if aim.sizes:
            noise = self.probability * blur**2 * min(sections, 1.5)
        else:
            # Scenarios within the noise of the cut flip, and a jackknife magnifies each flip.
            flips = (sections**1.5 / 4 + 0.5 if sections > 1 else 0.0) + given / math.sqrt(math.pi)
            noise = self._bell * blur * flips
        outer = 0.0 if given else self.constants(aim).variance
        return outer + noise * self._unit(aim) ** 2

    def _unit(self, aim: Aim) -> float:
        """The measure's change for a unit of probability, or for sizes, of standardised excess."""
        if aim.level is None:
            return self.slope if aim.sizes else 1.0
        return self.slope / (self.probability if aim.sizes else self._bell)
