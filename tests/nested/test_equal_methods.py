"""`Uniform`, `Jackknife` and `Dynamic` against exact formulas, with their pilots and `plan`."""

import tracemalloc

import numpy as np
import pytest
from harness import EVERY_QUESTION, ask, assert_known_answer
from scipy import stats

import nestpy
from nestpy import AccuracyWarning, Losses
from nestpy._nested.dynamic.stages import _chance_of_a_stop
from nestpy.examples import Gaussian, GaussianPortfolio, Put
from nestpy.methods import Dynamic, Jackknife, Uniform

BOOK, CUT = GaussianPortfolio(), 2.428778


@pytest.mark.parametrize(
    ("method", "exact"),
    [
        *[(Uniform(n), BOOK.uniform_error(CUT, n)) for n in (2, 8, 32)],
        *[(Jackknife(n), BOOK.jackknife_error(CUT, n)) for n in (6, 8, 32)],
        (Jackknife(32, sections=32), BOOK.jackknife_error(CUT, 32, 32)),
        (Dynamic(32, first=1, bandwidth=1.044), BOOK.dynamic_error(CUT, 32, 1, 1.044)),
    ],
    ids=str,
)
def test_simulation_agrees_with_the_exact_formulas(method, exact):
    budget = round(2e6 * exact.mean_inner)
    found = ask("loss_probability", BOOK.model, CUT, budget=budget, method=method, rng=0)
    n = found.outer_samples
    assert abs(found.value - 0.01 - exact.bias) < 4 * exact.sd / n**0.5
    # An output's kurtosis is at most about 100, which sets the error of its standard deviation.
    assert found.standard_error * n**0.5 == pytest.approx(exact.sd, rel=4 * (25 / n) ** 0.5)
    most_spread = method.inner / 2
    assert abs(found.inner_samples / n - exact.mean_inner) < 4 * most_spread / n**0.5


@pytest.mark.parametrize("question", EVERY_QUESTION)
def test_the_reported_bias_is_the_real_one(question):
    argument = CUT if question == "loss_probability" else 0.99
    runs = [
        ask(question, BOOK.model, argument, budget=1e6, method=Uniform(32), rng=k)
        for k in range(30)
    ]
    left = np.array([e.value - e.bias for e in runs]) - getattr(BOOK, question)(argument)
    error = stats.sem(left)
    assert abs(left.mean()) < 4 * error < np.mean([e.bias for e in runs])


@pytest.mark.parametrize(
    "method", [Uniform(4), Jackknife(4), Dynamic(200, first=2, bandwidth=0.0)], ids=str
)
@pytest.mark.parametrize("question", [nestpy.loss_probability, nestpy.expected_shortfall])
def test_parameters_that_leave_a_large_bias_warn(method, question):
    argument = 2.326 if question is nestpy.loss_probability else 0.99
    with pytest.warns(AccuracyWarning, match="bias"):
        question(Gaussian().model, argument, budget=2e6, method=method, rng=0, workers=1)


@pytest.mark.parametrize("noise", [0.3, 1.0, 5.0])
def test_the_pilot_finds_a_split_near_the_best(noise):
    example, budget = Gaussian(inner_sd=noise), 2e6
    best = example.uniform_error(2.326, np.arange(1, 5000)).rmse(budget).min()
    chosen = [
        ask("loss_probability", example.model, 2.326, budget=budget, method="uniform", rng=k)
        for k in range(12)
    ]
    errors = [example.uniform_error(2.326, e.method.inner).rmse(0.92 * budget) for e in chosen]
    assert np.mean(np.square(errors)) < 1.5 * best**2
    assert all(0 < e.diagnostics["pilot_samples"] <= 0.08 * budget for e in chosen)


def test_the_bootstrap_pilot_with_a_tilt_gives_intervals_that_hold():
    def runs(tilt):
        options = {"budget": 200_000, "method": Uniform(pilot="bootstrap", tilt=tilt)}
        return [ask("value_at_risk", BOOK.model, 0.95, rng=k, **options) for k in range(30)]

    plain, tilted = runs(0.0), runs(1 / 12)
    assert_known_answer(tilted, BOOK.value_at_risk(0.95))
    growth = [b.method.inner / a.method.inner for a, b in zip(plain, tilted, strict=True)]
    assert np.median(growth) == pytest.approx(184_000 ** (1 / 12), rel=0.1)


@pytest.mark.parametrize("sections", [2, 3, 6])
@pytest.mark.parametrize("question", EVERY_QUESTION)
def test_the_jackknife_of_raw_samples_is_equation_15(sections, question):
    rng = np.random.default_rng(0)
    samples = rng.standard_normal((2000, 1)) + 0.3 * rng.standard_normal((2000, 12))

    def measure(columns):
        losses = np.sort(columns.mean(axis=1))
        return {
            "loss_probability": np.mean(losses > 0.9),
            "value_at_risk": losses[1799],
            "expected_shortfall": losses[1800:].mean(),
        }[question]

    parts = np.split(np.arange(12), sections)
    others = np.mean([measure(np.delete(samples, part, axis=1)) for part in parts])
    losses = Losses.from_samples(samples, sections=sections)
    expected = sections * measure(samples) - (sections - 1) * others
    assert getattr(losses, question)(0.9, method="jackknife").value == pytest.approx(expected)
    assert getattr(losses, question)(0.9).value == pytest.approx(measure(samples))
    np.testing.assert_allclose(losses.variance, samples.var(axis=1, ddof=1))


def test_more_stages_and_the_upper_stop_save_samples_and_keep_the_answer():
    rules = [
        Dynamic(256, first=32, bandwidth=0.7),
        Dynamic(256, first=(4, 32), bandwidth=(2.0, 0.7)),
        Dynamic(256, first=(4, 32), bandwidth=(2.0, 0.7), upper=True),
    ]
    runs = [ask("loss_probability", BOOK.model, 1.0, budget=4e6, method=m, rng=0) for m in rules]
    assert runs[0].outer_samples < runs[1].outer_samples < runs[2].outer_samples
    expected = BOOK.loss_probability(1.0) + BOOK.uniform_error(1.0, 256).bias
    assert all(abs(e.value - expected) < 4 * e.standard_error for e in runs)


def test_the_chance_of_a_stop_allows_for_tests_that_share_samples():
    first, widths, inner = np.array([8, 16, 32, 64]), np.array([2.5, 1.6, 1.0, 0.6]), 512
    steps = np.diff([0, *first, inner])[:, None]
    sums = np.cumsum(5 * steps**0.5 * np.random.default_rng(0).standard_normal((5, 10**5)), axis=0)
    strays = sums[:-1] / first[:, None] - sums[-1] / inner
    stopped = np.mean((strays < -0.3 - widths[:, None]).any(axis=0))
    spreads = np.sqrt(1 / first - 1 / inner)
    scores = (0.3 + widths) / (5 * spreads)
    (chance,) = _chance_of_a_stop(scores[:, None], spreads)
    # It looks back one test only, which leaves under a quarter of the error of looking back none.
    independent = 1 - stats.norm.cdf(scores).prod()
    assert abs(chance - stopped) < (independent - stopped) / 4


def test_a_loss_probability_needs_constant_memory():
    def peak(budget):
        tracemalloc.start()
        ask("loss_probability", BOOK.model, CUT, budget=budget, method=Uniform(2), rng=0)
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return most

    peak(1e4)  # Compiles.
    assert peak(2e7) < 1.2 * peak(2e6)


@pytest.mark.parametrize("method", ["uniform", "jackknife", "dynamic"])
@pytest.mark.parametrize("measure", EVERY_QUESTION)
def test_a_plan_foretells_the_run(method, measure):
    name, argument = ("threshold", 1.221) if measure == "loss_probability" else ("level", 0.99)
    model, options = Put().model, {"budget": 4e7, "workers": 1}
    plan = nestpy.plan(model, measure, method=method, rng=0, **{name: argument}, **options)
    found = ask(measure, model, argument, method=plan.method, rng=1, **options)
    assert found.diagnostics["pilot_samples"] == 0
    assert 0.5 < found.outer_samples / plan.outer_samples < 2
    assert 0.5 < found.standard_error / plan.standard_error < 2


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Uniform(0), "inner"),
        (lambda: Uniform(pilot="guess"), "bootstrap"),
        (lambda: Uniform(tilt=1), "2/3"),
        (lambda: Jackknife(2, sections=4), "inner"),
        (lambda: Dynamic(8, first=8), "below inner"),
        (lambda: Dynamic(first=(4, 2)), "increase"),
        (lambda: Dynamic(bandwidth=(1, 2)), "never wider"),
        (lambda: Dynamic(first=(1, 2), bandwidth=1), "one of each"),
        (lambda: ask("expected_shortfall", BOOK.model, 0.9, method=Dynamic(upper=True)), "upper"),
        (lambda: nestpy.plan(BOOK.model), "level="),
        (lambda: nestpy.plan(BOOK.model, level=0.9, method="guided"), "Use Uniform"),
        (lambda: nestpy.plan(BOOK.model, level=0.9, budget=1e6, tolerance=1), "not both"),
        (lambda: Losses.from_samples([1.0, 2.0]), "scenarios by inner"),
        (lambda: Losses.from_samples([[1.0, np.nan]]), "not finite"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
