import math

import numpy as np
import pytest

from nestpy.examples import FiveCalls, Gaussian, GaussianPortfolio, Put, Quadratic

PROBLEMS = [GaussianPortfolio(), Gaussian(), Put(), FiveCalls(), Quadratic()]


@pytest.mark.parametrize(
    ("problem", "level", "var", "shortfall"),
    [
        (GaussianPortfolio(), 0.99, 2.428778, 2.782565),
        (Put(), 0.9, 0.859387, 1.031644),
        (Put(), 0.99, 1.220534, 1.298791),
        (Put(), 0.999, 1.390181, 1.433686),
        (FiveCalls(), 0.95, 15.909332, 18.764023),
        (FiveCalls(), 0.975, 18.180325, 20.574908),
        (FiveCalls(), 0.99, 20.600066, 22.557136),
        (Quadratic(), 0.975, 0.08047772, 0.11604513),
    ],
)
def test_exact_quantiles(problem, level, var, shortfall):
    assert problem.value_at_risk(level) == pytest.approx(var, rel=6e-7)
    assert problem.expected_shortfall(level) == pytest.approx(shortfall, rel=6e-7)
    assert problem.loss_probability(problem.value_at_risk(level)) == pytest.approx(1 - level)


@pytest.mark.parametrize(
    ("problem", "threshold", "probability"),
    [
        (Gaussian(), 1.282, 0.09992132),
        (Gaussian(), 2.326, 0.01000928),
        (Gaussian(), 3.090, 0.00100078),
        (Put(), 0.859, 0.10015740),
        (Put(), 1.221, 0.00995375),
        (Put(), 1.390, 0.00100338),
        (Put(), 2.0, 0.0),
        (Put(), -200.0, 1.0),
        (Quadratic(), -1.0, 1.0),
    ],
)
def test_exact_probabilities(problem, threshold, probability):
    assert problem.loss_probability(threshold) == pytest.approx(probability, abs=5e-9)


def test_values_today():
    assert Put().value == pytest.approx(1.669120, abs=5e-7)
    assert FiveCalls().value == pytest.approx(35.528928, abs=5e-7)


@pytest.mark.parametrize("problem", PROBLEMS, ids=repr)
def test_both_pricers_agree_and_have_the_stated_sigma(problem):
    scenario = problem._outer(np.random.default_rng(0), 1)
    count = 20_000
    samples = problem._numpy_inner(np.repeat(scenario, count), np.random.default_rng(1))
    normals = np.random.default_rng(1).standard_normal((problem._normals, count))
    inner, args = problem._pricer()
    assert [inner(scenario, z, *args) for z in normals.T[:50]] == pytest.approx(samples[:50])
    squares = (samples - samples.mean()) ** 2
    error = squares.std() / math.sqrt(count)
    assert squares.mean() == pytest.approx(problem._sigma(scenario)[0] ** 2, abs=4 * error)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Gaussian(loss_sd=0), "loss_sd"),
        (lambda: GaussianPortfolio(eta=-1), "eta"),
        (lambda: Put(horizon=1), "before maturity"),
        (lambda: FiveCalls(strikes=()), "strike"),
        (lambda: Quadratic(tau=2), "tau"),
        (lambda: Put().value_at_risk(99), "0.99"),
        (lambda: Put().loss_probability(math.nan), "NaN"),
    ],
)
def test_bad_parameters(make, message):
    with pytest.raises(ValueError, match=message):
        make()
