"""Every kind of marginal against SciPy and against quadrature."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, special, stats

from nestpy._sums.copulas.base import sums_of_others
from nestpy._sums.marginals import families
from nestpy._sums.marginals.base import normal_tail, score_of
from nestpy._sums.marginals.from_scipy import as_marginal
from nestpy._sums.marginals.general import General
from nestpy._sums.moments import Moments
from nestpy._sums.variates import Variates

COMPILED = {
    "normal": stats.norm(1, 2),
    "lognormal": stats.lognorm(0.8, scale=3),
    "exponential": stats.expon(scale=0.5),
    "gamma": stats.gamma(a=3, scale=2),
    "small gamma": stats.gamma(0.3),
    "large gamma": stats.gamma(1000),
    "chi2": stats.chi2(5),
    "lomax": stats.lomax(1.5, 0, 4),
    "genpareto": stats.genpareto(0.3, scale=2),
    "heavy weibull": stats.weibull_min(0.5, scale=2),
    "light weibull": stats.weibull_min(2.5),
}
SHIFTED = {
    "pareto": stats.pareto(2.5, -1, 3),
    "shifted lognormal": stats.lognorm(s=1, loc=-5),
    "shifted gamma": stats.gamma(2, 7),
}
GENERAL = {
    "t": stats.t(3),
    "uniform": stats.uniform(2, 3),
    "burr": stats.burr12(2, 0.6),
    "no quantile": stats.exponnorm(1.5),
    "no tail": stats.mielke(3, 4),
}
EVERY = COMPILED | SHIFTED | GENERAL
repeatable = settings(derandomize=True, deadline=None, max_examples=60, database=None)


@pytest.mark.parametrize("name", COMPILED)
def test_compiled_families_match_scipy_far_into_both_tails(name):
    law = COMPILED[name]
    marginal = as_marginal(law, "marginal")
    assert not isinstance(marginal, General)
    p = np.geomspace(1e-60, 0.5, 150)
    x = np.append(law.ppf(p), law.isf(p))
    quantiles = np.append(marginal.quantile(p, False), marginal.quantile(p, True))
    np.testing.assert_allclose(quantiles, x, rtol=1e-10)
    np.testing.assert_allclose(marginal.tail(x, True), law.sf(x), rtol=1e-11)
    np.testing.assert_allclose(marginal.tail(x, False), law.cdf(x), rtol=1e-11)
    np.testing.assert_allclose(marginal.density(x), law.pdf(x), rtol=1e-11)


@pytest.mark.parametrize("name", EVERY)
def test_stop_loss_is_the_integral_of_the_tail(name):
    law = EVERY[name]
    marginal = as_marginal(law, "marginal")
    x = law.isf([0.9, 0.3, 1e-3])
    exact = integrate.tanhsinh(lambda y, x: (y - x) * law.pdf(y), x, law.support()[1], args=(x,))
    np.testing.assert_allclose(marginal.stop_loss(x), exact.integral, rtol=2e-6)
    far_below = np.array([-1e5])
    assert marginal.stop_loss(far_below)[0] - 1e5 == pytest.approx(law.mean(), abs=1e-5)


@pytest.mark.parametrize("name", EVERY)
def test_draws_follow_the_law(name):
    draws = as_marginal(EVERY[name], "marginal").draw(Variates(1, 0), (3, 3001))
    assert stats.kstest(draws.ravel(), EVERY[name].cdf).pvalue > 1e-3


@pytest.mark.parametrize("name", COMPILED | SHIFTED)
def test_values_far_outside_the_bulk_are_limits(name):
    marginal = as_marginal(EVERY[name], "marginal")
    x = np.array([-1e250, 1e250])
    assert marginal.tail(x, True).tolist() == [1, 0]
    assert marginal.tail(x, False).tolist() == [0, 1]
    assert marginal.density(x).tolist() == [0, 0]


def test_a_missing_tail_comes_from_the_density_not_from_one_minus_the_cdf():
    k, s, x = 3, 4, np.array([1e3, 1e5])
    exact = -np.expm1(-k / s * np.log1p(x**-s))
    tail = as_marginal(stats.mielke(k, s), "marginal").tail(x, True)
    np.testing.assert_allclose(tail, exact, rtol=1e-6)


def test_stop_loss_crosses_a_gap_in_the_support():
    law = stats.Mixture(
        [stats.Uniform(a=0, b=1), stats.Uniform(a=100, b=101)], weights=[0.99, 0.01]
    )
    value = as_marginal(law, "marginal").stop_loss(np.array([0.5, 50.0]))
    np.testing.assert_allclose(value, [0.99 / 8 + 1, 0.505], rtol=1e-5)


@pytest.mark.parametrize(
    ("law", "heavy", "index"),
    [
        (stats.t(2), (True, True), 0.5),
        (stats.cauchy(), (True, True), 1),
        (stats.levy_l(), (True, False), 0),
        (stats.logistic(), (False, False), 0),
        (stats.invgauss(1), (False, False), 0),
        (stats.beta(2, 3), (False, False), 0),
    ],
)
def test_tail_weight_is_read_from_the_quantiles(law, heavy, index):
    marginal = as_marginal(law, "marginal")
    assert (marginal.is_heavy(False), marginal.is_heavy(True)) == heavy
    assert marginal.tail_index == pytest.approx(index, abs=2e-3)


@repeatable
@given(st.floats(-37, 37))
def test_normal_tail(z):
    assert normal_tail(z) == pytest.approx(special.ndtr(-z), rel=5e-13, abs=0)


@repeatable
@given(st.floats(-300, 0))
def test_normal_score(power):
    p = np.array([10**power, 1 - 10**power, 0])
    np.testing.assert_allclose(score_of(p, False), special.ndtri(p), rtol=1e-13, atol=1e-15)


@pytest.mark.parametrize("name", EVERY)
def test_tabulated_quantiles_keep_their_probabilities(name):
    z = np.random.default_rng(0).uniform(0, 6.5, 300)
    marginal = as_marginal(EVERY[name], "marginal")
    tail = marginal.tail(marginal.from_score(z), True)
    np.testing.assert_allclose(tail, special.ndtr(-z), rtol=1e-5 if name == "uniform" else 3e-7)


@repeatable
@given(st.floats(0.01, 300), st.floats(-3, 30))
def test_gamma_tails_on_both_sides_of_the_switch(shape, distance):
    x = np.array([max(shape + distance * shape**0.5, 1e-3), shape + 3, shape + 3.001])
    gamma = families.Gamma(shape, 0.0, 1.0)
    np.testing.assert_allclose(gamma.tail(x, True), special.gammaincc(shape, x), rtol=1e-10)
    np.testing.assert_allclose(gamma.tail(x, False), special.gammainc(shape, x), rtol=1e-10)


@repeatable
@given(st.lists(st.integers(1, 40), min_size=2, max_size=5), st.sampled_from([1e-200, 1.0, 1e200]))
def test_pooled_moments_are_those_of_the_whole(sizes, unit):
    values = np.random.default_rng(sizes).exponential(size=sum(sizes))
    pieces = np.split(values * unit, np.cumsum(sizes)[:-1])
    pooled = Moments.pool(Moments.of([piece]) for piece in pieces)
    assert pooled.mean[0] / unit == pytest.approx(values.mean())
    assert pooled.standard_error[0] / unit == pytest.approx(stats.sem(values))
    assert pooled.third[0] == pytest.approx(stats.moment(values / values.mean(), 3), abs=1e-12)


def test_a_huge_term_does_not_swallow_the_others():
    assert sums_of_others(np.array([[1.0], [1e30], [2.0]]))[1, 0] == 3
