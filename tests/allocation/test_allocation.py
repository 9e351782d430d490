import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, optimize, stats

from nestpy import allocation
from nestpy.allocation import Constants
from nestpy.examples import GaussianPortfolio

BOOK = GaussianPortfolio()
U = BOOK.value_at_risk(0.99)
LOSS = stats.norm(scale=BOOK.loss_sd)
CONSTANTS = allocation.loss_probability_constants(0.01, BOOK.theta(U))
BP = 1e-4


def noisy_loss(inner):
    return stats.norm(scale=math.sqrt(1.09 + 1 / inner))


def test_theta():
    assert BOOK.theta(U) == pytest.approx(0.02844136, abs=5e-9)


def test_exact_uniform():
    error = BOOK.uniform_error(U, [2, 8, 32])
    assert error.bias / BP == pytest.approx([170.43, 37.82, 9.039], rel=1.5e-4)
    assert error.sd[2] == pytest.approx(0.104, abs=5e-4)


def test_exact_jackknife():
    error = BOOK.jackknife_error(U, [6, 8, 32, 32], sections=[2, 2, 2, 32])
    assert error.bias / BP == pytest.approx([-6.196, -3.819, -0.289, -0.152], abs=5e-4)
    assert error.sd == pytest.approx([0.1690, 0.1575, 0.1259, 0.4819], abs=5e-5)


def test_exact_dynamic():
    error = BOOK.dynamic_error(U, inner=32, first=1, bandwidth=BOOK.loss_sd)
    assert error.bias / BP == pytest.approx(-0.397, abs=5e-4)
    assert error.mean_inner == pytest.approx(6.241, abs=5e-4)


@pytest.mark.parametrize(
    ("error", "budget", "inner", "rmse"),
    [
        (BOOK.uniform_error, 2**16, 22.58, 23.47),
        (BOOK.jackknife_error, 2**16, 6.02, 17.32),
        (BOOK.uniform_error, 2**10, 6.003, None),
    ],
)
def test_exact_optimum(error, budget, inner, rmse):
    best = optimize.minimize_scalar(lambda n: error(U, n).rmse(budget), bounds=(2, 60))
    assert best.x == pytest.approx(inner, rel=8e-4)
    assert rmse is None or best.fun / BP == pytest.approx(rmse, abs=5e-3)


def test_cube_root_rule():
    budget = np.array([2**16, 2**10])
    best = allocation.optimum(CONSTANTS, budget)
    assert best.inner == pytest.approx([22.04, 5.511], rel=2e-4)
    assert best.mse == pytest.approx(3 * (BOOK.theta(U) * 0.0099 / (2 * budget)) ** (2 / 3))


def test_value_at_risk_constants_match_the_exact_quantile():
    constants = allocation.value_at_risk_constants(0.99, BOOK.theta(U), LOSS.pdf(U))
    assert constants.bias == pytest.approx(1e5 * (noisy_loss(1e5).ppf(0.99) - U), rel=1e-4)
    assert allocation.optimum(constants, 2**16).inner == pytest.approx(22.04, abs=5e-3)


def test_tail_expectation_bias_matches_quadrature():
    def tail(loss):
        return integrate.quad(lambda y: y * loss.pdf(y), U, 20, epsabs=1e-14)[0]

    constants = allocation.tail_expectation_constants(U, BOOK.theta(U), LOSS.pdf(U), 1, 1)
    assert constants.bias == pytest.approx(1e4 * (tail(noisy_loss(1e4)) - tail(LOSS)), rel=1e-3)


def test_shortfall_bias_has_the_factor_that_the_paper_drops():
    constants = allocation.expected_shortfall_constants(0.99, LOSS.pdf(U), 1, 1)
    exact = BOOK.expected_shortfall(0.99) * (noisy_loss(32).std() / LOSS.std() - 1)
    assert exact == pytest.approx(0.03961, abs=5e-6)
    assert allocation.asymptotic_error(constants, 32, 1).bias == pytest.approx(0.03989, abs=5e-6)


@settings(derandomize=True, deadline=None, max_examples=300)
@given(
    bias=st.floats(-4, 4).map(lambda x: 10**x),
    budget=st.integers(400, 30_000),
    inner_cost=st.sampled_from([0.5, 1, 3]),
    outer_cost=st.sampled_from([0, 1, 17.5, 380]),
    order=st.sampled_from([1, 1.5, 2]),
    sections=st.integers(1, 4),
)
def test_whole_optimum_equals_brute_force(bias, budget, inner_cost, outer_cost, order, sections):
    best = allocation.whole_optimum(
        Constants(bias, 1),
        budget,
        inner_cost=inner_cost,
        outer_cost=outer_cost,
        bias_order=order,
        sections=sections,
    )
    inner = np.arange(sections, (budget - outer_cost) // inner_cost + 1, sections)
    errors = (bias / inner**order) ** 2 + 1 / (budget // (inner * inner_cost + outer_cost))
    assert best.mse == pytest.approx(errors.min(), rel=1e-12)
    assert best.inner % sections == 0
    assert best.outer * (best.inner * inner_cost + outer_cost) <= budget


def test_jackknife_optimum_in_both_orders():
    constants, budget = Constants(0.03, 0.02), np.array([1e6, 1e26])
    printed = allocation.jackknife_optimum(constants, budget, inner_cost=2, bias_order=1.5)
    assert printed.inner == pytest.approx((3 * 0.03**2 * budget / (0.02 * 2)) ** 0.25)
    assert printed.mse[0] == pytest.approx(4 * 0.03**0.5 * (0.02 * 2 / 3e6) ** 0.75)
    smooth = allocation.jackknife_optimum(constants, budget).inner
    assert smooth[1] / smooth[0] == pytest.approx(1e4)


def test_position_shares_minimise_bias_times_cost():
    contributions, costs = np.array([3.0, 0.2, 1.0]), np.array([1.0, 5.0, 0.5])
    best = allocation.position_shares(contributions, costs)
    others = np.random.default_rng(0).dirichlet(np.ones(3), 20_000)
    least = ((contributions / others).sum(1) * (others @ costs)).min()
    assert 0.999 * least < best.bias * best.cost <= least


def test_position_shares_of_zero_and_negative_contributions():
    shares = allocation.position_shares([[4, -1, 0], [0, 0, 0]]).shares
    assert shares == pytest.approx(np.array([[2, 1, 0.01], [1, 1, 1]]) / [[3.01], [3]])


@pytest.mark.parametrize("power", [1, 2.5, 4])
def test_large_portfolio_optimum_is_the_printed_formula(power):
    positions = np.array([2.0, 100, 10_000])
    best = allocation.large_portfolio_optimum(
        Constants(3, 0.0099), 500 * positions**power, positions, outer_cost=7
    )
    printed = (2 * 9 * 500 / 0.0099) ** (1 / 3) * positions ** (power / 3 - 1)
    assert best.inner == pytest.approx(np.maximum(1, printed))


def test_shared_paths_break_even_at_the_printed_saving():
    break_even = 1 - 1 / (1 + 0.3 * 19)
    assert allocation.prefer_shared_paths(break_even + 1e-6, 0.3, 20)
    assert not allocation.prefer_shared_paths(break_even - 1e-6, 0.3, 20)
    assert allocation.prefer_shared_paths(0, [-1, 1], 2).preferred.tolist() == [True, False]


def test_appendix_b():
    assert allocation.normal_bound(30, 10, 2, 1).total == pytest.approx(3.872e-6, abs=5e-10)
    stopped = (30 - BOOK.dynamic_error(U, 30, 10, 2).mean_inner) / 20
    assert stopped == pytest.approx(0.6529, abs=5e-5)


def test_hoeffding_bound_holds_for_coin_flips():
    bound = allocation.hoeffding_bound(inner=60, first=20, bandwidth=0.4, noise_range=2)
    assert bound.beyond == pytest.approx(math.exp(-2 * 20 * 0.16 / 4))
    assert bound.within == pytest.approx(math.exp(-2 * 60 * 0.16 / 9 / (2 / 3 * 4)))
    assert stats.binom.cdf(6, 20, 0.5) < bound.beyond


@pytest.mark.parametrize("noise_range", [None, 3.0])
def test_cheapest_rule_beats_a_grid(noise_range):
    def bound(first, bandwidth):
        if noise_range is None:
            return allocation.normal_bound(30, first, bandwidth, 1).total
        return allocation.hoeffding_bound(30, first, bandwidth, noise_range).total

    rule = allocation.cheapest_stopping_rule(
        30, 1e-4, threshold=U, loss_sd=BOOK.loss_sd, sigma=1, noise_range=noise_range
    )
    assert bound(rule.first, rule.bandwidth) == pytest.approx(1e-4)
    first, bandwidth = np.meshgrid(np.arange(1, 30), np.linspace(0, 8, 2000))
    costs = first + (30 - first) * stats.norm.sf(U - bandwidth, scale=np.sqrt(1.09 + 1 / first))
    least = costs[bound(first, bandwidth) <= 1e-4].min()
    assert least - 0.03 < rule.mean_inner <= least


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: allocation.value_at_risk_constants(99, 1, 1), "level.*0.99"),
        (lambda: allocation.optimum(CONSTANTS, [100, -1]), "budget.*-1"),
        (lambda: allocation.optimum(CONSTANTS, 10, outer_cost=20), "raise it to 21"),
        (lambda: allocation.optimum(Constants(math.nan, 1), 10), "constants.bias"),
        (lambda: allocation.jackknife_optimum(CONSTANTS, 10, bias_order=1), "2 or 1.5"),
        (lambda: allocation.position_shares([]), "each position"),
        (lambda: allocation.prefer_shared_paths(0.1, -0.5, 10), "correlation"),
        (lambda: allocation.normal_bound([30, 5], 10, 1, 1), "less than inner"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()
