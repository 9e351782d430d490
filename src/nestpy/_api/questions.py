"""The three questions."""

import dataclasses
from typing import Any, Literal

from nestpy import methods
from nestpy._base import checks
from nestpy._engine.method import Method
from nestpy._engine.run import Run
from nestpy._engine.seeds import Seed
from nestpy._engine.tolerance import rerun_until_precise
from nestpy._sampling.model import RiskModel
from nestpy._statistics.estimate import Estimate
from nestpy._statistics.intervals import Complement
from nestpy._statistics.measures import (
    AtLevel,
    ExpectedShortfall,
    LossProbability,
    Question,
    ValueAtRisk,
)

_TOLERANCE_CAP = 250  # With a tolerance and no budget, the cap is this many default budgets.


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
    budget : int, optional
        A hard cap on inner samples, pilots included. For a `Model` the default is 4 million, or
        250 times that with a tolerance.
    tolerance : float, optional
        Run until the standard error is at most this, and warn if the budget ends first.
    method : Method or str, optional
        One of `nestpy.methods`, or its lower-case name. By default, the best for the model.
    rng : int, SeedSequence or Generator, optional
        The seed. One seed gives the same bits for any ``workers`` and ``executor``.
    workers : int, optional
        Threads. By default the CPUs that this process may use, or one for a NumPy pricer.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        Where to run instead of on threads. It is never shut down.
    progress : bool, optional
        Whether to show a bar. By default, once a run on a terminal or in a notebook proves long.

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
    options = {"rng": rng, "workers": workers, "executor": executor, "progress": progress}
    return answer(model, ValueAtRisk(level), budget, tolerance, method, options)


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
    options = {"rng": rng, "workers": workers, "executor": executor, "progress": progress}
    return answer(model, ExpectedShortfall(level), budget, tolerance, method, options)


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
    options = {"rng": rng, "workers": workers, "executor": executor, "progress": progress}
    question = LossProbability.checked(threshold, tail)
    return answer(model, question, budget, tolerance, method, options)


def answer(
    model: RiskModel,
    question: Question,
    budget: float | None,
    tolerance: float | None,
    method: Method | str | None,
    options: dict[str, Any],
) -> Estimate:
    require_model(model)
    if isinstance(question, AtLevel):
        question.warn_if_gain_tail()
    chosen = choose_method(model, question, method)
    if tolerance is not None:
        tolerance = checks.positive("tolerance", tolerance)
    if budget is None:
        budget = model._default_budget() * (_TOLERANCE_CAP if tolerance else 1)
    # Nested methods know the upper tail only.
    flipped = isinstance(question, LossProbability) and question.lower and model._kind == "nested"
    asked = LossProbability(question.threshold) if flipped else question  # type: ignore[union-attr]

    def as_asked(estimate: Estimate) -> Estimate:
        if not flipped:
            return estimate
        summary = Complement.of(estimate._summary)
        return dataclasses.replace(estimate, _question=question, _summary=summary)

    budget = checks.whole("budget", budget)
    with Run(model._sampler_to_calibrate(), budget, tolerance=tolerance, **options) as run:
        try:
            model._calibrate(run, asked)
            if tolerance is None or chosen._pursues_tolerance:
                estimate = chosen._estimate(run, asked)
            else:
                estimate = rerun_until_precise(
                    run, asked, lambda: chosen._estimate(run, asked), chosen._convergence
                )
            estimate = as_asked(model._finish(run, estimate))
        except KeyboardInterrupt as interrupt:
            so_far = run.partial and run.partial()
            interrupt.estimate = so_far and as_asked(so_far)  # type: ignore[attr-defined]
            raise
        if tolerance is not None and not estimate.standard_error <= tolerance:
            run.warn(
                f"The standard error is {estimate.standard_error:.3g}, above tolerance="
                f"{tolerance:g}, after {run.spent:,} of a budget of {budget:,} samples. Raise the "
                "budget or the tolerance, and leave the method's parameters free."
            )
    return estimate


def require_model(model: Any) -> None:
    if not isinstance(model, RiskModel):
        remedy = (
            "Call its own methods: losses.value_at_risk(level), losses.expected_shortfall(level) "
            "or losses.loss_probability(threshold)."
            if hasattr(model, "from_samples") and not isinstance(model, type)  # A Losses.
            else "For samples that you already have, use Losses.from_samples."
        )
        raise TypeError(
            f"model must be a Model, Portfolio or Sum, not {type(model).__name__}. {remedy}"
        )


def choose_method(model: RiskModel, question: Question, method: Method | str | None) -> Method:
    if method is None:
        return model._default_method(question)
    known = {name.lower(): getattr(methods, name) for name in methods.__all__}
    able = ", ".join(
        kind.__name__
        for kind in known.values()
        if kind._kind == model._kind and isinstance(question, kind._questions)
    )
    if isinstance(method, str):
        if method.lower() not in known:
            raise ValueError(f"method={method!r} is unknown. Use one of: {able.lower()}.")
        method = known[method.lower()]()
    if not isinstance(method, Method):
        raise TypeError(
            f'method must be an instance such as Uniform(), or a name such as "uniform", '
            f"not {method!r}."
        )
    if method._kind != model._kind or not isinstance(question, method._questions):
        raise ValueError(
            f"method {type(method).__name__} cannot answer {question.name} for a "
            f"{type(model).__name__}. These can: {able}."
        )
    return method
