"""The tables and closed forms of Asmussen, "Conditional Monte Carlo for sums"."""

import numpy as np
import pytest
from harness import ask, assert_known_answer
from scipy import integrate, stats

import nestpy
from nestpy.methods import AsmussenKroese, Conditional, Twisted

# Terms: the exact VaR and ES at 95%, then at 99%, of lognormal(0, 1) sums, by convolution.
LOGNORMAL = {
    5: (17.021, 22.561, 25.507, 32.768),
    10: (28.978, 35.737, 39.415, 47.826),
    25: (60.800, 69.602, 74.547, 84.704),
    50: (109.780, 120.631, 126.880, 138.638),
}
TABLE_2 = {5: (0.2, 0.6), 10: (0.2, 0.7), 25: (0.3, 0.8), 50: (0.4, 1.0)}  # Half-widths.
EXPONENTIALS = nestpy.Sum(stats.expon(), 2)


def lognormals(n):
    return nestpy.Sum(stats.lognorm(1), n)


def variance_ratio(total, x, method, **options):
    """Its mean over ten runs, and the standard error of that."""
    runs = [ask("loss_probability", total, x, method=method, rng=k, **options) for k in range(10)]
    ratios = [run.diagnostics["variance_ratio"] for run in runs]
    return np.mean(ratios), stats.sem(ratios)


@pytest.mark.parametrize("n", LOGNORMAL)
@pytest.mark.parametrize("method", [None, "crude", "conditional"])
def test_var_and_shortfall_of_lognormal_sums(n, method):
    questions = [(q, p) for p in (0.95, 0.99) for q in ("value_at_risk", "expected_shortfall")]
    for (question, level), exact in zip(questions, LOGNORMAL[n], strict=True):
        estimate = ask(question, lognormals(n), level, method=method, rng=n)
        assert abs(estimate.value - exact) < 4 * estimate.standard_error + 5e-4
        assert estimate.standard_error < 0.015 * exact


@pytest.mark.parametrize("n", TABLE_2)
def test_intervals_are_as_narrow_as_table_2(n):
    for level, printed in zip((0.95, 0.99), TABLE_2[n], strict=True):
        options = {"budget": 50_000, "method": "conditional"}
        runs = [ask("value_at_risk", lognormals(n), level, rng=k, **options) for k in range(10)]
        half_width = np.mean([np.diff(run.confidence_interval()) for run in runs]) / 2
        assert round(half_width, 1) <= printed


@pytest.mark.parametrize(
    ("total", "quantiles", "method", "ratios"),
    [
        (lognormals(5), (17.021, 25.507), Conditional(), (0.665, 0.677)),
        (lognormals(5), (17.021, 25.507), Conditional(averaged=True), (0.490, 0.492)),
        (lognormals(10), (28.978, 39.415), Conditional(), (0.769, 0.773)),
        (lognormals(10), (28.978, 39.415), Conditional(averaged=True), (0.641, 0.644)),
        (nestpy.Sum(stats.gamma(3), 10), (39.541, 44.190), Conditional(), (0.649, 0.586)),
        (nestpy.Sum(stats.gamma(3), 10), (39.541, 44.190), Twisted(), (0.122, 0.0324)),
        (nestpy.Sum(stats.gamma(3), 10), (39.541, 44.190), Twisted(True), (0.0486, 0.0106)),
    ],
)
def test_variance_ratios_of_tables_1_and_3(total, quantiles, method, ratios):
    for x, reference in zip(quantiles, ratios, strict=True):
        ratio, error = variance_ratio(total, x, method)
        # The reference is itself a simulation of about this size, given to three digits.
        assert abs(ratio - reference) < 5 * error + 0.005 * reference


@pytest.mark.parametrize(("x", "tail"), [(0.1, "lower"), (2, "upper"), (6, "upper")])
def test_example_3_2(x, tail):
    p = (1 + x) * np.exp(-x)
    exact = (2 * np.exp(-x) - np.exp(-2 * x) - p**2) / (p * (1 - p))
    ratio, error = variance_ratio(EXPONENTIALS, x, Conditional(), tail=tail)
    assert abs(ratio - exact) < 5 * error < 0.1 * exact


@pytest.mark.parametrize("x", [2, 6, 12])
def test_example_6_2(x):
    p = (1 + x) * np.exp(-x)
    square = 4 * (np.exp(-2 * x) * np.expm1(x / 2) + np.exp(-1.5 * x) / 3)
    exact = (square - p**2) / (p * (1 - p))
    ratio, error = variance_ratio(EXPONENTIALS, x, AsmussenKroese())
    assert abs(ratio - exact) < 5 * error < 0.1 * exact


def test_the_shortfall_reports_its_own_variance_ratio():
    # For two standard normals, by quadrature over the simulated one.
    var, law = stats.norm(0, 2**0.5).ppf(0.95), stats.norm()
    mean, square = (stats.norm(-var, 2**0.5).expect(lambda y, k=k: y**k, lb=0) for k in (1, 2))
    smoothed = law.expect(lambda y: (law.pdf(var - y) - (var - y) * law.sf(var - y)) ** 2)
    for method, exact in [("conditional", (smoothed - mean**2) / (square - mean**2)), ("crude", 1)]:
        runs = [
            ask("expected_shortfall", nestpy.Sum(law, 2), 0.95, method=method, rng=k)
            for k in range(10)
        ]
        ratios = [run.diagnostics["variance_ratio"] for run in runs]
        assert abs(np.mean(ratios) - exact) <= 5 * stats.sem(ratios) + 1e-12


@pytest.mark.parametrize("index", [0.8, 1.5, 3])
def test_the_relative_error_of_asmussen_kroese_does_not_grow(index):
    law, errors = stats.pareto(index), []
    for p in (1e-3, 1e-6, 1e-9, 1e-12):
        x = law.isf(p / 10) + 9 * law.median()
        estimate = ask("loss_probability", nestpy.Sum(law, 10), x, method=AsmussenKroese(), rng=1)
        errors.append(estimate.standard_error / estimate.value)
    assert errors == sorted(errors, reverse=True)
    assert errors[0] < 0.01
    assert estimate.value == pytest.approx(1e-12, rel=1e-3, abs=0)


def test_asmussen_kroese_with_different_marginals_against_quadrature():
    first, second, x = stats.lomax(2.5), stats.lognorm(1.2, scale=2), 300.0
    exact = first.sf(x / 2) * second.sf(x / 2)
    for a, b in [(first, second), (second, first)]:
        exact += integrate.tanhsinh(lambda y, a=a, b=b: a.pdf(y) * b.sf(x - y), 0, x / 2).integral
    total = nestpy.Sum([first, second])
    runs = [ask("loss_probability", total, x, budget=10_000, rng=k) for k in range(30)]
    assert runs[0].method == AsmussenKroese()
    assert_known_answer(runs, exact)


def test_the_interval_allows_for_a_second_large_term_that_no_replication_met():
    total, x = nestpy.Sum(stats.levy(), 5), stats.levy(scale=25).isf(1e-6)
    runs = [ask("loss_probability", total, x, budget=5_000, rng=k) for k in range(30)]
    low, high = np.transpose([run.confidence_interval() for run in runs])
    assert np.sum((low < 1e-6) & (high > 1e-6)) >= 25
    assert np.median(high - low) < 1e-10
