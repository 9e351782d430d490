"""Bounds on the bias that stopping early adds (appendix B)."""

from typing import Any, NamedTuple

import numpy as np
import scipy
from numpy.typing import ArrayLike

from nestpy.allocation._arrays import (
    Floats,
    broadcast,
    checked,
    finite,
    fraction,
    non_negative,
    positive,
    whole,
)

_MOST_CANDIDATES = 4096


class StoppingBound(NamedTuple):
    """A bound on the bias that stopping early adds to a loss probability.

    Attributes
    ----------
    total : float or ndarray
        The bound: the sum of the next two.
    beyond, within : float or ndarray
        The parts due to scenarios whose true loss is beyond the threshold, and within it.
    """

    total: Any
    beyond: Any
    within: Any


class StoppingRule(NamedTuple):
    """Parameters for `nestpy.methods.Dynamic`, and what they cost.

    Attributes
    ----------
    first : int or ndarray
        Inner samples before the test.
    bandwidth : float or ndarray
        A scenario stops if its mean is this far below the threshold.
    stop_probability, mean_inner : float or ndarray
        The share of scenarios that stop, and the mean inner samples per scenario.
    """

    first: Any
    bandwidth: Any
    stop_probability: Any
    mean_inner: Any


def normal_bound(
    inner: ArrayLike, first: ArrayLike, bandwidth: ArrayLike, sigma: ArrayLike
) -> StoppingBound:
    """The bound (35) of Gordy and Juneja for normal inner noise.

    With n = first and e = bandwidth / sigma, it is Phi(-e sqrt(n)) + Phi(-e n / sqrt(N - n)).

    Parameters
    ----------
    inner, first : array_like
        N, the inner samples of a scenario that does not stop, and n, those before the test.
    bandwidth : array_like
        A scenario stops if its first mean is this far below the threshold.
    sigma : array_like
        The standard deviation of one inner sample.

    Examples
    --------
    >>> from nestpy import allocation
    >>> f"{allocation.normal_bound(inner=30, first=10, bandwidth=2, sigma=1).total:.3e}"
    '3.872e-06'
    """
    distance = non_negative("bandwidth", bandwidth) / positive("sigma", sigma)
    beyond, within = _normal_terms(*_counts(inner, first), distance)
    return StoppingBound(*broadcast(beyond + within, beyond, within))


def hoeffding_bound(
    inner: ArrayLike, first: ArrayLike, bandwidth: ArrayLike, noise_range: ArrayLike
) -> StoppingBound:
    """The bound (35) of Gordy and Juneja for bounded inner noise of any distribution.

    With n = first and e = bandwidth / noise_range, it is
    exp(-2 n e^2) + exp(-2 n^2 e^2 / (N - n)).

    Parameters
    ----------
    inner, first, bandwidth
        As in `normal_bound`.
    noise_range : array_like
        The width of the range of one inner sample. For positions repriced independently, the
        root of the sum of their squared widths.

    Examples
    --------
    >>> from nestpy import allocation
    >>> round(allocation.hoeffding_bound(inner=30, first=10, bandwidth=2, noise_range=4).total, 4)
    0.0888
    """
    distance = non_negative("bandwidth", bandwidth) / positive("noise_range", noise_range)
    beyond, within = _hoeffding_terms(*_counts(inner, first), distance)
    return StoppingBound(*broadcast(beyond + within, beyond, within))


def cheapest_stopping_rule(
    inner: ArrayLike,
    bias_tolerance: ArrayLike,
    *,
    threshold: ArrayLike,
    loss_sd: ArrayLike,
    sigma: ArrayLike,
    loss_mean: ArrayLike = 0,
    noise_range: ArrayLike | None = None,
) -> StoppingRule:
    """The (first, bandwidth) with the fewest inner samples whose bound meets a tolerance.

    For each `first`, the narrowest bandwidth within the tolerance is found by bisection. The cost
    first + (inner - first) P(first mean > threshold - bandwidth) treats that mean as normal; the
    bound does not. Above 4,096 inner samples, `first` is searched on a geometric grid.

    Parameters
    ----------
    inner : array_like
        The inner samples of a scenario that does not stop.
    bias_tolerance : array_like
        The most that stopping may add to the bias of the loss probability.
    threshold, loss_mean, loss_sd : array_like
        The threshold, and the mean and standard deviation of the true loss.
    sigma : array_like
        The standard deviation of one inner sample.
    noise_range : array_like, optional
        If given, `hoeffding_bound` is used in place of `normal_bound`.

    Examples
    --------
    >>> from nestpy import allocation
    >>> rule = allocation.cheapest_stopping_rule(30, 4e-6, threshold=2.43, loss_sd=1.044, sigma=1)
    >>> rule.first, round(rule.bandwidth, 2), round(rule.mean_inner, 1)
    (12, 1.58, 15.9)
    """
    sigma = positive("sigma", sigma)
    terms = _normal_terms if noise_range is None else _hoeffding_terms
    search = np.vectorize(_cheapest, otypes=[np.int64, float, float, float], excluded={0})
    rule = search(
        terms,
        whole("inner", inner, least=2),
        fraction("bias_tolerance", bias_tolerance),
        finite("threshold", threshold) - finite("loss_mean", loss_mean),
        non_negative("loss_sd", loss_sd),
        sigma,
        sigma if noise_range is None else positive("noise_range", noise_range),
    )
    return StoppingRule(*broadcast(*rule))


def _counts(inner: ArrayLike, first: ArrayLike) -> tuple[Floats, Floats]:
    total = whole("inner", inner, least=2)
    return total, checked("first", whole("first", first), "less than inner", lambda n: n < total)


def _normal_terms(inner: Any, first: Any, distance: Any) -> tuple[Floats, Floats]:
    tail = scipy.special.ndtr
    return tail(-distance * np.sqrt(first)), tail(-distance * first / np.sqrt(inner - first))


def _hoeffding_terms(inner: Any, first: Any, distance: Any) -> tuple[Floats, Floats]:
    return np.exp(-2 * first * distance**2), np.exp(-2 * (first * distance) ** 2 / (inner - first))


def _cheapest(
    terms: Any,
    inner: float,
    tolerance: float,
    gap: float,
    loss_sd: float,
    sigma: float,
    unit: float,
) -> tuple[int, float, float, float]:
    if inner <= _MOST_CANDIDATES:
        first = np.arange(1.0, inner)
    else:
        first = np.unique(np.geomspace(1, inner - 1, _MOST_CANDIDATES).round())
    # At `high` both terms of either bound are below the smallest float.
    low, high = np.zeros_like(first), 40 * np.sqrt(inner) / first
    for _ in range(64):
        middle = (low + high) / 2
        met = sum(terms(inner, first, middle)) <= tolerance
        low, high = np.where(met, low, middle), np.where(met, middle, high)
    bandwidth = high * unit
    stop = scipy.special.ndtr((gap - bandwidth) / np.hypot(loss_sd, sigma / np.sqrt(first)))
    cost = inner - (inner - first) * stop
    best = np.argmin(cost)
    return int(first[best]), bandwidth[best], stop[best], cost[best]
