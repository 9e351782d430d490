"""Copulas against their formulas, and their conditional laws against crude sampling."""

import numpy as np
import pytest
from harness import ask
from scipy import integrate, stats

import nestpy
from nestpy.copulas import Clayton, Gaussian, Gumbel, Independence
from nestpy.methods import Conditional

COPULAS = [
    Independence(),
    Gaussian(0.5),
    Gaussian(-0.4),
    Gaussian([[1, 0.7, 0], [0.7, 1, -0.5], [0, -0.5, 1]]),
    Clayton(2.0),
    Clayton(2.0, survival=True),
    Gumbel(1.8),
    Gumbel(1.8, survival=True),
]
MARGINALS = [stats.lognorm(0.5), stats.gamma(3, scale=0.5), stats.weibull_min(2)]
OPTIONS = {"budget": 20_000, "rng": 1, "workers": 1}
every_copula = pytest.mark.parametrize("copula", COPULAS, ids=repr)


def assert_agree(first, second):
    error = np.hypot(first.standard_error, second.standard_error)
    assert np.all(np.abs(first.value - second.value) < 4.5 * error)


@every_copula
def test_the_sampler_has_uniform_margins_and_the_right_tau(copula):
    batches = copula.sample(20_000, 3, rng=1).reshape(20, -1, 3)
    for i, j in [(0, 1), (1, 2)]:
        assert stats.kstest(batches[..., j].ravel(), "uniform").pvalue > 1e-4
        taus = [stats.kendalltau(u[:, i], u[:, j]).statistic for u in batches]
        exact = np.broadcast_to(copula.kendall_tau, (3, 3))[i, j]
        assert abs(np.mean(taus) - exact) < 5 * stats.sem(taus)


@pytest.mark.parametrize("survival", [False, True])
@pytest.mark.parametrize(
    ("kind", "formula"),
    [
        (Clayton, lambda u: (np.sum(u**-2.0) - 2) ** -0.5),
        (Gumbel, lambda u: np.exp(-np.sqrt(np.sum(np.log(u) ** 2)))),
    ],
)
def test_the_sampler_follows_the_formula(kind, formula, survival):
    u = kind(2.0, survival=survival).sample(50_000, 3, rng=2)
    for corner in np.array([[0.1, 0.2, 0.15], [0.9, 0.8, 0.95]]):
        inside = np.all((1 - u if survival else u) <= corner, axis=1)
        assert stats.binomtest(inside.sum(), len(u), formula(corner)).pvalue > 1e-4


@every_copula
@pytest.mark.parametrize("averaged", [False, True])
def test_the_density_integrates_to_one_and_to_the_distribution_function(copula, averaged):
    total, x = nestpy.Sum(MARGINALS, copula=copula), np.geomspace(0.02, 40, 1501)
    options = OPTIONS | {"budget": 400, "method": Conditional(averaged)}
    area = integrate.cumulative_simpson(nestpy.density(total, x, **options).value, x=x, initial=0)
    # The same replications give both curves, so only the quadrature separates them.
    np.testing.assert_allclose(area[::50], nestpy.cdf(total, x[::50], **options).value, atol=2e-3)
    assert area[-1] == pytest.approx(1, abs=2e-3)


@every_copula
@pytest.mark.parametrize("averaged", [False, True])
def test_conditioning_agrees_with_crude_sampling(copula, averaged):
    total, x = nestpy.Sum(MARGINALS, copula=copula), np.array([2.0, 3.0, 4.5, 6.5])
    u = copula.sample(100_000, 3, rng=3)
    sums = sum(law.ppf(column) for law, column in zip(MARGINALS, u.T, strict=True))
    options = OPTIONS | {"method": Conditional(averaged)}
    for tail, events in [("lower", sums[:, None] <= x), ("upper", sums[:, None] > x)]:
        curve = nestpy.cdf(total, x, tail=tail, **options)
        error = np.hypot(curve.standard_error, stats.sem(events))
        assert np.all(np.abs(curve.value - events.mean(axis=0)) < 4.5 * error)
    for question in ("value_at_risk", "expected_shortfall"):
        crude = ask(question, total, 0.95, method="crude", rng=4)
        assert_agree(ask(question, total, 0.95, **options), crude)


@pytest.mark.parametrize("copula", [Gaussian(0.6), Clayton(1.0), Gumbel(1.5)], ids=repr)
def test_the_shortfall_by_quadrature_holds_for_a_power_tail(copula):
    total = nestpy.Sum(stats.lomax(3.5), 2, copula=copula)
    crude = ask("expected_shortfall", total, 0.9, method="crude", budget=400_000, rng=5)
    assert_agree(ask("expected_shortfall", total, 0.9, rng=6), crude)


def limits(gaussian, clayton, gumbel):
    forms = [(Clayton, clayton), (Gumbel, gumbel)]
    copulas = [kind(theta, survival=s) for kind, theta in forms for s in (False, True)]
    return pytest.mark.parametrize("copula", [Gaussian(gaussian), *copulas], ids=repr)


@limits(1e-12, 1e-12, 1 + 1e-12)
def test_near_independence(copula):
    total, law = nestpy.Sum(stats.expon(), 4, copula=copula), stats.gamma(4)
    curve = nestpy.density(total, [1.0, 4.0, 9.0], **OPTIONS)
    assert np.all(np.abs(curve.value - law.pdf(curve.x)) < 4.5 * curve.standard_error)
    var = nestpy.value_at_risk(total, 0.99, **OPTIONS)
    assert abs(var.value - law.ppf(0.99)) < 4.5 * var.standard_error < 0.5


@limits(1 - 1e-12, 1e8, 1e8)
@pytest.mark.parametrize("method", [None, "conditional"])
def test_near_comonotonicity(copula, method):
    total = nestpy.Sum(stats.expon(), 4, copula=copula)
    for question, exact in [("value_at_risk", 0), ("expected_shortfall", 4)]:
        estimate = ask(question, total, 0.95, method=method, **OPTIONS)
        assert abs(estimate.value - exact - 4 * np.log(20)) < 4.5 * estimate.standard_error < 1


def test_a_correlation_of_one_or_minus_one():
    laws = [stats.norm(0, 3), stats.norm()]
    for correlation, spread in [(1, 4), (-1, 2), (np.ones((2, 2)), 4)]:
        total = nestpy.Sum(laws, copula=Gaussian(correlation))
        var = nestpy.value_at_risk(total, 0.9, **OPTIONS)
        assert abs(var.value - stats.norm(0, spread).ppf(0.9)) < 4.5 * var.standard_error
        with pytest.raises(ValueError, match=r"singular.*Crude"):
            nestpy.density(total, [0.0])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Clayton(-0.5), "at least 0"),
        (lambda: Gumbel(0.5), "at least 1"),
        (lambda: Gumbel(np.nan), "finite"),
        (lambda: Clayton(1, survival="yes"), "True or False"),
        (lambda: Gaussian(1.2), "between -1 and 1"),
        (lambda: Gaussian(np.nan), "between -1 and 1"),
        (lambda: Gaussian("high"), "number or a square matrix"),
        (lambda: Gaussian([0.1, 0.2]), "square matrix"),
        (lambda: Gaussian([[1, 0.5], [0.4, 1]]), r"symmetric.*\[0, 1\]"),
        (lambda: Gaussian([[0.5, 0], [0, 1]]), "diagonal"),
        (lambda: Gaussian([[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]]), "eigenvalue is -0.8"),
        (lambda: nestpy.Sum(stats.norm(), 3, copula=Gaussian(np.eye(2))), "3 terms"),
        (lambda: nestpy.Sum(stats.norm(), 3, copula=Gaussian(-0.6)), "at least -0.5"),
        (lambda: nestpy.Sum(stats.norm(), 3, copula="clayton"), "nestpy.copulas"),
    ],
)
def test_bad_parameters(make, message):
    with pytest.raises((TypeError, ValueError), match=message):
        make()
