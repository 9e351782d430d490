"""The result object, its intervals, and the arguments that the three questions share."""

import dataclasses
import json
import math
import pickle

import numpy as np
import pytest
from harness import ask
from scipy import stats

import nestpy
from nestpy._statistics.intervals import Proportion, Summary
from nestpy.examples import Gaussian
from nestpy.methods import Uniform

MODEL = Gaussian().model
OPTIONS = {"budget": 4e5, "method": Uniform(inner=400), "rng": 0}


@pytest.fixture(scope="module")
def var():
    return ask("value_at_risk", MODEL, 0.9, **OPTIONS)


def test_it_is_frozen_and_survives_pickle_and_json(var):
    with pytest.raises(dataclasses.FrozenInstanceError):
        var.value = 0
    with pytest.raises(TypeError):
        var.diagnostics["key"] = 0
    assert {pickle.loads(pickle.dumps(var)), var} == {var}
    entries = json.loads(json.dumps(var.to_dict(), allow_nan=False))
    assert entries["confidence_interval"] == list(var.confidence_interval())
    assert (entries["measure"], entries["level"], entries["seed"]) == ("value_at_risk", 0.9, 0)
    assert (entries["outer_samples"], entries["inner_samples"]) == (1000, 400_000)
    assert entries["method"] == {"name": "uniform", "inner": 400, "pilot": "tail", "tilt": 0.0}


def test_what_is_not_finite_becomes_null(var):
    odd = dataclasses.replace(
        var, _summary=Summary(1.0, math.nan, math.nan), diagnostics={"a": np.array([1, np.inf])}
    )
    entries = json.loads(json.dumps(odd.to_dict(), allow_nan=False))
    assert (entries["bias"], entries["diagnostics"]) == (None, {"a": [1, None]})
    assert "nan" in repr(odd)


def test_it_reads_as_a_number(var):
    assert abs(float(var) - stats.norm.ppf(0.9) - var.bias) < 4 * var.standard_error < 0.3
    assert (float(var), f"{var:.2f}") == (var.value, f"{var.value:.2f}")
    assert f"{var}".startswith("<Estimate 90% VaR = 1.")


@pytest.mark.parametrize(
    ("value", "error", "shown"),
    [(1e9 + 1.23456, 0.01, "= 1000000001.2346,"), (-16603.4, 210.0, "= -16603,")],
)
def test_repr_keeps_the_digits_that_the_error_supports(var, value, error, shown):
    assert shown in repr(dataclasses.replace(var, _summary=Summary(value, error)))


def test_intervals_widen_with_confidence_and_refuse_a_percentage(var):
    lows, highs = np.transpose([var.confidence_interval(c) for c in (0.5, 0.9, 0.99, 1 - 1e-9)])
    assert (np.diff([*lows[::-1], var.value, *highs]) > 0).all()
    with pytest.raises(ValueError, match=r"confidence_level.*pass 0\.95"):
        var.confidence_interval(95)


def test_a_normal_interval_is_stretched_to_where_the_bias_puts_the_truth():
    low, high = stats.norm.interval(0.9, 10, 5)
    assert Summary(10, 3, 1, shift_error=4).bounds(0.9) == pytest.approx((low - 1, high))
    assert Summary(10, 5, -1).bounds(0.9) == pytest.approx((low, high + 1))


@pytest.mark.parametrize("events", [0, 3, 500, 1000])
def test_a_proportion_has_wilsons_interval(events):
    share = events / 1000
    summary = Proportion(share, math.sqrt(share * (1 - share) / 1000), trials=1000)
    expected = stats.binomtest(events, 1000).proportion_ci(0.95, "wilson")
    assert summary.bounds(0.95) == pytest.approx(tuple(expected))


def test_the_lower_tail_is_the_complement():
    upper, lower = (
        ask("loss_probability", MODEL, 1.0, tail=tail, **OPTIONS) for tail in ("upper", "lower")
    )
    assert (lower.value, lower.bias) == (1 - upper.value, -upper.bias)
    assert lower.confidence_interval() == tuple(1 - np.flip(upper.confidence_interval()))


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *[("budget", bad) for bad in (0, -1, 1.5, "1e6", True, math.inf)],
        *[("tolerance", bad) for bad in (0, math.nan)],
        *[("rng", bad) for bad in (-1, 1.5, "seed", True)],
        *[("level", bad) for bad in (0, 1, math.nan, [0.9, 0.99])],
        *[("method", bad) for bad in ("best", Uniform, "sequential", "crude")],
        ("workers", 0),
        ("progress", "yes"),
        ("model", np.zeros(3)),
    ],
)
def test_a_bad_argument_is_named(name, value):
    with pytest.raises((ValueError, TypeError), match=name):
        nestpy.value_at_risk(**{"model": MODEL, "level": 0.9, name: value})
