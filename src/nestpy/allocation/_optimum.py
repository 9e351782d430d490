"""The split of a budget that minimises the mean square error (sections 2.1 and 4)."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from nestpy.allocation._arrays import (
    Floats,
    broadcast,
    checked,
    finite,
    non_negative,
    positive,
    whole,
)
from nestpy.allocation._constants import Constants


class Allocation(NamedTuple):
    """A split of the budget and its asymptotic error.

    Attributes
    ----------
    inner, outer : float, int or ndarray
        Inner samples per scenario, and scenarios.
    bias, variance, mse : float or ndarray
        The estimator's bias, variance and mean square error.
    """

    inner: Any
    outer: Any
    bias: Any
    variance: Any
    mse: Any


def asymptotic_error(
    constants: Constants, inner: ArrayLike, outer: ArrayLike, *, bias_order: ArrayLike = 1
) -> Allocation:
    """The error of a given split: bias b / N^k, variance v / L.

    Parameters
    ----------
    constants : Constants
        b and v.
    inner, outer : array_like
        N and L.
    bias_order : array_like
        k: 1 for the plain estimator.

    Examples
    --------
    >>> from nestpy import allocation
    >>> allocation.asymptotic_error(allocation.Constants(bias=2, variance=8), inner=4, outer=16)
    Allocation(inner=4.0, outer=16.0, bias=0.5, variance=0.5, mse=0.75)
    """
    inner, outer = positive("inner", inner), positive("outer", outer)
    return _allocation(constants, inner, outer, positive("bias_order", bias_order))


def optimum(
    constants: Constants,
    budget: ArrayLike,
    *,
    inner_cost: ArrayLike = 1,
    outer_cost: ArrayLike = 0,
    bias_order: ArrayLike = 1,
) -> Allocation:
    """The real-valued split with the least mean square error (Gordy and Juneja, (4) and (5)).

    N = (2 k b^2 budget / (v inner_cost))^(1 / (2 k + 1)), kept between one sample and what one
    scenario can afford, and L = budget / (N inner_cost + outer_cost).

    Parameters
    ----------
    constants : Constants
        b and v.
    budget : array_like
        The total cost allowed.
    inner_cost, outer_cost : array_like
        The cost of one inner sample, and of drawing one scenario.
    bias_order : array_like
        k, if the bias is b / N^k.

    Examples
    --------
    >>> from nestpy import allocation
    >>> best = allocation.optimum(allocation.loss_probability_constants(0.01, 0.02844136), 2**16)
    >>> round(best.inner, 2), round(best.outer)
    (22.04, 2973)
    """
    bias, variance = _checked_constants(constants)
    budget, order = positive("budget", budget), positive("bias_order", bias_order)
    inner_cost = positive("inner_cost", inner_cost)
    outer_cost = non_negative("outer_cost", outer_cost)
    most = (budget - outer_cost) / inner_cost
    _require_one_scenario(budget, inner_cost + outer_cost)
    ideal = (2 * order * bias**2 * budget / (variance * inner_cost)) ** (1 / (2 * order + 1))
    inner = np.clip(ideal, 1, most)
    return _allocation(constants, inner, budget / (inner * inner_cost + outer_cost), order)


def whole_optimum(
    constants: Constants,
    budget: ArrayLike,
    *,
    inner_cost: ArrayLike = 1,
    outer_cost: ArrayLike = 0,
    bias_order: ArrayLike = 1,
    sections: ArrayLike = 1,
) -> Allocation:
    """The best whole N and L with L (N inner_cost + outer_cost) <= budget.

    Parameters
    ----------
    constants, budget, inner_cost, outer_cost, bias_order
        As in `optimum`.
    sections : array_like
        N is a multiple of this, as a jackknife needs.

    Examples
    --------
    >>> from nestpy import allocation
    >>> constants = allocation.loss_probability_constants(0.01, 0.02844136)
    >>> allocation.whole_optimum(constants, 2**16, outer_cost=10)[:2]
    (22, 2048)
    """
    costs = {"inner_cost": inner_cost, "outer_cost": outer_cost, "bias_order": bias_order}
    ideal = optimum(constants, budget, **costs).inner
    sections = whole("sections", sections)
    budget, outer_cost, order = (np.asarray(x, float) for x in (budget, outer_cost, bias_order))
    section_cost = sections * np.asarray(inner_cost, float)
    _require_one_scenario(budget, section_cost + outer_cost)
    bias, variance = _checked_constants(constants)
    count, outer = np.vectorize(_best_whole_pair, otypes=[np.int64, np.int64])(
        ideal / sections, bias / sections**order, variance, budget, section_cost, outer_cost, order
    )
    return _allocation(constants, count * sections.astype(np.int64), outer, order)


def jackknife_optimum(
    constants: Constants,
    budget: ArrayLike,
    *,
    inner_cost: ArrayLike = 1,
    outer_cost: ArrayLike = 0,
    bias_order: ArrayLike = 2,
) -> Allocation:
    """`optimum` for the jackknife, whose bias is b / N^2 or at worst b / N^1.5.

    Parameters
    ----------
    constants : Constants
        b and v of the jackknife estimator. The paper's pi is b^2.
    budget, inner_cost, outer_cost
        As in `optimum`.
    bias_order : {2, 1.5}
        2 for a smooth problem, where N grows as budget^(1/5). 1.5 is the bound in section 4 of
        Gordy and Juneja, where N grows as budget^(1/4).

    Examples
    --------
    >>> from nestpy import allocation
    >>> constants = allocation.Constants(bias=-0.03, variance=0.03)
    >>> allocation.jackknife_optimum(constants, 2**16, bias_order=[2, 1.5]).inner.round(1)
    array([6. , 8.8])
    """
    order = checked("bias_order", bias_order, "2 or 1.5", lambda k: (k == 2) | (k == 1.5))
    return optimum(
        constants, budget, inner_cost=inner_cost, outer_cost=outer_cost, bias_order=order
    )


def _checked_constants(constants: Constants) -> tuple[Floats, Floats]:
    if not isinstance(constants, Constants):
        raise TypeError(f"constants must be a Constants(bias, variance), not {constants!r}")
    bias, variance = constants
    return finite("constants.bias", bias), positive("constants.variance", variance)


def _require_one_scenario(budget: Floats, cost: Floats) -> None:
    if np.any(budget < cost):
        raise ValueError(f"budget does not pay for one scenario; raise it to {np.max(cost):g}")


def _allocation(constants: Constants, inner: Any, outer: Any, order: Floats) -> Allocation:
    bias, variance = _checked_constants(constants)
    bias, variance = bias / inner**order, variance / outer
    return Allocation(*broadcast(inner, outer, bias, variance, bias**2 + variance))


def _best_whole_pair(
    ideal: float,
    bias: float,
    variance: float,
    budget: float,
    inner_cost: float,
    outer_cost: float,
    order: float,
) -> tuple[int, int]:
    # Rounding L down can move the optimum, but by only about sqrt(N) steps in one of N and L.
    reach = 3 * math.isqrt(math.ceil(ideal)) + 3
    steps = np.arange(-reach, reach + 1)
    near_outer = np.maximum(budget // (ideal * inner_cost + outer_cost) + steps, 1)
    afforded = np.floor((budget / near_outer - outer_cost) / inner_cost)
    inner = np.unique(np.maximum(np.concatenate([math.floor(ideal) + steps, afforded]), 1))
    outer = np.floor(budget / (inner * inner_cost + outer_cost))
    inner, outer = inner[outer >= 1], outer[outer >= 1]
    best = np.argmin((bias / inner**order) ** 2 + variance / outer)
    return int(inner[best]), int(outer[best])
