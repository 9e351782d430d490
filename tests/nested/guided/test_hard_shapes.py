"""`Guided` on credit, rare, capped and heavy-tailed losses, and on scenarios that it can steer."""

import math
import warnings

import numpy as np
import pytest
from hard_shapes import ASIAN, OPTION_BOOKS, SHAPES, TWENTY_FACTORS, Shape, itself, option_book
from harness import EVERY_QUESTION, FALSE_ALARM, ask, assert_known_answers, seeds
from held_out import Rising
from scipy import stats

import nestpy
from nestpy.examples import Put, Quadratic
from nestpy.measures import (
    ExpectedExcess,
    ExpectedShortfall,
    LossProbability,
    MeanLoss,
    ValueAtRisk,
)
from nestpy.methods import Guided


def together(case, model, measures, runs, **options):
    """Each run's estimates, and whether it warned."""
    for seed in seeds(case, runs):
        with warnings.catch_warnings(record=True) as doubts:
            warnings.simplefilter("always")
            yield nestpy.estimate(model, measures, rng=seed, workers=1, **options), bool(doubts)


@pytest.mark.parametrize("quasi_random", [True, False])
def test_hard_shapes_seldom_miss_without_a_warning(quasi_random):
    silent, method = [], Guided(100_000, quasi_random)
    for name, shape in SHAPES.items():
        for question in EVERY_QUESTION:
            (argument, truth), kinds = (
                shape.asked(question),
                (LossProbability, ValueAtRisk, ExpectedShortfall),
            )
            measure = kinds[EVERY_QUESTION.index(question)](argument)
            model = shape.steered_model if quasi_random else shape.model
            runs = together(name + question, model, [measure], 3, budget=1e5, method=method)
            for (found,), warned in runs:
                low, high = found.confidence_interval()
                silent.append(not (warned or low <= truth <= high))
                if quasi_random:
                    assert found.value == pytest.approx(truth, rel=0.25)
    assert stats.binom.sf(sum(silent) - 1, len(silent), 0.05) > FALSE_ALARM


AWKWARD = {
    "a payoff with two jumps": Shape(
        itself,
        lambda s, z: 10.0 if abs(z[0]) < 0.4 * math.exp(0.2 * s[0]) else 0.0,
        Rising(lambda y: 10 * (2 * stats.norm.cdf(0.4 * math.exp(0.2 * y)) - 1)),
    ),
    "a gap just below the VaR": Shape(
        itself,
        lambda s, z: s[0] + (3.0 if s[0] > 2.2 else 0.0) + 2 * z[0] * z[1],
        Rising(lambda y: y + 3 * (y > 2.2)),
        normals=2,
    ),
}


@pytest.mark.parametrize(("name", "budget"), [*zip(AWKWARD, (4e5, 2e4), strict=True)])
def test_jumps_do_not_hide_a_bias(name, budget):
    shape, runs = AWKWARD[name], 20
    found = together(name, shape.steered_model, [ValueAtRisk(0.99)], runs, budget=budget)
    low, high = np.transpose([var.confidence_interval() for (var,), _ in found])
    misses = np.sum((low > shape.value_at_risk(0.99)) | (high < shape.value_at_risk(0.99)))
    assert stats.binom.sf(misses - 1, runs, 0.05) > FALSE_ALARM


def test_steered_scenarios_keep_their_answers_at_a_fraction_of_the_error():
    cases, problems = {}, {"put": Put(), "two tails": Quadratic(), "twenty": TWENTY_FACTORS}
    for name, problem in problems.items():
        for question in EVERY_QUESTION:
            argument = problem.value_at_risk(0.99) if question == "loss_probability" else 0.99
            options = {"budget": 1e5, "method": Guided(100_000)}
            case, model = name + question, problem.steered_model
            estimates = [ask(question, model, argument, rng=s, **options) for s in seeds(case, 14)]
            cases[case] = estimates, getattr(problem, question)(argument)
    assert_known_answers(cases)
    plain = (0.01 * 0.99 / 100_000) ** 0.5  # With as many scenarios, each priced exactly.
    for name in ("put", "twenty"):
        assert (
            np.median([e.standard_error for e in cases[name + "loss_probability"][0]]) < plain / 5
        )


def test_five_measures_from_one_run():
    law, model = stats.norm(), SHAPES["skewed"].steered_model
    truths = {
        ValueAtRisk(0.95): law.ppf(0.95),
        ExpectedShortfall(0.99): law.pdf(law.ppf(0.99)) / 0.01,
        LossProbability(-2.0, lower=True): law.cdf(-2),
        ExpectedExcess(0.0): law.pdf(0),
        MeanLoss(): 0.0,
    }
    runs = [found for found, _ in together("five", model, list(truths), 12, budget=1e5)]
    for estimates, truth in zip(zip(*runs, strict=True), truths.values(), strict=True):
        errors = np.array([(e.value - truth) / e.standard_error for e in estimates])
        assert np.sum(errors**2) < stats.chi2.isf(FALSE_ALARM, len(errors))
        assert np.median([e.standard_error for e in estimates]) < 0.02


def test_the_direction_of_a_path_built_step_by_step_is_found():
    quasi, plain = (
        ask("value_at_risk", ASIAN.steered_model, 0.99, budget=2e5, rng=0, method=Guided(None, on))
        for on in (True, False)
    )
    assert quasi.standard_error < plain.standard_error / 5
    assert abs(quasi.value - plain.value) < 4 * plain.standard_error


def test_a_book_with_no_noise_is_repriced_only_where_the_surrogate_is_unsure():
    puts, maturity, threshold, probability, ratio = OPTION_BOOKS[-1]
    found = ask("loss_probability", option_book(puts, maturity), threshold, budget=20_000, rng=0)
    assert found.value == pytest.approx(probability, abs=4 * np.hypot(found.standard_error, 3e-5))
    assert found.standard_error**2 < probability / 20_000 / ratio
    assert found.diagnostics["rungs"] == [1]
