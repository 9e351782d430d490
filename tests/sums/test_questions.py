"""Defaults, far tails, large budgets, tolerances, repeatability and refusals."""

import json
import pickle
import tracemalloc

import numpy as np
import pytest
from harness import EVERY_QUESTION, SUMS, SUMS_CASES, ask
from scipy import stats

import nestpy
from nestpy import AccuracyWarning, Sum
from nestpy._sums import sample
from nestpy.copulas import Clayton, Gaussian, Gumbel
from nestpy.methods import AsmussenKroese, Conditional, Crude, Twisted

GAMMAS, GAMMA = Sum(stats.gamma(3), 10), stats.gamma(30)
LOGNORMALS = Sum(stats.lognorm(1), 10)
DEPENDENT = Sum(stats.lognorm(1), 3, copula=Clayton(2.0, survival=True))


def argument_for(question):
    return GAMMA.ppf(0.99) if question == "loss_probability" else 0.99


def shortfall_beyond(var):
    return 30 * stats.gamma(31).sf(var) / GAMMA.sf(var)


@pytest.fixture
def blocks_drawn(monkeypatch):
    """The number of each block, every time that it is drawn."""
    drawn, source = [], sample.Variates
    monkeypatch.setattr(sample, "Variates", lambda key, k: drawn.append(k) or source(key, k))
    return drawn


@pytest.mark.parametrize(
    ("total", "level", "method"),
    [
        (LOGNORMALS, 0.99, AsmussenKroese()),
        (LOGNORMALS, 0.6, Conditional()),
        (LOGNORMALS, 0.01, Twisted(conditional=True)),
        (GAMMAS, 0.99, Twisted(conditional=True)),
        (Sum([stats.norm(), stats.t(4)]), 0.99, AsmussenKroese()),
        (DEPENDENT, 0.99, Conditional()),
        (Sum(stats.norm(), 3, copula=Gumbel(100.0)), 0.99, Crude()),
    ],
)
def test_the_default_follows_tail_weight_and_dependence(total, level, method):
    estimate = ask("value_at_risk", total, level, budget=5_000, rng=1)
    assert estimate.method == method
    assert 0 < estimate.diagnostics["variance_ratio"] < 1.01


@pytest.mark.parametrize("p", [1e-12, 1e-200])
@pytest.mark.parametrize("tail", ["upper", "lower"])
@pytest.mark.parametrize(
    ("total", "law"),
    [
        (GAMMAS, GAMMA),
        (Sum(stats.norm(1e9, 1), 4), stats.norm(4e9, 2)),
        (Sum(stats.expon(scale=1e-9), 3), stats.gamma(3, scale=1e-9)),
        (Sum(stats.weibull_min(2), 1), stats.weibull_min(2)),
    ],
)
def test_far_tails_keep_their_relative_accuracy(total, law, tail, p):
    x = law.isf(p) if tail == "upper" else law.ppf(p)
    estimate = nestpy.loss_probability(total, x, tail=tail, budget=20_000, rng=1)
    assert abs(estimate.value - p) < 4.5 * estimate.standard_error + 1e-11 * p < 0.2 * p


@pytest.mark.parametrize("method", [Twisted(), Twisted(conditional=True)])
def test_far_quantiles_and_shortfalls(method):
    level = 1 - 2.0**-40
    var = GAMMA.isf(1 - level)
    shortfall = shortfall_beyond(var)
    for question, exact in [("value_at_risk", var), ("expected_shortfall", shortfall)]:
        estimate = getattr(nestpy, question)(GAMMAS, level, method=method, rng=1)
        assert abs(estimate.value - exact) < 4.5 * estimate.standard_error < 0.1


def test_a_threshold_outside_the_support_has_an_exact_answer():
    total = Sum(stats.uniform(), 3)
    assert nestpy.loss_probability(total, 3).confidence_interval() == (0, 0)
    assert nestpy.loss_probability(total, -1).confidence_interval() == (1, 1)


@pytest.mark.parametrize("level", [0.02, 0.55, 0.99])
def test_crude_gives_the_measures_of_its_own_sample(level, monkeypatch):
    sums, draw = [], Crude._draw
    monkeypatch.setattr(Crude, "_draw", lambda *args: sums.append(draw(*args)) or sums[-1])
    for question in ("value_at_risk", "expected_shortfall"):
        sums.clear()
        estimate = ask(question, LOGNORMALS, level, budget=200_000, method="crude", rng=1)
        losses = np.sort(np.concatenate([batch.values for batch in sums]))
        var = losses[round(level * 200_000) - 1]
        excess = np.maximum(losses - var, 0) / (1 - level)
        if question == "value_at_risk":
            assert estimate.value == var
        else:
            assert estimate.value == pytest.approx(var + excess.mean(), rel=1e-12)
            assert estimate.standard_error == pytest.approx(stats.sem(excess), rel=1e-9)


@pytest.mark.parametrize("question", ["value_at_risk", "expected_shortfall"])
@pytest.mark.parametrize("name", SUMS)
def test_a_sample_too_large_to_keep_is_drawn_about_once(name, question, monkeypatch, blocks_drawn):
    monkeypatch.setattr(sample, "_BLOCK_ROWS", 8192)
    options = {"budget": 32 * 8192, "method": SUMS[name].method, "rng": 1}
    kept = ask(question, GAMMAS, 0.95, **options)
    monkeypatch.setattr(sample, "_HELD_VALUES", 200_000)
    blocks_drawn.clear()
    streamed = ask(question, GAMMAS, 0.95, **options)
    assert len(blocks_drawn) < 1.1 * 32
    assert abs(streamed.value - kept.value) < 0.15 * kept.standard_error
    assert streamed.standard_error == pytest.approx(kept.standard_error, rel=0.1)
    assert streamed.inner_samples == options["budget"]


@pytest.mark.parametrize(("name", "question"), SUMS_CASES)
def test_one_seed_gives_the_same_bits_for_any_workers(name, question):
    arguments = question, Sum(stats.expon(scale=3), 10), argument_for(question)
    options = {"budget": 500_001, "method": SUMS[name].method}
    first = ask(*arguments, rng=None, **options)
    assert ask(*arguments, rng=first.seed, workers=3, **options) == first
    assert first.inner_samples == 500_001
    assert json.loads(json.dumps(first.to_dict()))["value"] == first.value


@pytest.mark.parametrize("question", EVERY_QUESTION)
@pytest.mark.parametrize("method", [None, "crude"])
def test_a_tolerance_is_reached(question, method):
    arguments = question, GAMMAS, argument_for(question)
    tolerance = ask(*arguments, method=method, rng=0).standard_error / 2
    estimate = ask(*arguments, method=method, tolerance=tolerance, rng=1)
    var = GAMMA.ppf(0.99)
    truth = {"loss_probability": 0.01, "value_at_risk": var}.get(question, shortfall_beyond(var))
    assert tolerance / 2 < estimate.standard_error <= tolerance
    assert abs(estimate.value - truth) < 4 * tolerance


def test_a_tolerance_far_in_the_tail_costs_no_more():
    estimate = nestpy.value_at_risk(GAMMAS, 1 - 1e-9, tolerance=0.1, rng=1)
    assert estimate.inner_samples == 100_000
    assert abs(estimate.value - GAMMA.isf(1e-9)) < 4 * estimate.standard_error < 0.4


def test_seeing_no_event_does_not_meet_a_tolerance():
    with pytest.warns(AccuracyWarning) as doubts:
        nestpy.loss_probability(GAMMAS, 100, method="crude", tolerance=1e-9, budget=4e5, rng=1)
    assert any("above tolerance" in str(warn.message) for warn in doubts)


@pytest.mark.parametrize("method", ["crude", "conditional"])
def test_a_tail_that_no_replication_reaches_warns_and_keeps_the_interval_open(method):
    with pytest.warns(AccuracyWarning, match="replications reach this tail"):
        estimate = nestpy.loss_probability(Sum(stats.lomax(2), 5), 1e4, method=method, rng=1)
    assert 5e-8 < estimate.confidence_interval()[1] < 10 / estimate.inner_samples


def test_an_estimate_that_rests_on_a_few_values_warns():
    with pytest.warns(AccuracyWarning, match="rests on few"):
        nestpy.value_at_risk(Sum(stats.lognorm(0.1), 10), 1 - 1e-9, budget=10_000, rng=1)


@pytest.mark.parametrize("law", [stats.pareto(1.8), stats.t(2)])
def test_infinite_variance_warns_about_the_shortfall_only(law):
    nestpy.value_at_risk(Sum(law, 3), 0.99, budget=10_000, rng=1)
    with pytest.warns(AccuracyWarning, match="infinite variance"):
        nestpy.expected_shortfall(Sum(law, 3), 0.99, budget=10_000, rng=1)


def test_a_sum_survives_pickling():
    total = Sum([stats.exponnorm(1), stats.Normal(), stats.gamma(2)], copula=Gaussian(0.3))
    first = ask("expected_shortfall", total, 0.9, budget=2_000, rng=1)
    copy = pickle.loads(pickle.dumps(total))
    assert ask("expected_shortfall", copy, 0.9, budget=2_000, rng=1) == first


class Broken(stats.rv_continuous):
    def _cdf(self, x):
        return x

    def _ppf(self, p):
        return p

    def _rvs(self, size, random_state):
        return np.full(size, np.nan)


@pytest.mark.parametrize("method", ["crude", "conditional", "asmussenkroese"])
@pytest.mark.parametrize("question", EVERY_QUESTION)
def test_a_nan_is_never_dropped(question, method):
    with pytest.raises(ValueError, match="NaN"):
        ask(question, Sum(Broken(a=0, b=1), 2), 0.9, method=method, budget=100)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Sum(stats.poisson(3), 2), "discrete"),
        (lambda: Sum([stats.norm(), stats.binom(5, 0.5)]), r"marginal\[1\] is discrete"),
        (lambda: Sum(stats.lognorm, 2), "needs its parameters"),
        (lambda: Sum(stats.lognorm(-1), 2), "outside their range"),
        (lambda: Sum(stats.norm([0, 1]), 2), "list with one distribution"),
        (lambda: Sum(stats.multivariate_normal([0, 0]), 2), "one variable"),
        (lambda: Sum(stats.norm()), "Give n"),
        (lambda: Sum(stats.norm(), 0), "whole number"),
        (lambda: Sum([]), "empty"),
        (lambda: Sum([stats.norm()], 2), "Leave n out"),
        (lambda: nestpy.expected_shortfall(Sum(stats.pareto(1), 2), 0.9), "infinite mean"),
        (lambda: nestpy.expected_shortfall(Sum(stats.cauchy(), 2), 0.9), "infinite mean"),
        (lambda: nestpy.value_at_risk(LOGNORMALS, 0.9, method="twisted"), "heavy tail"),
        (lambda: nestpy.value_at_risk(DEPENDENT, 0.9, method="twisted"), "dependence"),
        (lambda: nestpy.value_at_risk(DEPENDENT, 0.9, method="asmussenkroese"), "dependence"),
        (lambda: nestpy.value_at_risk(DEPENDENT, 0.999, budget=100), "budget=1000 or more"),
        (lambda: nestpy.value_at_risk(GAMMAS, 0.9, method="uniform"), "These can: Asmussen"),
        (lambda: nestpy.density(GAMMAS, [1], method="crude"), "These can: Conditional"),
        (lambda: nestpy.density(GAMMAS, [np.nan]), "no NaN"),
        (lambda: nestpy.cdf(GAMMAS, []), "at least one point"),
        (lambda: nestpy.cdf(GAMMAS, [1], tail="left"), "upper"),
        (lambda: nestpy.cdf(nestpy.examples.Put().model, [1]), "must be a Sum"),
    ],
)
def test_refusals_say_why(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()


@pytest.mark.parametrize(
    ("curve", "method", "exact"),
    [
        (nestpy.density, Conditional(), GAMMA.pdf),
        (nestpy.density, Conditional(averaged=True), GAMMA.pdf),
        (nestpy.cdf, Conditional(), GAMMA.cdf),
        (nestpy.cdf, Crude(), GAMMA.cdf),
    ],
)
def test_bands_cover_at_each_point(curve, method, exact):
    x, runs = np.array([5.0, 20, 30, 42, 70]), 60
    curves = [curve(GAMMAS, x, budget=2_000, method=method, rng=k) for k in range(runs)]
    low, high = np.swapaxes([each.confidence_interval() for each in curves], 0, 1)
    covered = np.sum((low <= exact(x)) & (exact(x) <= high), axis=0)
    assert np.all(stats.binom.cdf(covered, runs, 0.95) > 1e-4)
    spread = np.std([each.value[2] for each in curves])
    assert np.mean((high - low)[:, 2]) < 6 * spread


def test_a_curve_has_the_shape_of_its_grid_and_the_same_bits_for_any_workers():
    x = np.linspace(1, 60, 6).reshape(2, 3)
    first = nestpy.density(DEPENDENT, x, workers=1)
    again = nestpy.density(DEPENDENT, x, workers=3, rng=first.seed)
    assert first.value.shape == first.standard_error.shape == (2, 3)
    np.testing.assert_array_equal(first, again)
    assert nestpy.cdf(GAMMAS, 30, rng=1).value.shape == ()


def test_a_grid_needs_the_memory_of_one_point():
    nestpy.density(LOGNORMALS, [15.0], rng=1)
    tracemalloc.start()
    nestpy.density(LOGNORMALS, np.linspace(0, 60, 2000), budget=50_000, rng=1, workers=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 50_000 * 2000 / 100


def test_a_density_with_infinite_variance_warns():
    with pytest.warns(AccuracyWarning, match="pole"):
        nestpy.density(Sum(stats.gamma(0.3), 5), [1.0], rng=1)
