"""The three commonest calls of `estimate`."""

from typing import Any, Literal

from nestpy._api.estimate import estimate
from nestpy._engine.method import Method
from nestpy._engine.seeds import Seed
from nestpy._sampling.model import RiskModel
from nestpy._statistics.estimate import Estimate
from nestpy._statistics.measures import ExpectedShortfall, LossProbability, ValueAtRisk


def value_at_risk(
    model: RiskModel,
    level: float,
    *,
    budget: float | None = None,
    tolerance: float | None = None,
    method: Method | str | None = None,
    rng: Seed = None,
    workers: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
) -> Estimate:
    """The ``level`` quantile of the loss: ``inf{x : P(L <= x) >= level}``.

    A loss is positive. The quantile is never floored at zero (Gordy and Juneja, section 2.2).

    Parameters
    ----------
    model : Model, Portfolio or Sum
    level : float
        0.99 for the 99% VaR.
    budget, tolerance, method, rng, workers, executor, progress
        As for `estimate`.

    Returns
    -------
    Estimate

    Warns
    -----
    AccuracyWarning
        If the result is doubtful.

    Examples
    --------
    >>> import nestpy
    >>> round(nestpy.value_at_risk(nestpy.examples.Put().model, 0.99, rng=1).value, 1)
    1.2
    """
    options = _options(budget, tolerance, method, rng, workers, executor, progress)
    return estimate(model, [ValueAtRisk(level)], **options)[0]


def expected_shortfall(
    model: RiskModel,
    level: float,
    *,
    budget: float | None = None,
    tolerance: float | None = None,
    method: Method | str | None = None,
    rng: Seed = None,
    workers: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
) -> Estimate:
    """The mean of the worst ``1 - level`` of losses: ``VaR + E[(L - VaR)+] / (1 - level)``.

    This is equation (6) of Gordy and Juneja, and holds where losses have atoms too. The
    parameters and the result are as for `value_at_risk`.

    Examples
    --------
    >>> import nestpy
    >>> round(nestpy.expected_shortfall(nestpy.examples.Put().model, 0.99, rng=1).value, 1)
    1.3
    """
    options = _options(budget, tolerance, method, rng, workers, executor, progress)
    return estimate(model, [ExpectedShortfall(level)], **options)[0]


def loss_probability(
    model: RiskModel,
    threshold: float,
    *,
    tail: Literal["upper", "lower"] = "upper",
    budget: float | None = None,
    tolerance: float | None = None,
    method: Method | str | None = None,
    rng: Seed = None,
    workers: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
) -> Estimate:
    """The probability of a large loss: ``P(L > threshold)`` (Gordy and Juneja, section 2.1).

    With ``tail="lower"`` it is ``P(L <= threshold)``. The other parameters and the result are
    as for `value_at_risk`.

    Examples
    --------
    >>> import nestpy
    >>> round(nestpy.loss_probability(nestpy.examples.Put().model, 1.221, rng=1).value, 3)
    0.01
    """
    options = _options(budget, tolerance, method, rng, workers, executor, progress)
    return estimate(model, [LossProbability(threshold, is_lower(tail))], **options)[0]


def is_lower(tail: str) -> bool:
    if tail not in ("upper", "lower"):
        raise ValueError(f'tail must be "upper" or "lower", not {tail!r}.')
    return tail == "lower"


def _options(*values: Any) -> dict[str, Any]:
    names = "budget", "tolerance", "method", "rng", "workers", "executor", "progress"
    return dict(zip(names, values, strict=True))
