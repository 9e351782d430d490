"""The bias and variance constants of each risk measure (sections 2.1 to 2.3)."""

from typing import Any, NamedTuple

from numpy.typing import ArrayLike

from nestpy.allocation._arrays import broadcast, finite, fraction, non_negative, positive


class Constants(NamedTuple):
    """The leading terms of a nested estimator's error.

    Attributes
    ----------
    bias : float or ndarray
        With N inner samples per scenario the bias is ``bias / N``.
    variance : float or ndarray
        With L scenarios the variance is ``variance / L``.
    """

    bias: Any
    variance: Any


def loss_probability_constants(probability: ArrayLike, theta: ArrayLike) -> Constants:
    """Bias theta / N and variance p (1 - p) / L (Gordy and Juneja, proposition 1).

    Parameters
    ----------
    probability : array_like
        p, the probability of a loss beyond the threshold u.
    theta : array_like
        -Theta'(u), where Theta(u) = f(u) E[sigma^2 | loss = u] / 2, f is the density of the loss
        and sigma^2 is the variance of one inner sample.

    Examples
    --------
    >>> from nestpy import allocation
    >>> allocation.loss_probability_constants(0.25, 0.5)
    Constants(bias=0.5, variance=0.1875)
    """
    probability = fraction("probability", probability)
    return Constants(*broadcast(finite("theta", theta), probability * (1 - probability)))


def value_at_risk_constants(level: ArrayLike, theta: ArrayLike, density: ArrayLike) -> Constants:
    """Bias theta / (f N) and variance level (1 - level) / (f^2 L) (proposition 2).

    Parameters
    ----------
    level : array_like
        0.99 for the 99% quantile.
    theta : array_like
        As in `loss_probability_constants`, at the VaR.
    density : array_like
        f, the density of the loss at the VaR.

    Examples
    --------
    >>> from nestpy import allocation
    >>> allocation.value_at_risk_constants(0.75, theta=0.5, density=0.25)
    Constants(bias=2.0, variance=3.0)
    """
    level, density = fraction("level", level), positive("density", density)
    return Constants(*broadcast(finite("theta", theta) / density, level * (1 - level) / density**2))


def tail_expectation_constants(
    threshold: ArrayLike,
    theta: ArrayLike,
    density: ArrayLike,
    inner_variance: ArrayLike,
    tail_variance: ArrayLike,
) -> Constants:
    """For E[loss; loss > u], bias (Theta(u) + u theta) / N (proposition 3).

    Parameters
    ----------
    threshold : array_like
        u.
    theta : array_like
        As in `loss_probability_constants`.
    density, inner_variance : array_like
        f(u) and E[sigma^2 | loss = u]. Half their product is Theta(u).
    tail_variance : array_like
        The variance of loss * 1[loss > u], which is the variance constant.

    Examples
    --------
    >>> from nestpy import allocation
    >>> allocation.tail_expectation_constants(2, 0.5, 0.25, inner_variance=4, tail_variance=1)
    Constants(bias=1.5, variance=1.0)
    """
    threshold, theta = finite("threshold", threshold), finite("theta", theta)
    bias = _spreading(density, inner_variance) + threshold * theta
    return Constants(*broadcast(bias, positive("tail_variance", tail_variance)))


def expected_shortfall_constants(
    level: ArrayLike, density: ArrayLike, inner_variance: ArrayLike, excess_variance: ArrayLike
) -> Constants:
    """Bias Theta(VaR) / ((1 - level) N) and variance Var[(loss - VaR)+] / ((1 - level)^2 L).

    The bias is equation (13) of Gordy and Juneja, with the factor 1 / (1 - level) that the
    printed equation lacks.

    Parameters
    ----------
    level : array_like
        0.975 for the mean of the worst 2.5%.
    density, inner_variance : array_like
        f(VaR) and E[sigma^2 | loss = VaR]. Half their product is Theta(VaR).
    excess_variance : array_like
        The variance of max(loss - VaR, 0).

    Examples
    --------
    >>> from nestpy import allocation
    >>> allocation.expected_shortfall_constants(0.75, 0.25, inner_variance=4, excess_variance=1)
    Constants(bias=2.0, variance=16.0)
    """
    tail = 1 - fraction("level", level)
    variance = positive("excess_variance", excess_variance) / tail**2
    return Constants(*broadcast(_spreading(density, inner_variance) / tail, variance))


def _spreading(density: ArrayLike, inner_variance: ArrayLike) -> Any:
    """The paper's capital Theta."""
    return non_negative("density", density) * non_negative("inner_variance", inner_variance) / 2
