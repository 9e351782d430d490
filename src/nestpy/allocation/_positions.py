"""Allocation within a book of positions (sections 2.4 to 2.6)."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from nestpy.allocation._arrays import broadcast, checked, finite, positive, whole
from nestpy.allocation._constants import Constants
from nestpy.allocation._optimum import Allocation, optimum

_UNBIASED_WEIGHT = 0.01


class Shares(NamedTuple):
    """How the inner samples are divided among positions.

    Attributes
    ----------
    shares : ndarray
        Each position's fraction of the inner samples. They sum to 1 along the last axis.
    bias : float or ndarray
        The book's bias constant, sum(contribution / share).
    cost : float or ndarray
        The mean cost of an inner sample, sum(share * cost).
    """

    shares: Any
    bias: Any
    cost: Any


class SharedPaths(NamedTuple):
    """Whether to reprice all positions on the same paths. It is true if `preferred` is.

    Attributes
    ----------
    preferred : bool or ndarray
        Whether shared paths reach a given accuracy with less work.
    work_ratio : float or ndarray
        The work with shared paths over the work with independent ones.
    """

    preferred: Any
    work_ratio: Any

    def __bool__(self) -> bool:
        return bool(self.preferred)


def position_shares(contributions: ArrayLike, costs: ArrayLike = 1) -> Shares:
    """Share inner samples in proportion to sqrt(contribution / cost) (Gordy and Juneja, 2.4).

    The paper takes every contribution to be positive. Here a negative one counts by its size,
    which minimises a bound on the bias and does not rely on biases cancelling. A position that
    contributes zero must still be priced: it gets a hundredth of the smallest other share. If all
    contribute zero, they count as equal.

    Parameters
    ----------
    contributions : array_like
        Each position's bias constant, along the last axis. Only their ratios affect the shares.
    costs : array_like
        The cost of one inner sample of each position.

    Examples
    --------
    >>> from nestpy import allocation
    >>> allocation.position_shares([9.0, 4.0], costs=[1.0, 4.0])
    Shares(shares=array([0.75, 0.25]), bias=28.0, cost=1.75)
    """
    contributions, costs = np.broadcast_arrays(
        finite("contributions", contributions), positive("costs", costs)
    )
    if contributions.ndim == 0 or contributions.shape[-1] == 0:
        raise ValueError("contributions must be an array with one entry for each position")
    sizes = np.where(contributions.any(axis=-1, keepdims=True), np.abs(contributions), 1.0)
    weights = np.sqrt(sizes) / np.sqrt(costs)
    smallest = weights.min(axis=-1, keepdims=True, where=weights > 0, initial=np.inf)
    weights = np.maximum(weights, _UNBIASED_WEIGHT * smallest)
    shares = weights / weights.sum(axis=-1, keepdims=True)
    return Shares(shares, *broadcast((contributions / shares).sum(-1), (shares * costs).sum(-1)))


def large_portfolio_optimum(
    constants: Constants,
    budget: ArrayLike,
    positions: ArrayLike,
    *,
    inner_cost: ArrayLike = 1,
    outer_cost: ArrayLike = 0,
) -> Allocation:
    """The best split for K exchangeable positions (Gordy and Juneja, 2.5).

    The bias is b / (K N) and repricing the book costs K inner_cost, so
    N = max(1, (2 b^2 budget / (v inner_cost))^(1/3) / K). Unless the budget grows as fast as K^3,
    a large book needs one inner sample per position.

    Parameters
    ----------
    constants : Constants
        b and v for the mean loss per position, with b from one position's inner variance.
    budget : array_like
        The total cost allowed; chi K^beta in the paper.
    positions : array_like
        K.
    inner_cost, outer_cost : array_like
        The cost of one inner sample of one position, and of drawing one scenario.

    Examples
    --------
    >>> from nestpy import allocation
    >>> constants = allocation.Constants(bias=3.0, variance=0.01)
    >>> allocation.large_portfolio_optimum(constants, 1.5e7, [100, 10_000]).inner
    array([30.,  1.])
    """
    positions = whole("positions", positions)
    return optimum(
        Constants(finite("constants.bias", constants.bias) / positions, constants.variance),
        budget,
        inner_cost=positions * positive("inner_cost", inner_cost),
        outer_cost=outer_cost,
    )


def prefer_shared_paths(
    saving: ArrayLike, correlation: ArrayLike, positions: ArrayLike
) -> SharedPaths:
    """Share paths if (1 - saving) (1 + correlation (K - 1)) < 1 (Gordy and Juneja, 2.6).

    Parameters
    ----------
    saving : array_like
        The fraction of the cost of one repricing that sharing saves; beta in the paper.
    correlation : array_like
        The mean correlation between two positions' pricing errors on shared paths. Hedges make
        it negative, down to -1 / (K - 1).
    positions : array_like
        K.

    Examples
    --------
    >>> from nestpy import allocation
    >>> allocation.prefer_shared_paths(saving=0.5, correlation=0.25, positions=9)
    SharedPaths(preferred=False, work_ratio=1.5)
    """
    saving = checked("saving", saving, "a fraction below 1", lambda x: x < 1)
    others = whole("positions", positions) - 1
    correlation = checked(
        "correlation",
        correlation,
        "between -1 / (positions - 1) and 1",
        lambda x: (np.abs(x) <= 1) & (x * others >= -1 - 1e-12),
    )
    ratio = (1 - saving) * np.maximum(1 + correlation * others, 0)
    return SharedPaths(*broadcast(ratio < 1, ratio))
