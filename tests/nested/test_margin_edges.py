"""Threshold, Sequential and Adaptive on awkward models and arguments."""

import warnings

import numpy as np
import pytest
from harness import FALSE_ALARM, ask, assert_known_answer
from scipy import stats

import nestpy
from nestpy import AccuracyWarning, Model
from nestpy._base.checks import BudgetError
from nestpy.examples import Gaussian, Put
from nestpy.instruments import European
from nestpy.methods import Adaptive, Sequential, Threshold

every_method = pytest.mark.parametrize(
    "method", [Threshold(30), Sequential(), Adaptive()], ids=lambda method: method._name()
)
every_form = pytest.mark.parametrize("form", ["known", "estimated", "numpy"])
BUDGET = 200_000


def normal_noise(outer, form):
    """Scenarios are rows of (loss, inner standard deviation)."""
    if form == "numpy":
        return Model.from_numpy(outer, lambda s, rng: rng.normal(s[:, 0], s[:, 1]))
    return Model(outer, _noisy, sigma=(lambda s: s[:, 1]) if form == "known" else None)


def _noisy(scenario, z):
    return scenario[0] + scenario[1] * z[0]


def normal_losses(centre=0.0, scale=1.0, noise=2.0):
    return lambda rng, n: np.c_[centre + scale * rng.standard_normal(n), np.full(n, noise * scale)]


def probability(model, threshold, method, seed=0, budget=BUDGET, **options):
    options |= {"method": method, "rng": seed, "budget": budget}
    return ask("loss_probability", model, threshold, **options)


def warned(model, threshold, method, match):
    with pytest.warns(AccuracyWarning) as caught:
        estimate = nestpy.loss_probability(
            model, threshold, method=method, budget=BUDGET, rng=0, workers=1
        )
    assert any(match in str(warning.message) for warning in caught)
    return estimate


def assert_near(estimate, truth):
    low, high = estimate.confidence_interval(0.9999)
    assert low <= truth <= high
    # Only a tiny budget excuses an interval so wide that it would hold nearly anything.
    assert high - low < truth or estimate.inner_samples < BUDGET / 100


@every_method
@every_form
def test_noise_free_losses_with_some_exactly_at_the_threshold(method, form):
    losses = np.repeat(np.arange(1, 11) / 10, 10)
    estimate = probability(normal_noise(np.c_[losses, 0 * losses], form), 0.7, method)
    assert (estimate.value, estimate.standard_error) == (0.3, 0.0)
    drawn = normal_noise(lambda rng, n: np.c_[rng.choice(losses, n), np.zeros(n)], form)
    estimate = probability(drawn, 0.7, method)
    assert_near(estimate, 0.3)
    assert estimate.standard_error < 0.002


@every_method
@every_form
def test_some_scenarios_are_noise_free_and_at_the_threshold(method, form):
    def outer(rng, n):
        noisy = rng.random(n) < 0.5
        return np.c_[rng.standard_normal(n) * noisy, noisy]

    estimate = probability(normal_noise(outer, form), 0.0, method)
    assert_near(estimate, 0.25)
    assert estimate.standard_error < 0.03


@every_method
@every_form
def test_a_noisy_loss_exactly_at_the_threshold_warns(method, form):
    def outer(rng, n):
        return np.c_[rng.standard_normal(n) * (rng.random(n) < 0.5), np.ones(n)]

    warned(normal_noise(outer, form), 0.0, method, "cannot be told from the threshold")


def test_given_scenarios_exactly_at_the_threshold_warn():
    model = normal_noise(np.c_[np.arange(600) % 3, np.ones(600)], "known")
    warned(model, 1.0, Sequential(), "cannot be told from the threshold")


def test_two_equal_samples_are_not_certainty_even_without_shrinkage():
    model = Model(lambda rng, n: rng.standard_normal(n), lambda s, z: s[0] + np.sign(z[0]))
    assert_near(probability(model, 1.0, Adaptive(shrinkage=0)), stats.norm.sf(1))


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_losses_whose_squares_do_not_fit_are_refused(scale):
    with pytest.raises(ValueError, match="another unit"):
        probability(normal_noise(normal_losses(scale=scale), "estimated"), scale, Sequential())


def _rare_payoff(scenario, z):
    return 100 * scenario[0] if z[0] > 2.3263478740408408 else 0.0


def mostly_zero(form):
    def outer(rng, n):
        return rng.random(n)

    if form == "numpy":
        return Model.from_numpy(outer, lambda s, rng: 100 * s * (rng.random(len(s)) < 0.01))
    return Model(outer, _rare_payoff)


@pytest.mark.parametrize("method", [Sequential(), Adaptive()], ids=lambda method: method._name())
@pytest.mark.parametrize("form", ["estimated", "numpy"])
def test_a_payoff_that_is_mostly_zero_is_not_written_off(method, form):
    model = mostly_zero(form)
    estimates = [probability(model, 0.7, method, seed, 1_000_000) for seed in range(12)]
    assert_known_answer(estimates, 0.3)


@pytest.mark.parametrize("form", ["estimated", "numpy"])
def test_threshold_warns_where_it_misses_a_payoff_that_is_mostly_zero(form):
    model, options = mostly_zero(form), {"method": Threshold(30), "budget": 1e6, "workers": 1}
    silent = []
    for seed in range(12):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            found = nestpy.loss_probability(model, 0.7, rng=seed, **options)
        low, high = found.confidence_interval()
        silent.append(not (caught or low <= 0.3 <= high))
    assert stats.binom.sf(sum(silent) - 1, len(silent), 0.05) > FALSE_ALARM


@pytest.mark.xfail(strict=True, raises=AssertionError, reason="It averages 0.22, and half cover")
def test_threshold_covers_a_payoff_that_is_mostly_zero():
    model = mostly_zero("estimated")
    estimates = [probability(model, 0.7, Threshold(30), seed, 1_000_000) for seed in range(40)]
    assert_known_answer(estimates, 0.3)


@every_method
@every_form
def test_the_offset_and_the_unit_of_loss_do_not_matter(method, form):
    plain = probability(normal_noise(normal_losses(), form), 1.5, method)
    tiny = probability(normal_noise(normal_losses(scale=2.0**-30), form), 1.5 * 2.0**-30, method)
    assert (tiny.value, tiny.standard_error) == (plain.value, plain.standard_error)
    far = probability(normal_noise(normal_losses(centre=1e9), form), 1e9 + 1.5, method)
    assert_near(far, stats.norm.sf(1.5))
    assert far.standard_error == pytest.approx(plain.standard_error, rel=0.3)


@every_method
@pytest.mark.parametrize(("threshold", "value"), [(9.0, 0.0), (-9.0, 1.0)])
def test_no_scenario_on_one_side_leaves_the_interval_open(method, threshold, value):
    estimate = warned(Gaussian().model, threshold, method, "Only 0 scenarios")
    low, high = estimate.confidence_interval()
    assert estimate.value == value
    assert 0 < high - low < 0.01


@every_method
def test_a_late_nan_is_an_error_that_shows_the_scenario(method):
    model = Model(normal_losses(), lambda s, z: np.nan if z[0] > 4 else s[0] + s[1] * z[0])
    with pytest.raises(ValueError, match=r"nan in scenario \d+: \["):
        probability(model, 1.5, method)


@every_method
@every_form
@pytest.mark.parametrize("budget", [1, 3, 21, 150, 1_100])
def test_a_tiny_budget_is_kept_or_refused_with_a_workable_one(method, form, budget):
    model = normal_noise(normal_losses(), form)
    try:
        estimate = probability(model, 1.0, method, budget=budget)
    except BudgetError as error:
        budget = error.workable
        estimate = probability(model, 1.0, method, budget=budget)
    assert estimate.inner_samples <= budget
    assert_near(estimate, stats.norm.sf(1.0))


@pytest.mark.parametrize("method", [Threshold(2), Sequential(40_000), Adaptive(40_000)])
def test_parameters_that_leave_a_large_bias_warn(method):
    warned(Gaussian().model_with_sigma, 2.326, method, "bias")


def test_threshold_says_when_the_budget_ends_short_of_its_margin():
    estimate = warned(Put().model, 1.221, Threshold(200, 2000), "short of margin=200")
    assert estimate.inner_samples == BUDGET


@every_method
@pytest.mark.parametrize("pricing", ["auto", "simulate"])
def test_a_portfolio_works_through_the_same_seam(method, pricing):
    market = nestpy.Market(0.03, {"A": nestpy.GBM(100, volatility=0.2, drift=0.08)})
    put = nestpy.Position(European("A", "put", strike=95, maturity=0.25), 1)
    book = nestpy.Portfolio([put], market, 1 / 52, discount=False, pricing=pricing)
    estimate = probability(book, 0.859, method)
    assert_near(estimate, Put().loss_probability(0.859))
    assert estimate.standard_error < (0.0011 if pricing == "auto" else 0.02)


@every_method
def test_a_tolerance_is_met(method):
    estimate = probability(Put().model, 0.859, method, budget=None, tolerance=0.005)
    assert estimate.standard_error <= 0.005
    assert_near(estimate, Put().loss_probability(0.859))


@pytest.mark.parametrize(
    ("make", "match"),
    [
        (lambda: Threshold(margin=0), "margin"),
        (lambda: Sequential(scenarios=2.5), "scenarios"),
        (lambda: Sequential(initial=0), "initial"),
        (lambda: Sequential(initial=1), "sigma="),
        (lambda: Sequential(scenarios=7), "50 given scenarios"),
        (lambda: Adaptive(scenarios=7), "50 given scenarios"),
        (lambda: Adaptive(epoch=0), "epoch"),
        (lambda: Adaptive(shrinkage=-1), "shrinkage"),
    ],
)
def test_bad_parameters_are_named(make, match):
    with pytest.raises(ValueError, match=match):
        probability(normal_noise(np.ones((50, 2)), "estimated"), 0.0, make())


def test_more_scenarios_than_memory_holds_are_refused_at_once():
    with pytest.raises(MemoryError, match="GB"):
        probability(Put().model, 1.0, Sequential(10**13), budget=1e15)
