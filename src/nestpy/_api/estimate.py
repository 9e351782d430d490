"""Any measures of a model from one run: check the request, choose the method, open a `Run`."""

import dataclasses
import functools
from collections.abc import Iterable
from typing import Any

from nestpy._base import checks
from nestpy._engine.method import METHODS, Method
from nestpy._engine.run import Run, Simulator
from nestpy._engine.seeds import Seed
from nestpy._engine.tolerance import rerun_until_precise
from nestpy._nested.guided.method import Guided
from nestpy._sampling.model import RiskModel
from nestpy._sampling.sampler import Sampler
from nestpy._statistics.consistency import in_order
from nestpy._statistics.estimate import Estimate
from nestpy._statistics.measures import Measure

_TOLERANCE_CAP = 250  # With a tolerance and no budget, the cap is this many default budgets.


def estimate(
    model: RiskModel,
    measures: Iterable[Measure],
    *,
    budget: float | None = None,
    tolerance: float | None = None,
    method: Method | str | None = None,
    rng: Seed = None,
    workers: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
) -> tuple[Estimate, ...]:
    """Several measures of the loss, from one budget.

    Most methods answer them all from one set of scenarios. One that can aim at only one measure
    gives each an equal share of the budget. The answers agree with each other: ES is at least VaR,
    and both rise with the level.

    Parameters
    ----------
    model : Model, Portfolio or Sum
    measures : sequence
        Any of `nestpy.measures`.
    budget : int, optional
        A hard cap on inner samples, pilots included. For a `Model` the default is 4 million, or
        250 times that with a tolerance.
    tolerance : float, optional
        Run until every standard error is at most this, and warn if the budget ends first.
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
    tuple of Estimate
        In the order asked. The ``inner_samples`` of each are those of the whole call.

    Warns
    -----
    AccuracyWarning
        If a result is doubtful.

    Examples
    --------
    >>> import nestpy
    >>> from nestpy.measures import ExpectedShortfall, ValueAtRisk
    >>> model = nestpy.examples.Put().steered_model
    >>> var, es = nestpy.estimate(model, [ValueAtRisk(0.99), ExpectedShortfall(0.99)], rng=1)
    >>> round(var.value, 1), round(es.value, 1)
    (1.2, 1.3)
    """
    require_model(model)
    asked = checked_measures(measures)
    distinct, groups = list(dict.fromkeys(asked)), dict[Method, list[Measure]]()
    for measure in distinct:
        groups.setdefault(choose_method(model, measure, method), []).append(measure)
    if tolerance is not None:
        tolerance = checks.positive("tolerance", tolerance)
    if budget is None:
        budget = model._default_budget() * (_TOLERANCE_CAP if tolerance else 1)
    budget, sampler = checks.whole("budget", budget), model._sampler_to_calibrate()
    for chosen in groups:
        _require_weights_heeded(chosen, sampler)

    options = {"workers": workers, "executor": executor, "progress": progress}
    with Run(sampler, budget, tolerance=tolerance, rng=rng, **options) as run:
        try:
            model._calibrate(run, distinct)
            found = run.in_turn([functools.partial(_answer, run, *g) for g in groups.items()])
            found = in_order([model._finish(run, each) for each in found])
        except KeyboardInterrupt as interrupt:
            so_far = _as_asked(asked, run.partial() if run.partial else [])
            vars(interrupt).update(estimates=so_far, estimate=so_far[0])
            raise
        for each in found:
            if tolerance is not None and not each.standard_error <= tolerance:
                which = f" of the {each._question}" * (len(found) > 1)
                run.warn(
                    f"The standard error{which} is {each.standard_error:.3g}, above tolerance="
                    f"{tolerance:g}, after {run.spent:,} of a budget of {budget:,} samples. Raise "
                    "the budget or the tolerance, and leave the method's parameters free."
                )
    return _as_asked(asked, [dataclasses.replace(each, inner_samples=run.spent) for each in found])


def _answer(run: Run, method: Method, measures: list[Measure]) -> list[Estimate]:
    attempt = functools.partial(method._estimate_all, run, measures)
    if run.tolerance is None or method._pursues_tolerance:
        return attempt()
    return rerun_until_precise(run, measures, attempt, method._convergence)


def _as_asked(asked: list[Measure], found: list[Estimate]) -> tuple[Any, ...]:
    """The estimate of each measure in turn, or None if there is none."""
    return tuple(map({each._question: each for each in found}.get, asked))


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


def checked_measures(measures: Any) -> list[Measure]:
    asked: Any = list(measures) if isinstance(measures, Iterable) else [None]
    if isinstance(measures, set | frozenset) or not all(isinstance(m, Measure) for m in asked):
        raise TypeError(
            "measures must be a list of nestpy.measures, such as [ValueAtRisk(0.99)], not "
            f"{measures!r}."
        )
    if not asked:
        raise ValueError("measures is empty. Ask for at least one, such as [ValueAtRisk(0.99)].")
    levels = [measure.aim.level for measure in asked if measure.aim.level is not None]
    # Among higher levels, a low one is meant: the caller is tracing the distribution.
    if levels and (level := max(levels)) < 0.5:
        checks.warn(
            f"level={level:g} lies in the gain tail: losses are positive. "
            f"For the worst {level * 100:g}% of outcomes, pass {1 - level:g}."
        )
    return asked


def choose_method(model: RiskModel, measure: Measure, method: Method | str | None) -> Method:
    if method is None:
        return model._default_method(measure) or Guided()
    able = _names(k for k in METHODS.values() if k._kind == model._kind and k._answers(measure.aim))
    if isinstance(method, str):
        if method.lower() not in METHODS:
            raise ValueError(f"method={method!r} is unknown. Use one of: {able.lower()}.")
        method = METHODS[method.lower()]()
    if not isinstance(method, Method):
        raise TypeError(
            f'method must be an instance such as Uniform(), or a name such as "uniform", '
            f"not {method!r}."
        )
    if method._kind != model._kind or not method._answers(measure.aim):
        raise ValueError(
            f"method {type(method).__name__} cannot answer {measure.name} for a "
            f"{type(model).__name__}. These can: {able}."
        )
    return method


def _require_weights_heeded(method: Method, sampler: Simulator) -> None:
    weighted = isinstance(sampler, Sampler) and sampler.source.weights is not None
    if weighted and not method._takes_weights:
        able = _names(kind for kind in METHODS.values() if kind._takes_weights)
        raise ValueError(
            f"method {type(method).__name__} cannot use the weights of these scenarios. "
            f"These can: {able}."
        )


def _names(kinds: Iterable[type[Method]]) -> str:
    return ", ".join(sorted(kind.__name__ for kind in kinds))
