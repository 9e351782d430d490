"""`Conditional` on ten lognormals against the same estimator in NumPy and SciPy, on one thread."""

import numpy as np
import pytest
from scipy import optimize, special, stats

import nestpy

LAW, TERMS, LEVEL, BUDGET = stats.lognorm(1), 10, 0.99, 50_000
EXACT_VAR = 39.415
GRID = np.linspace(0, 60, 200)
TOTAL = nestpy.Sum(LAW, TERMS)


def by_hand_tail(y):
    with np.errstate(divide="ignore"):
        return special.ndtr(-np.log(np.maximum(y, 0)))


def by_hand_density(y):
    y = np.maximum(y, 1e-12)
    return np.exp(-0.5 * np.log(y) ** 2) / (y * np.sqrt(2 * np.pi))


def other_terms():
    return np.exp(np.random.default_rng(1).standard_normal((TERMS - 1, BUDGET))).sum(axis=0)


def numpy_var(tail, density):
    others = other_terms()
    var = optimize.brentq(lambda x: tail(x - others).mean() - (1 - LEVEL), 10, 100, xtol=1e-3)
    return var, tail(var - others).std() / density(var - others).mean() / BUDGET**0.5


def numpy_density(density):
    others = other_terms()
    values = (density(x - others) for x in GRID)
    return np.transpose([(each.mean(), each.std() / BUDGET**0.5) for each in values])


def nestpy_var():
    estimate = nestpy.value_at_risk(
        TOTAL, LEVEL, budget=BUDGET, method="conditional", rng=1, workers=1
    )
    return estimate.value, estimate.standard_error


def nestpy_density():
    curve = nestpy.density(TOTAL, GRID, budget=BUDGET, rng=1, workers=1)
    return curve.value, curve.standard_error


# The peer is as a user would write it with SciPy, and then with each formula written out.
FORMS = {"scipy.stats": (LAW.sf, LAW.pdf), "formulas by hand": (by_hand_tail, by_hand_density)}


@pytest.mark.parametrize("peer", ["nestpy", "NumPy"])
@pytest.mark.parametrize("form", FORMS)
def test_value_at_risk(timed, form, peer):
    call = nestpy_var if peer == "nestpy" else lambda: numpy_var(*FORMS[form])
    value, error = timed(f"Sum, VaR, against {form}", peer, call, BUDGET)
    assert abs(value - EXACT_VAR) < 4 * error


@pytest.mark.parametrize("peer", ["nestpy", "NumPy"])
@pytest.mark.parametrize("form", FORMS)
def test_density(timed, form, peer):
    call = nestpy_density if peer == "nestpy" else lambda: numpy_density(FORMS[form][1])
    values, _ = timed(f"Sum, 200-point density, against {form}", peer, call, BUDGET)
    assert np.trapezoid(values, GRID) == pytest.approx(1, abs=0.005)
