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


def nestpy_var(method="conditional", budget=BUDGET):
    estimate = nestpy.value_at_risk(TOTAL, LEVEL, budget=budget, method=method, rng=1, workers=1)
    return estimate.value, estimate.standard_error


def nestpy_density():
    curve = nestpy.density(TOTAL, GRID, budget=BUDGET, rng=1, workers=1)
    return curve.value, curve.standard_error


@pytest.mark.benchmark(group="sum: VaR with its error")
@pytest.mark.parametrize(
    "call",
    [(nestpy_var,), (numpy_var, LAW.sf, LAW.pdf), (numpy_var, by_hand_tail, by_hand_density)],
    ids=["nestpy", "scipy.stats", "formulas by hand"],
)
def test_value_at_risk(benchmark, call):
    value, error = benchmark.pedantic(call[0], call[1:], rounds=30, warmup_rounds=1)
    assert abs(value - EXACT_VAR) < 4 * error


@pytest.mark.benchmark(group="sum: density at 200 points with its errors")
@pytest.mark.parametrize(
    "call",
    [(nestpy_density,), (numpy_density, LAW.pdf), (numpy_density, by_hand_density)],
    ids=["nestpy", "scipy.stats", "formulas by hand"],
)
def test_density(benchmark, call):
    values, _ = benchmark.pedantic(call[0], call[1:], rounds=7, warmup_rounds=1)
    assert np.trapezoid(values, GRID) == pytest.approx(1, abs=0.005)


@pytest.mark.benchmark(group="sum: by budget")
@pytest.mark.parametrize("budget", [100_000, 1_000_000, 10_000_000])
@pytest.mark.parametrize("method", ["crude", "conditional", "asmussenkroese"])
def test_scaling(benchmark, method, budget):
    value, error = benchmark.pedantic(nestpy_var, (method, budget), rounds=3, warmup_rounds=1)
    assert abs(value - EXACT_VAR) < 4 * error + 5e-4
