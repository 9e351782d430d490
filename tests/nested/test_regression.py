"""`Regression` beyond the shared tests: its basis, and its honesty about it."""

import numpy as np
import pytest
from scipy import stats

import nestpy
from nestpy import AccuracyWarning
from nestpy._nested.regression.basis import BasisFit, Degrees
from nestpy.methods import Regression


def model_of(loss, noise=1.0, width=1, **options):
    return nestpy.Model.from_numpy(
        lambda rng, n: rng.standard_normal((n, width)),
        lambda s, rng: rng.normal(loss(s), noise),
        **options,
    )


def var_of(model, degree=None):
    return nestpy.value_at_risk(model, 0.95, method=Regression(degree), budget=4e4, rng=0)


def covers(estimate, truth):
    low, high = estimate.confidence_interval(0.999)
    return low <= truth <= high


def test_a_fit_and_its_left_out_values_are_those_of_weighted_least_squares():
    rng = np.random.default_rng(0)
    x, y, count = rng.random((80, 2)), rng.random(80), rng.integers(1, 5, 80)
    powers = [(i, j) for i in range(3) for j in range(3 - i)] + [(3, 0), (0, 3)]
    table = np.column_stack([x[:, 0] ** i * x[:, 1] ** j for i, j in powers])

    def fitted(rows):
        root = np.sqrt(count[rows])
        return table @ np.linalg.lstsq(table[rows] * root[:, None], y[rows] * root)[0]

    awkward = np.column_stack([1e6 + x, np.ones(80)])
    fit = BasisFit.of(Degrees(pure=3, mixed=2), awkward, y, count)
    assert fit.loss(awkward) == pytest.approx(fitted(np.arange(80)), abs=1e-7)
    assert fit.left_out[0] == pytest.approx(fitted(np.arange(1, 80))[0], abs=1e-7)


def test_too_low_a_degree_is_warned_of_and_in_the_interval():
    model, truth = model_of(lambda s: s[:, 0] ** 2), stats.chi2.ppf(0.95, 1)
    with pytest.warns(AccuracyWarning, match="basis does not fit"):
        straight = var_of(model, 1)
    assert straight.value < truth / 2
    assert covers(straight, truth)
    curved = var_of(model, 2)
    assert abs(curved.value - truth) < 4 * curved.standard_error < 0.2


@pytest.mark.parametrize("helper", ["features", "proxy"])
def test_a_loss_that_no_polynomial_follows_is_warned_of_until_the_model_explains_it(helper):
    def scrambled(s):
        return stats.norm.ppf(np.clip(1e4 * s[:, 0] % 1, 1e-9, None))

    truth = stats.norm.ppf(0.95)
    with pytest.warns(AccuracyWarning, match="basis does not fit"):
        assert covers(var_of(model_of(scrambled)), truth)
    helped = var_of(model_of(scrambled, **{helper: scrambled}))
    assert abs(helped.value - truth) < 4 * helped.standard_error < 0.15


@pytest.mark.filterwarnings("ignore::nestpy.AccuracyWarning")
def test_the_fit_is_held_below_a_cap():
    model = model_of(lambda s: np.clip(2 * s[:, 0] - 2, 0, 1), noise=0.0)
    assert nestpy.expected_shortfall(model, 0.99, method="regression", budget=1e4, rng=0).value <= 1


def test_a_wide_scenario_gets_powers_but_no_products():
    found = var_of(model_of(lambda s: s.sum(axis=1) / 40**0.5, width=40))
    assert (found.method.degree, found.diagnostics["terms"]) == (2, 81)
    assert covers(found, stats.norm.ppf(0.95))


def test_a_basis_beyond_reach_is_refused():
    with pytest.raises(ValueError, match="at most 12"):
        Regression(13)
    with pytest.raises(ValueError, match="3 are given"):
        var_of(nestpy.Model.from_numpy([1.0, 2.0, 3.0], lambda s, rng: rng.normal(s)))
