"""A forecast of a run's split and error, from a pilot."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from nestpy._api.estimate import checked_measures, choose_method, require_model
from nestpy._base import checks
from nestpy._engine.run import Run
from nestpy._engine.seeds import Seed
from nestpy._nested.dynamic.method import Dynamic
from nestpy._nested.equal.jackknife import Jackknife
from nestpy._nested.equal.split import Forecast
from nestpy._nested.equal.survey import pilot_size, survey
from nestpy._nested.equal.uniform import Uniform
from nestpy._sampling.model import RiskModel
from nestpy._statistics.measures import ExpectedShortfall, LossProbability, Measure, ValueAtRisk
from nestpy.allocation import Constants


@dataclass(frozen=True, repr=False)
class Plan:
    """What `plan` expects of a run.

    Attributes
    ----------
    method : Method
        With every parameter chosen, so that a run with it needs no pilot.
    budget, outer_samples : int
        The inner samples of that run, and its scenarios.
    bias, standard_error, rmse : float
        The size of the bias, the standard error, and the root of the sum of their squares.
    constants : allocation.Constants
        Those of the plain estimator, for the formulas of `nestpy.allocation`.
    pilot_samples : int
        What the forecast cost.
    seed : int or None
        Pass it as ``rng`` to repeat the forecast.

    Examples
    --------
    >>> import nestpy
    >>> nestpy.plan(nestpy.examples.Put().model, level=0.99, budget=1e7, rng=1)
    <Plan for 99% VaR: Uniform(inner=...) on ... scenarios, budget 10,000,000, ...>
    """

    _question: Measure
    method: Uniform | Jackknife | Dynamic
    budget: int
    outer_samples: int
    bias: float
    standard_error: float
    constants: Constants
    pilot_samples: int
    seed: int | None

    @property
    def rmse(self) -> float:
        return math.hypot(self.bias, self.standard_error)

    def __repr__(self) -> str:
        return (
            f"<Plan for {self._question}: {self.method!r} on {self.outer_samples:,} scenarios, "
            f"budget {self.budget:,}, expected standard error {self.standard_error:.2g} and "
            f"bias {self.bias:.2g}, from a pilot of {self.pilot_samples:,} samples>"
        )


def plan(
    model: RiskModel,
    measure: str | None = None,
    *,
    level: float | None = None,
    threshold: float | None = None,
    budget: float | None = None,
    tolerance: float | None = None,
    method: Uniform | Jackknife | Dynamic | str = "uniform",
    pilot: float | None = None,
    rng: Seed = None,
    workers: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
) -> Plan:
    """Run a pilot, and forecast the split of a budget and the error to expect.

    The forecast applies propositions 1 to 3 of Gordy and Juneja to a fit of the pilot's worst
    scenarios. It is a guide: only a run's own interval says how accurate that run is.

    Parameters
    ----------
    model : Model or Portfolio
    measure : {"value_at_risk", "expected_shortfall", "loss_probability"}, optional
        By default, VaR for a ``level`` and the loss probability for a ``threshold``.
    level, threshold : float
        One of them, as the measure needs.
    budget : int, optional
        That of the run to forecast. By default the model's own default.
    tolerance : float, optional
        In place of a budget: find the one that gives this standard error.
    method : Uniform, Jackknife, Dynamic or str
        Parameters left out are chosen.
    pilot : int, optional
        The most inner samples to spend now. By default 8% of the model's default budget.
    rng, workers, executor, progress
        As for `estimate`.

    Returns
    -------
    Plan

    Examples
    --------
    >>> import nestpy
    >>> model = nestpy.examples.GaussianPortfolio().model
    >>> plan = nestpy.plan(model, level=0.99, tolerance=0.02, method="jackknife", rng=1)
    >>> var = nestpy.value_at_risk(model, 0.99, budget=plan.budget, method=plan.method, rng=2)
    >>> 0.01 < var.standard_error < 0.03
    True
    """
    require_model(model)
    if model._kind != "nested":
        raise TypeError(f"plan needs a Model or Portfolio, not a {type(model).__name__}.")
    (asked,) = checked_measures([_named_measure(measure, level, threshold)])
    chosen = choose_method(model, asked, method)
    if not isinstance(chosen, Uniform | Jackknife | Dynamic):
        raise ValueError(
            f"plan has no forecast for {type(chosen).__name__}. Use Uniform, Jackknife or Dynamic."
        )
    if isinstance(chosen, Uniform) and chosen.pilot != "tail":
        raise ValueError('plan forecasts from the "tail" pilot only. Leave pilot out of Uniform.')
    if tolerance is not None:
        tolerance = checks.positive("tolerance", tolerance)
        if budget is not None:
            raise ValueError("Pass plan a budget or a tolerance, not both: it finds the other.")
    budget = model._default_budget() if budget is None else checks.whole("budget", budget)
    if pilot is None:
        pilot = pilot_size(model._default_budget())
    pilot = checks.whole("pilot", pilot, pilot_size(0))

    options = {"workers": workers, "executor": executor, "progress": progress}
    sampler: Any = model._sampler()
    if sampler.source.weights is not None:
        raise ValueError(
            "plan has no forecast for weighted scenarios. They need no split: each gets an equal "
            "share of the budget, so pass estimate a tolerance instead."
        )
    with Run(sampler, pilot, rng=rng, **options) as run:
        model._calibrate(run, [asked])
        found = survey(run, asked.aim, run.remaining)

    def forecast(size: int) -> Forecast:
        return chosen._forecast(run.sampler, found, asked, size)

    if tolerance is not None:
        budget = _least_budget(forecast, tolerance)
    best = forecast(budget)
    return Plan(
        asked,
        best.method,
        budget,
        best.scenarios,
        best.bias,
        math.sqrt(best.variance),
        found.tail.constants(asked.aim),
        run.spent,
        run.seed,
    )


def _named_measure(measure: str | None, level: float | None, threshold: float | None) -> Measure:
    at_level = {kind.name: kind for kind in (ValueAtRisk, ExpectedShortfall)}
    if level is None and threshold is not None and measure in (None, LossProbability.name):
        return LossProbability(threshold)
    if threshold is None and level is not None and measure in (None, *at_level):
        return at_level[measure or ValueAtRisk.name](level)
    raise ValueError(
        'plan needs level= for "value_at_risk" or "expected_shortfall", or threshold= for '
        f'"loss_probability". It was given measure={measure!r}, {level=} and {threshold=}.'
    )


def _least_budget(forecast: Callable[[int], Forecast], tolerance: float) -> int:
    low, high = 6.0, 60.0  # Powers of two.

    def enough(power: float) -> bool:
        try:
            return forecast(round(2**power)).variance <= tolerance**2
        except checks.BudgetError:
            return False

    if not enough(high):
        raise ValueError(
            f"No budget reaches tolerance={tolerance:g}. Raise it, or leave the method's "
            "parameters free."
        )
    while high - low > 0.01:
        middle = (low + high) / 2
        low, high = (low, middle) if enough(middle) else (middle, high)
    return round(2**high)
