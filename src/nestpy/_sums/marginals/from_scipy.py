"""Check a SciPy distribution, and pick the marginal that stands for it."""

import warnings
from typing import Any

import numpy as np
import scipy

from nestpy._sums.marginals import families
from nestpy._sums.marginals.base import Marginal
from nestpy._sums.marginals.general import General

_NEW_STYLE = ("pdf", "cdf", "ccdf", "icdf", "iccdf", "sample", "support")


def as_marginal(distribution: Any, name: str) -> Marginal:
    """The marginal for the argument called ``name``."""
    if isinstance(distribution, scipy.stats.rv_continuous):
        if distribution.shapes:
            raise TypeError(
                f"{name} needs its parameters: pass "
                f"scipy.stats.{distribution.name}({distribution.shapes}) with numbers."
            )
        distribution = distribution()
    _check(distribution, name)
    if compiled := _compiled(distribution):
        return compiled
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Finding where SciPy's tails give out provokes these.
        marginal = General(distribution)
    distant = marginal.outline.centre + 10 * marginal.outline.spread
    if marginal.tail(np.array(distant), False) > 1.001:
        raise ValueError(
            f"{name} has a distribution function that exceeds 1, as circular ones do. "
            "Use a distribution on the line, such as scipy.stats.vonmises_line."
        )
    return marginal


def describe(distribution: Any) -> str:
    if not hasattr(distribution, "kwds"):
        return str(getattr(distribution, "name", distribution))
    named = (f"{key}={value}" for key, value in distribution.kwds.items())
    return f"{distribution.dist.name}({', '.join([*map(str, distribution.args), *named])})"


def _check(distribution: Any, name: str) -> None:
    family = getattr(distribution, "dist", distribution)
    if isinstance(family, scipy.stats.rv_discrete) or any(
        base.__name__ == "DiscreteDistribution" for base in type(distribution).__mro__
    ):
        raise ValueError(
            f"{name} is discrete, and conditional Monte Carlo needs a density. Use a continuous "
            "distribution, or simulate the sum with nestpy.Model.from_numpy."
        )
    frozen = isinstance(family, scipy.stats.rv_continuous)
    if isinstance(distribution, type) or not (
        frozen or all(hasattr(distribution, method) for method in _NEW_STYLE)
    ):
        raise TypeError(
            f"{name} must be a continuous SciPy distribution of one variable, such as "
            f"scipy.stats.lognorm(1) or scipy.stats.Normal(); got {distribution!r}."
        )
    with np.errstate(invalid="ignore"):
        low, high = distribution.support()
    parameters = [*distribution.args, *distribution.kwds.values()] if frozen else []
    if np.ndim(low) or np.ndim(high):
        raise ValueError(
            f"{name} has arrays for parameters. Pass a list with one distribution for each term."
        )
    if not low < high or any(np.isnan(value).any() for value in parameters):
        raise ValueError(
            f"{name} has parameters outside their range: {describe(distribution)}. "
            "See its page in scipy.stats."
        )


def _compiled(distribution: Any) -> Marginal | None:
    stats = scipy.stats
    if isinstance(distribution, stats.Normal):
        return families.Normal(float(distribution.mean()), float(distribution.standard_deviation()))
    family = getattr(distribution, "dist", None)
    name = getattr(family, "name", "")
    # A subclass may keep the name and change the law.
    if family is None or type(family) is not type(getattr(stats, name, None)):
        return None
    keys = [*(distribution.dist.shapes or "").replace(",", " ").split(), "loc", "scale"]
    given = {"loc": 0.0, "scale": 1.0} | dict(zip(keys, distribution.args, strict=False))
    given |= distribution.kwds
    if len(keys) > 3 or np.ndim(given[keys[0]]):
        return None
    shape, loc, scale = float(given[keys[0]]), float(given["loc"]), float(given["scale"])
    match name:
        case "norm":
            return families.Normal(loc, scale)
        case "expon":
            return families.Exponential(1.0, loc, scale)
        case "gamma" | "erlang" | "weibull_min" if shape == 1:
            return families.Exponential(1.0, loc, scale)
        case "gamma" | "erlang":
            return families.Gamma(shape, loc, scale)
        case "chi2":
            return families.Gamma(shape / 2, loc, 2 * scale)
        case "lognorm":
            return families.Lognormal(shape, loc, scale)
        case "lomax":
            return families.Lomax(shape, loc, scale)
        case "pareto":
            return families.Lomax(shape, loc + scale, scale)
        case "genpareto" if shape > 0:
            return families.Lomax(1 / shape, loc, scale / shape)
        case "weibull_min":
            return families.Weibull(shape, loc, scale)
    return None
