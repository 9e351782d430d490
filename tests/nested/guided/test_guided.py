"""`Guided` on models that mislead it, on wide and odd scenarios, and with its options."""

import warnings

import numpy as np
import pytest
from hard_models import HARD, normals, sum_of_products
from harness import (
    EVERY_QUESTION,
    ask,
    ask_together,
    assert_known_answer,
    assert_known_answers,
    seeds,
    sure_interval,
)
from scipy import stats

import nestpy
from nestpy import Model
from nestpy.examples import FiveCalls, Gaussian, Put, Quadratic
from nestpy.measures import ExpectedShortfall, ValueAtRisk
from nestpy.methods import Guided, Uniform


def repeat(question, model, argument, runs=25, **options):
    return [ask(question, model, argument, rng=seed, **options) for seed in range(runs)]


def asked(question, example, level=0.99):
    """The question's argument, and its answer."""
    argument = example.value_at_risk(level) if question == "loss_probability" else level
    return argument, getattr(example, question)(argument)


def assert_near(estimate, truth):
    low, high = sure_interval(estimate)
    assert isinstance(estimate.method, Guided)
    assert low <= truth <= high, estimate


def first_plus_noise(scenario, z):
    return scenario[0] + 3 * z[0]


def test_a_misleading_model_keeps_its_answers():
    options, found = {"budget": 2e5, "method": Guided(100_000)}, {}
    for name, hard in HARD.items():
        runs = 8 if name in ("100 squares", "50 products") else 23  # Wide scenarios are slow.
        found[name] = ask_together(hard, hard.model, 0.975, seeds(name, runs), **options)
    for question in EVERY_QUESTION:
        assert_known_answers({name: cases[question] for name, cases in found.items()})


@pytest.mark.parametrize("example", [Gaussian(), Quadratic()], ids=["one tail", "two tails"])
def test_a_budget_that_barely_sees_the_tail_gives_no_wild_answer(example):
    cases = ask_together(example, example.model, 0.99, range(40), budget=100_000)
    for estimates, truth in cases.values():
        assert_known_answer(estimates, truth)
        assert max(abs(e.value - truth) for e in estimates) < truth


def test_it_beats_the_papers_best_tenfold_on_a_quarter_of_the_budget():
    # Broadie, Du and Moallemi's optimal sequential MSE. The spread of the runs checks the errors.
    estimates = repeat("loss_probability", Put().model, 1.221, 8, budget=1e6)
    assert_known_answer(estimates, 0.00995375)
    assert np.mean([e.standard_error**2 for e in estimates]) < 6.9e-7 / 10


def test_a_proxy_that_points_the_wrong_way_costs_no_correctness():
    wrong = {"features": lambda s: s[:, 1], "proxy": lambda s: s[:, 1] ** 2}
    model = Model(normals(2), first_plus_noise, **wrong)
    estimates = repeat("value_at_risk", model, 0.95, budget=200_000)
    assert_known_answer(estimates, stats.norm.ppf(0.95))
    assert max(e.diagnostics["r_squared"] for e in estimates) < 0.2


@pytest.mark.parametrize("hint", ["features", "proxy"])
def test_a_models_own_hint_is_used(hint):
    def products(scenarios):
        return np.einsum("nk,nk->n", scenarios[:, :50], scenarios[:, 50:])

    hard = HARD["50 products"]
    hinted = Model(normals(100), sum_of_products, **{hint: products})
    blind, guided = (ask("value_at_risk", m, 0.99, budget=3e5, rng=0) for m in (hard.model, hinted))
    assert_near(guided, hard.value_at_risk(0.99))
    assert blind.diagnostics["r_squared"] < 0.5 < 0.9 < guided.diagnostics["r_squared"]
    assert guided.standard_error < blind.standard_error


def test_500_factors():
    def pricer(scenarios, rng):
        return scenarios[:, :20].sum(axis=1) / 20**0.5 + rng.standard_normal(len(scenarios))

    found = ask("value_at_risk", Model.from_numpy(normals(500), pricer), 0.95, budget=3e5, rng=0)
    assert_near(found, stats.norm.ppf(0.95))
    assert found.diagnostics["r_squared"] > 0.9


def test_skewed_constant_and_repeated_columns():
    def outer(rng, n):
        skewed = rng.lognormal(0, 1.5, n)
        return np.column_stack(
            [skewed, np.full(n, 7.0), skewed, np.zeros(n), rng.random(n) < 0.001]
        )

    model = Model(outer, lambda scenario, z: np.log(scenario[0]) + 3 * z[0])
    found = ask("expected_shortfall", model, 0.975, budget=1e6, rng=0)
    assert_near(found, 1.5 * stats.norm.pdf(stats.norm.ppf(0.975)) / 0.025)
    assert found.diagnostics["r_squared"] > 0.5


@pytest.mark.parametrize("question", EVERY_QUESTION)
def test_a_large_set_of_given_scenarios_is_pooled(question):
    losses = stats.norm.ppf((np.arange(200_000) + 0.5) / 200_000)
    argument, truth = {
        "loss_probability": (2.0, np.mean(losses > 2)),
        "value_at_risk": (0.975, losses[194_999]),
        "expected_shortfall": (0.975, losses[195_000:].mean()),
    }[question]
    model = Model(losses, first_plus_noise)
    estimates = repeat(question, model, argument, budget=300_000, method=Guided(quasi_random=False))
    assert_known_answer(estimates, truth)
    assert {e.diagnostics["pool"] for e in estimates} == {len(losses)}


@pytest.mark.parametrize("cap", [500, 20_000])
@pytest.mark.parametrize("tolerance", [None, 1e-4])
def test_scenarios_are_capped_and_counted(cap, tolerance):
    drawn = []

    def outer(rng, n):
        drawn.append(n)
        return rng.standard_normal(n)

    options = {"budget": 2e6, "tolerance": tolerance, "method": Guided(cap), "rng": 0}
    found = ask("value_at_risk", Model(outer, first_plus_noise), 0.95, **options)
    low, high = sure_interval(found)
    assert low <= stats.norm.ppf(0.95) <= high
    assert found.outer_samples <= cap
    assert sum(drawn[3:]) == found.outer_samples  # Three first calls check the function itself.


def test_a_budget_too_small_for_a_pilot_falls_back_and_says_so():
    found = ask("value_at_risk", Put().model, 0.9, budget=1500, rng=0)
    low, high = sure_interval(found)
    assert isinstance(found.method, Uniform)
    assert low <= Put().value_at_risk(0.9) <= high


def test_diagnostics_account_for_the_budget():
    found = ask("value_at_risk", FiveCalls().model, 0.99, tolerance=0.05, rng=0)
    notes = found.diagnostics
    parts = [notes[f"{part}_samples"] for part in ("earlier", "pilot", "scouting")]
    assert sum(parts) + sum(notes["rung_samples"]) == found.inner_samples
    steps = np.diff([0, *notes["rungs"]])
    assert list(steps * notes["rung_scenarios"]) == notes["rung_samples"]
    assert notes["pool"] < found.outer_samples


@pytest.mark.parametrize("question", EVERY_QUESTION)
def test_intervals_hold_when_a_tolerance_stops_the_run(question):
    argument, truth = asked(question, Gaussian(), 0.95)
    tolerance = truth * (0.04 if question == "loss_probability" else 0.012)
    estimates = repeat(question, Gaussian().model, argument, tolerance=tolerance)
    assert_known_answer(estimates, truth)
    assert max(e.standard_error for e in estimates) <= tolerance


def atoms():
    """Losses of 0, 1 and 2."""
    return Model(lambda rng, n: rng.choice(3, n, p=[0.9, 0.08, 0.02]), first_plus_noise)


@pytest.mark.parametrize(("question", "truth"), [("value_at_risk", 1), ("expected_shortfall", 1.4)])
def test_an_atom_under_noise_keeps_its_answer(question, truth):
    estimates = repeat(question, atoms(), 0.95, budget=1e5, method=Guided(quasi_random=False))
    assert_known_answer(estimates, truth)
    assert {estimate.diagnostics["distinct"] for estimate in estimates} == {3}


def test_a_threshold_on_an_atom_leaves_it_out_and_says_so():
    with pytest.warns(nestpy.AccuracyWarning, match="cannot be told from the threshold"):
        found = nestpy.loss_probability(atoms(), 1.0, budget=1e5, rng=0)
    assert found.value == pytest.approx(0.02, abs=4 * found.standard_error)
    assert found.standard_error < 1e-3 < 0.1 < sure_interval(found)[1]


@pytest.mark.parametrize("repeats", [True, False])
def test_a_level_at_the_edge_of_an_atom_spans_both_neighbours(repeats):
    def whole(scenario, z):
        return np.floor(scenario[0]) + 0.5 * z[0]

    model = Model(lambda rng, n: rng.integers(20, size=n) + rng.random(n) * (not repeats), whole)
    low, high = sure_interval(ask("value_at_risk", model, 0.9, budget=1e5, rng=0))
    assert 16.8 < low <= 17 < 18 <= high < 18.2


def test_no_answer_lies_beyond_a_cap():
    model = Model(normals(1), lambda s, z: min(max(2 * s[0] + 0.1 * z[0] - 2, 0.0), 1.0))
    asked = [ValueAtRisk(0.99), ExpectedShortfall(0.99)]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", nestpy.AccuracyWarning)
        var, es = nestpy.estimate(model, asked, budget=1e5, rng=0)
    assert 0.999 < var.value <= es.value <= es.confidence_interval()[1] <= 1


def test_a_pricer_that_is_random_only_in_rare_scenarios_is_not_taken_for_exact_in_silence():
    def pricer(scenarios, rng):
        losses, rare = scenarios.copy(), scenarios > 3.2
        if rare.any():
            losses[rare] += rng.standard_normal(rare.sum())
        return losses

    model = Model.from_numpy(lambda rng, n: rng.standard_normal(n), pricer)
    with pytest.warns(nestpy.AccuracyWarning, match="drew some later"):
        nestpy.expected_shortfall(model, 0.99, budget=1e4, rng=0)
