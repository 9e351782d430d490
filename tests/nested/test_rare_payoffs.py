"""Samples that never varied are no proof of a certain loss, and no answer is impossible."""

import contextlib
import warnings

import numpy as np
import pytest
from harness import NESTED, NESTED_CASES
from scipy import stats

import nestpy
from nestpy import AccuracyWarning, Model

CASES = [case for case in NESTED_CASES if case[0] != "guided"]


def normal(rng, n):
    return rng.standard_normal(n)


def rare(scenario, z, bar, size):
    return size if 0.3 * scenario[0] + (z[0] - z[1]) / 2**0.5 > bar else 0.0


@pytest.mark.parametrize(("name", "question"), CASES)
@pytest.mark.parametrize("bar", [3.8, 4.5, 5.2])
def test_a_rare_payoff_is_covered_or_warned_of_and_never_certain(name, question, bar):
    model, level = Model(normal, rare, normals=2, args=(bar, 1000.0)), 0.99
    var = 1000 * stats.norm.cdf(0.3 * stats.norm.ppf(level) - bar)
    tail = stats.norm.ppf(level + (1 - level) * (np.arange(2000) + 0.5) / 2000)
    argument, truth = {
        "loss_probability": (var, 1 - level),
        "value_at_risk": (level, var),
        "expected_shortfall": (level, 1000 * stats.norm.cdf(0.3 * tail - bar).mean()),
    }[question]
    for seed in range(3):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            options = {"method": NESTED[name].method, "budget": 3e4, "rng": seed, "workers": 1}
            low, high = getattr(nestpy, question)(model, argument, **options).confidence_interval()
        assert low < high
        assert caught or low <= truth <= high


@pytest.mark.parametrize("name", ["uniform", "jackknife", "dynamic", "screening", "regression"])
@pytest.mark.filterwarnings("ignore:Only .* scenarios fell")
@pytest.mark.parametrize(("bar", "doubtful"), [(5.5, True), (50.0, False)])
def test_only_a_loss_that_is_constant_in_the_tails_too_is_certain(name, bar, doubtful):
    model = Model(normal, rare, normals=2, args=(bar, 1.0))
    with pytest.warns(AccuracyWarning, match="rare") if doubtful else contextlib.nullcontext():
        found = nestpy.value_at_risk(model, 0.9, method=name, budget=2e4, rng=0)
    assert (found.value, found.standard_error > 0) == (0, doubtful)


def test_a_pricer_that_cannot_be_probed_is_doubted_if_it_never_varied():
    model = Model.from_numpy(normal, lambda s, rng: 1e3 * (rng.normal(0.3 * s) > 6))
    with pytest.warns(AccuracyWarning, match="Every inner sample was the same"):
        nestpy.value_at_risk(model, 0.99, method="uniform", budget=2e4, rng=0)


@pytest.mark.filterwarnings("ignore::nestpy.AccuracyWarning")
def test_a_jackknife_stays_below_the_cap_and_keeps_shortfall_above_var():
    rng = np.random.default_rng(0)
    for _ in range(100):
        samples = np.clip(rng.normal(2 * rng.standard_normal((300, 1)) - 2.5, 1.5, (300, 4)), 0, 1)
        samples[:3] = 1
        losses = nestpy.Losses.from_samples(samples)
        var = losses.value_at_risk(0.97, method="jackknife").value
        assert 0 <= var <= losses.expected_shortfall(0.97, method="jackknife").value <= 1
