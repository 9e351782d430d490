"""Exact errors of nested estimators when the loss and the inner noise are both normal.

From Gordy and Juneja (2008), sections 3 to 5.
"""

import math
from typing import Any, NamedTuple

import numpy as np
import scipy
from numpy.typing import ArrayLike

from nestpy.allocation._arrays import broadcast, checked, finite, non_negative, positive, whole


class ExactError(NamedTuple):
    """The exact error of an estimator of a loss probability.

    Attributes
    ----------
    bias : float or ndarray
        Its mean less the true probability.
    sd : float or ndarray
        The standard deviation of one scenario's output.
    mean_inner : float or ndarray
        The mean inner samples per scenario.
    """

    bias: Any
    sd: Any
    mean_inner: Any

    def rmse(self, budget: ArrayLike) -> Any:
        """The root mean square error when `budget` inner samples are spent."""
        variance = self.sd**2 * self.mean_inner / positive("budget", budget)
        return broadcast(np.sqrt(self.bias**2 + variance))[0]


def _indicator_covariance(first: float, second: float, correlation: float) -> float:
    """Phi2(first, second; correlation) - Phi(first) Phi(second), by Plackett's identity."""

    def integrand(angle: float) -> float:
        gap = (first - second * math.sin(angle)) / math.cos(angle)
        return math.exp(-(gap**2 + second**2) / 2)

    end = math.asin(min(correlation, 1.0))
    return scipy.integrate.quad(integrand, 0, end, epsabs=0, epsrel=1e-11)[0] / (2 * math.pi)


_covariance = np.vectorize(_indicator_covariance, otypes=[float])


class ErrorFormulas:
    """The closed forms, for a class with a `loss_sd` and an `inner_sd`."""

    loss_sd: float
    inner_sd: float

    def _sd(self, inner: Any) -> Any:
        return np.sqrt(self.loss_sd**2 + self.inner_sd**2 / inner)

    def _exceeds(self, threshold: Any, inner: Any) -> Any:
        return scipy.special.ndtr(-threshold / self._sd(inner))

    def theta(self, threshold: ArrayLike) -> Any:
        """The bias constant of the loss probability: sigma^2 u phi(u / s) / (2 s^3)."""
        score = finite("threshold", threshold) / self.loss_sd
        density = np.exp(-(score**2) / 2) / math.sqrt(2 * math.pi)
        return broadcast((self.inner_sd / self.loss_sd) ** 2 * score * density / 2)[0]

    def uniform_error(self, threshold: ArrayLike, inner: ArrayLike) -> ExactError:
        """The exact error of ``Uniform(inner)`` for P(loss > threshold)."""
        threshold, inner = finite("threshold", threshold), positive("inner", inner)
        mean = self._exceeds(threshold, inner)
        bias = mean - self._exceeds(threshold, math.inf)
        return ExactError(*broadcast(bias, np.sqrt(mean * (1 - mean)), inner))

    def jackknife_error(
        self, threshold: ArrayLike, inner: ArrayLike, sections: ArrayLike = 2
    ) -> ExactError:
        """The exact error of ``Jackknife(inner, sections)``: equations (15) to (18)."""
        threshold, inner = finite("threshold", threshold), positive("inner", inner)
        sections = whole("sections", sections, least=2)
        others = sections - 1
        kept = inner * others / sections
        full, partial = self._exceeds(threshold, inner), self._exceeds(threshold, kept)
        full_sd, partial_sd = self._sd(inner), self._sd(kept)
        score = -threshold / partial_sd
        overlap = self.loss_sd**2 + self.inner_sd**2 / kept * (sections - 2) / others
        with_full = _covariance(-threshold / full_sd, score, full_sd / partial_sd)
        with_partial = _covariance(score, score, overlap / partial_sd**2)
        variance = (
            sections**2 * full * (1 - full)
            - 2 * sections * others * with_full
            + others**2 * (partial * (1 - partial) + others * with_partial) / sections
        )
        bias = sections * full - others * partial - self._exceeds(threshold, math.inf)
        return ExactError(*broadcast(bias, np.sqrt(variance), inner))

    def dynamic_error(
        self, threshold: ArrayLike, inner: ArrayLike, first: ArrayLike, bandwidth: ArrayLike
    ) -> ExactError:
        """The exact error of ``Dynamic(inner, first, bandwidth)``: equation (20)."""
        threshold, total = finite("threshold", threshold), positive("inner", inner)
        first = checked("first", first, "above 0 and below inner", lambda n: (n > 0) & (n < total))
        edge = threshold - non_negative("bandwidth", bandwidth)
        full_sd, first_sd = self._sd(total), self._sd(first)
        goes_on = self._exceeds(edge, first)
        mean = self._exceeds(threshold, total) * goes_on + _covariance(
            -threshold / full_sd, -edge / first_sd, full_sd / first_sd
        )
        bias = mean - self._exceeds(threshold, math.inf)
        return ExactError(
            *broadcast(bias, np.sqrt(mean * (1 - mean)), first + (total - first) * goes_on)
        )
