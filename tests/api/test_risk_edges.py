"""The inputs that trip up risk measures, for the default method and for every nested one."""

import re

import numpy as np
import pandas as pd
import pytest
from harness import EVERY_QUESTION, NESTED, NESTED_CASES, ask, sure_interval
from scipy import stats

import nestpy
from nestpy import AccuracyWarning, Model

CASES = [("default", question) for question in EVERY_QUESTION] + NESTED_CASES
BUDGET = 300_000
every_case = pytest.mark.parametrize(("name", "question"), CASES)


def method_named(name):
    return None if name == "default" else NESTED[name].method


def run(name, question, model, argument, **options):
    options = {"budget": BUDGET, "rng": 0, "method": method_named(name)} | options
    return ask(question, model, argument, **options)


def normal(rng, n):
    return rng.standard_normal(n)


def affine(scenario, z, offset, scale, noise):
    return offset + scale * (scenario[0] + noise * z[0])


def gaussian(outer=normal, offset=0.0, scale=1.0, noise=1.0):
    return Model(outer, affine, args=(offset, scale, noise))


def normal_case(question, level=0.9):
    """The question's argument, and its answer, for a standard normal loss."""
    var = stats.norm.ppf(level)
    return {
        "loss_probability": (var, 1 - level),
        "value_at_risk": (level, var),
        "expected_shortfall": (level, stats.norm.pdf(var) / (1 - level)),
    }[question]


def assert_covers(estimate, truth, width):
    """``width`` is the most that eight standard errors may span."""
    low, high = sure_interval(estimate)
    assert low <= truth <= high, estimate
    assert 8 * estimate.standard_error < width, estimate


@every_case
@pytest.mark.parametrize(
    ("losses", "level", "var", "shortfall", "beyond"),
    [
        (np.arange(1, 1001), 0.99, 990, 995.5, 0.01),
        (np.arange(1, 1001), 0.9, 900, 950.5, 0.1),
        (np.arange(1, 101), 0.55, 55, 78, 0.45),
        (np.arange(1, 11), 0.9, 9, 10, 0.1),
        (np.arange(1, 11), 0.85, 9, 29 / 3, 0.1),
        (np.repeat([0, 100], [95, 5]), 0.9, 0, 50, 0.05),
        (-np.arange(1, 11), 0.9, -2, -1, 0.1),
    ],
)
def test_noise_free_given_losses_are_exact(name, question, losses, level, var, shortfall, beyond):
    model = gaussian(np.random.default_rng(0).permutation(losses), noise=0.0)
    argument, truth = {
        "loss_probability": (var, beyond),  # One loss is exactly at this threshold.
        "value_at_risk": (level, var),
        "expected_shortfall": (level, shortfall),
    }[question]
    assert run(name, question, model, argument).value == pytest.approx(truth, rel=1e-12, abs=0)


@every_case
def test_noise_free_random_losses(name, question):
    argument, truth = normal_case(question)
    assert_covers(run(name, question, gaussian(noise=0.0), argument), truth, truth / 4)


def atom_or_noisy(scenario, z):
    return scenario[0] + z[0] if scenario[0] > 1 else 0.0


@every_case
def test_most_scenarios_are_noise_free_and_at_the_threshold_or_the_var(name, question):
    argument, truth = {
        "loss_probability": (0.0, stats.norm.sf(1)),
        "value_at_risk": (0.7, 0.0),
        "expected_shortfall": (0.7, stats.norm.pdf(1) / 0.3),
    }[question]
    if name == "regression":  # No polynomial has an atom.
        with pytest.warns(AccuracyWarning, match="basis does not fit"):
            getattr(nestpy, question)(
                Model(normal, atom_or_noisy), argument, method=name, budget=BUDGET, rng=0
            )
        return
    # At an atom the bias falls slowly, so the pilots buy inner samples with few scenarios.
    few = name in ("uniform", "jackknife", "dynamic")
    if question == "loss_probability":
        width = 8 * np.sqrt(truth * (1 - truth) / (40 if few else 100))  # So many exact losses.
    else:
        width = 2.5 if few else 0.5
    assert_covers(run(name, question, Model(normal, atom_or_noisy), argument), truth, width)


def mostly_zero(scenario, z):
    return 100 * scenario[0] if z[0] > 2.3263478740408408 else 0.0


@every_case
def test_a_payoff_that_is_zero_99_times_in_100_is_not_written_off(name, question):
    model = Model(lambda rng, n: rng.random(n), mostly_zero)  # The loss is uniform.
    argument, truth = {
        "loss_probability": (0.5, 0.5),
        "value_at_risk": (0.8, 0.8),
        "expected_shortfall": (0.8, 0.9),
    }[question]
    assert_covers(run(name, question, model, argument, budget=4e6), truth, 0.5)


@every_case
@pytest.mark.parametrize(("offset", "scale"), [(1e9, 1.0), (0.0, 1e-9), (-50.0, 1.0)])
def test_offset_and_unit_cost_no_accuracy_and_a_var_may_be_negative(name, question, offset, scale):
    argument, _ = normal_case(question)
    plain, model = run(name, question, gaussian(), argument), gaussian(normal, offset, scale)
    if question == "loss_probability":
        argument, offset, scale = offset + scale * argument, 0.0, 1.0
    moved = run(name, question, model, argument)
    truth = normal_case(question)[1]
    assert_covers(moved, offset + scale * truth, scale * truth / 2)
    assert moved.standard_error / scale == pytest.approx(plain.standard_error, rel=0.25)


@every_case
def test_any_array_gives_the_result_of_clean_float64(name, question):
    clean = np.random.default_rng(0).integers(-20, 20, (60, 2)).astype(float)
    read_only = clean.copy()
    read_only.flags.writeable = False
    forms = [clean.astype(kind) for kind in ("i2", "f4", ">f8")]
    forms += [np.asfortranarray(clean), read_only, clean.tolist(), pd.DataFrame(clean)]
    expected = run(name, question, gaussian(clean), 0.8, budget=30_000)
    for form in forms:
        assert run(name, question, gaussian(form), 0.8, budget=30_000) == expected


def test_outer_may_return_any_array():
    def answer(convert):
        model = gaussian(lambda rng, n: convert(rng.integers(-20, 20, (n, 2))))
        return run("default", "value_at_risk", model, 0.8)

    expected = answer(np.float64)
    for convert in (np.int16, np.float32, np.asfortranarray, np.ndarray.tolist, pd.DataFrame):
        assert answer(convert) == expected


def bad_in_the_tail(scenario, z, bad):
    return bad if scenario[0] > 2 else scenario[0] + z[0]


@every_case
@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
def test_nan_or_infinity_is_an_error_that_shows_the_scenario(name, question, bad):
    models = [
        Model(normal, bad_in_the_tail, args=(bad,)),
        Model.from_numpy(normal, lambda s, rng: np.where(s > 2, bad, rng.normal(s))),
    ]
    for model in models:
        with pytest.raises(ValueError, match=rf"inner returned {bad} in scenario \d+: \[[2-5]\."):
            run(name, question, model, 0.9)
    model = gaussian(lambda rng, n: np.where(rng.random(n) < 0.01, bad, rng.random(n)))
    with pytest.raises(ValueError, match=rf"outer is not finite in scenario \d+: \[{bad}\]"):
        run(name, question, model, 0.9)
    with pytest.raises(ValueError, match=f"scenario 1: {bad}"):
        gaussian([0.0, bad])


@pytest.mark.parametrize("name", [name for name, asked in CASES if asked == "loss_probability"])
@pytest.mark.parametrize(("threshold", "chance"), [(50.0, 0.0), (0.0, 2e-6), (-50.0, 1.0)])
def test_no_scenario_or_a_handful_on_one_side_leaves_the_interval_open(name, threshold, chance):
    model = gaussian(offset=-stats.norm.isf(2e-6), noise=0.1)
    with pytest.warns(AccuracyWarning):
        estimate = nestpy.loss_probability(
            model, threshold, budget=BUDGET, method=method_named(name), rng=0, workers=1
        )
    low, high = estimate.confidence_interval()
    assert 0 <= low < high <= 1
    assert estimate.standard_error > 0
    assert_covers(estimate, chance, 0.1)


@every_case
def test_a_small_budget_is_refused_with_one_that_works(name, question):
    with pytest.raises(ValueError, match="too small") as caught:
        run(name, question, gaussian(), 0.999, budget=1)
    workable = int(re.search(r"Use budget=(\d+)", str(caught.value))[1])
    assert run(name, question, gaussian(), 0.999, budget=workable).inner_samples <= workable


@every_case
def test_a_seed_repeats_whatever_its_form(name, question):
    def answer(rng):
        return run(name, question, gaussian(), 0.9, budget=50_000, rng=rng)

    sequence, generator = np.random.SeedSequence(5), np.random.default_rng(5)
    assert answer(0) == answer(0)
    assert answer(sequence) == answer(sequence)
    first = answer(generator)
    assert answer(first.seed) == first != answer(generator)


@pytest.mark.parametrize("question", [nestpy.value_at_risk, nestpy.expected_shortfall])
def test_a_level_in_per_cent_or_in_the_gain_tail(question):
    with pytest.raises(ValueError, match=r"pass 0\.99\."):
        question(gaussian(), 99)
    with pytest.warns(AccuracyWarning) as caught:
        estimate = question(gaussian(), 0.01, budget=1e6, rng=0, workers=1)
    assert "gain tail" in str(caught[0].message)
    assert caught[0].filename == __file__
    assert_covers(estimate, normal_case(question.__name__, 0.01)[1], 0.6)


@pytest.mark.parametrize("name", ["default", "uniform"])
@pytest.mark.parametrize("question", EVERY_QUESTION)
class TestTolerance:
    def test_it_is_reached_and_a_looser_one_costs_less(self, name, question):
        argument, truth = normal_case(question)
        tolerance = truth * (0.008 if question == "loss_probability" else 0.003)
        tolerance /= 4 if name in ("default", "guided") else 1  # Or its first attempt meets both.
        tight, loose = (
            run(name, question, gaussian(), argument, budget=None, tolerance=size)
            for size in (tolerance, 5 * tolerance)
        )
        assert tolerance / 4 < tight.standard_error <= tolerance
        assert loose.standard_error <= 5 * tolerance
        assert loose.inner_samples < tight.inner_samples
        assert_covers(tight, truth, 20 * tolerance)

    def test_the_budget_caps_it_with_a_warning(self, name, question):
        options = {"tolerance": 1e-9, "budget": 1e6, "rng": 0, "workers": 1}
        with pytest.warns(AccuracyWarning) as caught:
            estimate = getattr(nestpy, question)(
                gaussian(), 0.9, method=method_named(name), **options
            )
        assert any("above tolerance" in str(warning.message) for warning in caught)
        assert 5e5 < estimate.inner_samples <= 1e6


def test_a_request_beyond_memory_is_refused_at_once_with_its_size():
    with pytest.raises(MemoryError, match=r"would need [\d,.]+ GB"):
        nestpy.simulate(gaussian(), scenarios=1e13, inner=2)
    with pytest.raises(ValueError, match=r"would need [\d,.]+ GB"):
        nestpy.value_at_risk(gaussian(), 0.9, budget=1e15, method=nestpy.methods.Uniform(inner=2))
