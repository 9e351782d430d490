"""The public `Scenarios`, and the sources that a user's ``outer`` stands for."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from nestpy._base import checks
from nestpy._engine.seeds import generator
from nestpy._sampling.scenarios import Drawn, Given, ScenarioSource

Shape = tuple[int, ...]  # Of one scenario, as the user's functions see it.

_PROBE = 17  # Unlikely to equal the number of factors, which would hide a transposed result.


class Scenarios:
    """The outer stage of a `Model`. Make one with `Scenarios.from_normals` or `Scenarios.given`.

    Examples
    --------
    >>> import nestpy
    >>> nestpy.Scenarios.given([[1.0, 2.0], [3.0, 4.0], [5.0, 6.0]], weights=[1, 1, 2])
    <Scenarios: 3 given, weighted>
    """

    _open: Callable[[], tuple[ScenarioSource, Shape]]  # A fresh source for each run.
    _label: str

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        raise TypeError("Make Scenarios with Scenarios.from_normals or Scenarios.given.")

    @classmethod
    def from_normals(cls, outer: Callable[[np.ndarray], Any], normals: int = 1) -> "Scenarios":
        """Scenarios as a function of standard normals, which a method can steer to the tail.

        Parameters
        ----------
        outer : callable
            ``outer(z)`` turns independent standard normals of shape ``(n, normals)`` into ``n``
            scenarios, of shape ``(n,)`` or ``(n, d)``. Row i must depend on row i alone: a
            function that draws its own random numbers, or that sorts, centres or pairs the rows,
            is refused.
        normals : int
            How many make one scenario.

        Examples
        --------
        >>> import numpy as np, nestpy
        >>> nestpy.Scenarios.from_normals(lambda z: 100 * np.exp(0.03 * z[:, 0]), normals=1)
        <Scenarios: endless, from 1 normal each>
        """
        if not callable(outer):
            raise TypeError(f"outer must be a function of the normals, not {type(outer).__name__}.")
        normals = checks.whole("normals", normals)
        _steered(outer, normals)  # So that a fault shows on the line that made it.
        label = f"endless, from {normals:,} normal{'s' * (normals > 1)} each"
        return cls._of(label, _steered, outer, normals)

    @classmethod
    def given(cls, scenarios: ArrayLike, weights: ArrayLike | None = None) -> "Scenarios":
        """The whole outer distribution, so that errors are those of the inner sampling alone.

        Parameters
        ----------
        scenarios : array_like
            Of shape ``(n,)`` or ``(n, d)``. They are copied now.
        weights : array_like, optional
            One for each row, in order, in proportion to its probability. None may be negative.
            By default the rows are equally likely.

        Examples
        --------
        >>> import nestpy
        >>> aged = nestpy.Scenarios.given([3.0, 1.0, 2.0], weights=[0.05, 0.25, 0.7])
        >>> model = nestpy.Model(aged, lambda scenario, z: scenario[0] + 0.1 * z[0])
        >>> round(nestpy.value_at_risk(model, 0.9, budget=1e5, method="uniform", rng=1).value, 1)
        2.0
        """
        values = _as_rows(scenarios)
        checks.require_finite("outer", values)
        chances = None if weights is None else _as_chances(weights, scenarios, len(values))
        label = f"{len(values):,} given{'' if chances is None else ', weighted'}"
        return cls._of(label, _given, values, chances)

    @classmethod
    def _from(cls, outer: Any) -> "Scenarios":
        """From any of the forms that `Model` takes."""
        if isinstance(outer, Scenarios):
            return outer
        return cls._of("endless", _drawn, outer) if callable(outer) else cls.given(outer)

    @classmethod
    def _of(cls, label: str, source: Callable[..., Any], *arguments: Any) -> "Scenarios":
        made = cls.__new__(cls)
        made._label, made._open = label, functools.partial(source, *arguments)
        return made

    def __repr__(self) -> str:
        return f"<Scenarios: {self._label}>"


def _given(values: np.ndarray, weights: np.ndarray | None) -> tuple[ScenarioSource, Shape]:
    return Given(values.reshape(len(values), -1), weights), values.shape[1:]


def _drawn(outer: Callable[[np.random.Generator, int], Any]) -> tuple[ScenarioSource, Shape]:
    shape = _as_rows(outer(generator(0), _PROBE)).shape[1:]
    generate = functools.partial(_generate, outer, shape)
    first, again = generate(generator(0), _PROBE), generate(generator(0), _PROBE)
    if not np.array_equal(first, again, equal_nan=True):
        raise ValueError(
            "outer gave different scenarios from the same rng, so the run could not be repeated. "
            "Draw from the rng that it is passed, or pass the scenarios themselves as outer."
        )
    return Drawn(first.shape[1], generate), shape


def _steered(outer: Callable[[np.ndarray], Any], normals: int) -> tuple[ScenarioSource, Shape]:
    z = generator(0).standard_normal((_PROBE, normals))
    try:
        shape = _as_rows(outer(z.copy())).shape[1:]
    except IndexError as error:
        raise ValueError(
            f"outer(z) read past the end of an array, with z of shape {z.shape}: a row for each "
            f"scenario, and normals={normals} columns. Change normals=, or check the indices."
        ) from error
    transform = functools.partial(_transform, outer, shape)
    whole = transform(z)
    # Vector libraries may round a row differently in another place, which is no dependence.
    finite = np.where(np.isfinite(whole), whole, whole[:1])
    rounding = np.nan_to_num(1e-5 * np.ptp(finite, axis=0))
    for rows in (np.arange(_PROBE)[::-1], np.arange(1, _PROBE, 3), [z[:, 0].argmax()]):
        if not np.isclose(transform(z[rows]), whole[rows], 1e-12, rounding, equal_nan=True).all():
            raise ValueError(
                "outer(z) must make each scenario from its own row of z alone, but a scenario "
                "changed when its row was passed among others. Do not sort, centre or pair the "
                "rows, or draw other random numbers: raise normals= and use those."
            )
    generate = functools.partial(_of_new_normals, transform, normals)
    return Drawn(whole.shape[1], generate, transform, normals), shape


def _generate(outer: Any, shape: Shape, rng: np.random.Generator, size: int) -> np.ndarray:
    return _as_table(outer(rng, size), size, shape, f"outer(rng, {size})")


def _transform(outer: Any, shape: Shape, z: np.ndarray) -> np.ndarray:
    return _as_table(outer(z.copy()), len(z), shape, f"outer(z), for z of shape {z.shape},")


def _of_new_normals(transform: Any, normals: int, rng: np.random.Generator, size: int) -> Any:
    return transform(rng.standard_normal((size, normals)))


def _as_rows(values: Any) -> np.ndarray:
    """A float64 copy, as pages are kept and the user's function may reuse its buffer."""
    array = checks.real_array("outer", values)
    if array.ndim not in (1, 2) or not array.size:
        raise ValueError(
            f"outer must give one row per scenario, of shape (n,) or (n, d), not {array.shape}."
        )
    return array.copy()


def _as_table(values: Any, size: int, shape: Shape, call: str) -> np.ndarray:
    rows = _as_rows(values)
    if rows.shape != (size, *shape):
        raise ValueError(
            f"{call} returned shape {rows.shape}. It must return one row per scenario, of shape "
            "(n,) or (n, d) with the same d each time."
        )
    return rows.reshape(size, -1)


def _as_chances(weights: Any, scenarios: Any, size: int) -> np.ndarray | None:
    """Weights that sum to 1, or None if they are all equal."""
    chances = checks.real_array("weights", weights)
    if chances.shape != (size,):
        raise ValueError(
            f"weights must hold one number for each of the {size:,} scenarios, not have shape "
            f"{chances.shape}."
        )
    labels: Any = [getattr(each, "index", None) for each in (weights, scenarios)]
    if all(hasattr(each, "equals") for each in labels) and not labels[0].equals(labels[1]):
        raise ValueError(
            "weights and scenarios have different indexes. Reindex the weights, or pass "
            "weights.to_numpy() to match them by position."
        )
    checks.require_finite("weights", chances)
    if chances.min() < 0 or not chances.any():
        raise ValueError(
            f"weights must be zero or more, and not all zero, but the least is {chances.min():g}."
        )
    chances = chances / chances.max()
    return None if chances.min() == 1 else chances / chances.sum()
