"""The density and the distribution function of a sum, on a grid."""

import dataclasses
import math
from collections.abc import Iterable
from statistics import NormalDist
from typing import Any, Literal

import numpy as np

from nestpy._api.estimate import choose_method
from nestpy._api.questions import is_lower
from nestpy._base import checks
from nestpy._engine.method import Method
from nestpy._engine.run import Run
from nestpy._engine.seeds import Seed
from nestpy._statistics.measures import FEW_EVENTS, LossProbability
from nestpy._sums.answers import LEAST_REPLICATIONS
from nestpy._sums.batch import Replications
from nestpy._sums.methods.conditional import Conditional
from nestpy._sums.methods.crude import Crude
from nestpy._sums.model import Sum
from nestpy._sums.moments import Moments
from nestpy._sums.sample import Recipe, Streamed, block_rows
from nestpy._sums.variates import Array

_PASS_COST = 1 << 26  # Of reading one block at the points of one pass.


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Curve:
    """A function estimated on a grid, as `density` and `cdf` return it.

    Attributes
    ----------
    x, value, standard_error : ndarray
        The points, and the estimate and its error at each; read-only and of one shape.
        ``numpy.asarray(curve)`` is `value`.
    name : str
        ``"density"``, ``"cdf"`` or, for the upper tail, ``"tail"``.
    replications : int
    seed : int
        Pass it as ``rng``, with the same other arguments, to repeat the run.
    method : Method

    Examples
    --------
    >>> import nestpy, scipy.stats
    >>> curve = nestpy.cdf(nestpy.Sum(scipy.stats.norm(), 4), [0.0, 2.0], rng=1)
    >>> low, high = curve.confidence_interval(0.99)
    >>> bool(low[1] < scipy.stats.norm.cdf(1) < high[1])
    True
    """

    name: str
    x: Array
    value: Array
    standard_error: Array
    replications: int
    seed: int
    method: Method
    _one_replication: Array  # How much a single replication can add to the value.

    def __post_init__(self) -> None:
        for array in (self.x, self.value, self.standard_error):
            array.flags.writeable = False

    def confidence_interval(self, confidence_level: float = 0.95) -> tuple[Array, Array]:
        """The ``(low, high)`` of a band that holds at each point by itself.

        It is Wilson's interval in spirit: it stays open where no replication came near.
        """
        z = -NormalDist().inv_cdf((1 - checks.fraction("confidence_level", confidence_level)) / 2)
        most = math.inf if self.name == "density" else 1.0
        plain, unseen = z * self.standard_error, z * z * self._one_replication / 2
        wide, rises = unseen + np.hypot(plain, unseen), self.value < most / 2
        low = self.value - np.where(rises, plain, wide)
        high = self.value + np.where(rises, wide, plain)
        return np.maximum(low, 0.0), np.minimum(high, most)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.value, dtype=dtype, copy=copy)

    def __repr__(self) -> str:
        return (
            f"<Curve {self.name} at {self.x.size:,} points from {self.x.min():g} to "
            f"{self.x.max():g}, standard error up to {self.standard_error.max():.2g}, "
            f"{self.replications:,} replications, {self.method!r}>"
        )


def density(
    model: Sum,
    x: Any,
    *,
    budget: float | None = None,
    method: Method | str | None = None,
    rng: Seed = None,
    workers: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
) -> Curve:
    """The density of a sum: the mean of ``f(x - S_{n-1})`` over replications.

    The estimate is unbiased and has no bandwidth (Asmussen, "Conditional Monte Carlo for sums",
    proposition 2.1). Under a copula, ``f`` is the density of one term given the others.

    Parameters
    ----------
    model : Sum
    x : array_like
        The points, in any shape and order. All share the same replications.
    budget : int, optional
        Replications; 100,000 by default.
    method : Conditional, optional
        ``Conditional(averaged=True)`` is smoother, for n times the work.
    rng, workers, executor, progress
        As for `estimate`.

    Returns
    -------
    Curve

    Examples
    --------
    >>> import nestpy, scipy.stats
    >>> nestpy.density(nestpy.Sum(scipy.stats.expon(), 2), [1.0, 2.0], rng=1).value.round(2)
    array([0.37, 0.27])
    """
    options = {"rng": rng, "workers": workers, "executor": executor, "progress": progress}
    return _curve("density", model, x, budget, method, options)


def cdf(
    model: Sum,
    x: Any,
    *,
    tail: Literal["lower", "upper"] = "lower",
    budget: float | None = None,
    method: Method | str | None = None,
    rng: Seed = None,
    workers: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
) -> Curve:
    """The distribution function of a sum: the mean of ``F(x - S_{n-1})`` over replications.

    This is equation (1.1) of Asmussen, "Conditional Monte Carlo for sums". With
    ``tail="upper"`` it is ``P(S > x)``. The method may be `Conditional` or `Crude`; the other
    parameters and the result are as for `density`. For a rare event use `loss_probability`,
    which aims at its one threshold.

    Examples
    --------
    >>> import nestpy, scipy.stats
    >>> nestpy.cdf(nestpy.Sum(scipy.stats.expon(), 2), [0.5, 3.0], rng=1).value.round(2)
    array([0.09, 0.8 ])
    """
    options = {"rng": rng, "workers": workers, "executor": executor, "progress": progress}
    name = "cdf" if is_lower(tail) else "tail"
    return _curve(name, model, x, budget, method, options)


def _curve(
    name: str, model: Sum, x: Any, budget: Any, method: Any, options: dict[str, Any]
) -> Curve:
    if not isinstance(model, Sum):
        raise TypeError(f"model must be a Sum to have a {name} curve, not {type(model).__name__}.")
    grid = checks.real_array("x", x).reshape(np.shape(x)).copy()
    if grid.size == 0 or not np.isfinite(grid).all():
        raise ValueError("x must hold at least one point, and no NaN or infinity.")
    terms, points, chosen = model._terms, grid.ravel(), _grid_method(name, model, method)
    chosen._require(terms, name == "tail")
    size = model._default_budget() if budget is None else checks.whole("budget", budget)
    cost = terms.cost if getattr(chosen, "averaged", False) else terms.cost // terms.n
    step = min(max(_PASS_COST // (cost * min(block_rows(terms), size)), 1), points.size)
    with Run(model._sampler(), size, **options) as run:
        run.require(LEAST_REPLICATIONS, "a standard error")
        design = Recipe(chosen._draw, name == "tail", 0.0, run.key(), size)
        sample = Streamed(run, design, reading=cost * step)
        read = _densities if name == "density" else _tails
        passes = [sample.moments(read, points[k : k + step]) for k in range(0, points.size, step)]
        moments = Moments(size, *np.concatenate([piece[1:] for piece in passes], axis=1))
        jump = _one_contribution(run, name, chosen, points, moments) / size
    value, error, jump = (
        a.reshape(grid.shape) for a in (moments.mean, moments.standard_error, jump)
    )
    return Curve(name, grid, value, error, size, run.seed, chosen, jump)


def _grid_method(name: str, model: Sum, method: Any) -> Conditional | Crude:
    if method is None:
        crude = name != "density" and model._terms.singular
        return Crude() if crude else Conditional()
    chosen = choose_method(model, LossProbability(0.0), method)
    if isinstance(chosen, Conditional):
        return chosen
    if isinstance(chosen, Crude) and name != "density":
        return chosen
    able = "Conditional" if name == "density" else "Conditional, Crude"
    raise ValueError(
        f"method {type(chosen).__name__} cannot give a {name} curve. These can: {able}."
    )


def _one_contribution(
    run: Run, name: str, method: Method, points: Array, moments: Moments
) -> Array:
    """What a replication that lands near each point adds to the total; notes any doubts."""
    terms = run.sampler.terms
    possible = (terms.end(False) < points) & (points < terms.end(True))
    if terms.n == 1 and isinstance(method, Conditional):
        return np.zeros(points.size)
    typical = np.ones(points.size)
    if name == "density":
        averaged = getattr(method, "averaged", False)
        used = terms.marginals if averaged else [terms.widest.marginal]
        height = max(marginal.outline.height for marginal in used)
        squeezed = height / terms.copula._freedom(terms.n).min()
        typical = np.maximum(squeezed, moments.mean * (1 + moments.second))
        if any(marginal.has_sharp_pole for marginal in used):
            run.warn(
                "A marginal's density has so sharp a pole that this estimate has infinite "
                "variance: expect spikes, and a band that is too narrow. cdf has no such fault."
            )
    if possible.any() and (moments.mean * moments.size < FEW_EVENTS * typical)[possible].all():
        run.warn(
            "Few replications come near any of these points, so the values are doubtful. "
            "Raise the budget, or use loss_probability for a rare event."
        )
    return np.where(possible, typical, 0.0)


def _densities(batch: Replications, points: Array) -> Iterable[Array]:
    return map(batch.density, points.tolist())


def _tails(batch: Replications, points: Array) -> Iterable[Array]:
    return map(batch.tail, points.tolist())
