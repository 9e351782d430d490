"""What a search for a quantile finds, by either route."""

from typing import NamedTuple

from nestpy._statistics.intervals import Summary
from nestpy._sums.moments import Moments

REACH = 1.96
"""Without a density, the standard error is read off the quantiles this many errors either side."""


class Shortfall(NamedTuple):
    value: float
    excess: Moments
    """Of the estimator of ``E(S - VaR)+``."""
    mean_square: float
    """``E((S - VaR)+ ** 2)``, which gives the variance of crude sampling."""


class Quantile(NamedTuple):
    summary: Summary
    tail: Moments
    """Of the estimator of the tail probability there."""
    shortfall: Shortfall | None


class NoQuantileError(Exception):
    """The estimated tail never reaches the probability."""
