"""Pricing cases that trip up other libraries."""

import dataclasses
import math

import numpy as np
import pytest
from books import BARRIER_TYPES, one_asset
from scipy import stats

import nestpy
from nestpy import GBM, Heston, Market, Portfolio, Position
from nestpy.instruments import (
    Asian,
    Barrier,
    Basket,
    BestOf,
    Digital,
    European,
    Forward,
    Lookback,
    PathPayoff,
    Stock,
    WorstOf,
)

ASSET, RATE = GBM(100, 0.25), 0.05
BOTH_WAYS = pytest.mark.parametrize("pricing", ["auto", "simulate"])


def value_today(option, asset=ASSET, rate=RATE):
    return one_asset(option, asset, rate, 0.1).present_value


def value_after(move, option, horizon, asset=ASSET, rate=RATE, inner=2, **options):
    """The value at the horizon, cashflows included, when the log price moves in a line."""
    held, market = [Position(option, mark=0)], Market(rate, {"A": asset})
    book = Portfolio(held, market, horizon, returns=[move], discount=False, **options)
    losses = nestpy.simulate(book, inner=inner, rng=1, workers=1)
    return pytest.approx(-losses.mean[0], abs=4 * math.sqrt(losses.variance[0] / inner) + 1e-8)


def payoffs_on(path, maturity):
    """Each instrument, and what it pays on a rising path given as a function of time."""
    end, mean = path(maturity), np.mean([path(maturity * k / 4) for k in range(1, 5)])
    return [
        (Forward("A", 120, maturity), end - 120),
        (European("A", "call", 101, maturity), end - 101),
        (European("A", "put", 101, maturity), 0),
        (Digital("A", "call", 101, maturity, payout=3), 3),
        (Barrier("A", "call", 100, maturity, 150, "up-and-out", rebate=2), end - 100),
        (Barrier("A", "call", 100, maturity, 101, "up-and-in", rebate=2), end - 100),
        (Barrier("A", "call", 100, maturity, 99, "down-and-in", rebate=2), 2),
        (Asian("A", "call", 100, maturity, 4), mean - 100),
        (Lookback("A", "call", maturity=maturity), end - 100),
        (Lookback("A", "call", 90, maturity=maturity), end - 90),
        (Lookback("A", "put", maturity=maturity, extreme=130), 130 - end),
        *((kind(["A"], "call", 1, maturity), end / 100 - 1) for kind in (Basket, WorstOf, BestOf)),
        (PathPayoff("A", lambda prices: prices[:, 1] - prices[:, 0], [0, maturity]), end - 100),
    ]


@BOTH_WAYS
@pytest.mark.parametrize("maturity", [0.2, 0.5])
def test_a_payoff_by_the_horizon_is_accrued_to_it(maturity, pricing):
    for option, payoff in payoffs_on(lambda time: 100 * 1.1 ** (time / 0.5), maturity):
        accrued = payoff * math.exp(RATE * (0.5 - maturity))
        assert accrued == value_after(0.1, option, 0.5, pricing=pricing), option


def test_a_payoff_today_is_cash():
    book = one_asset(European("A", "call", 90, 0), ASSET, RATE, 0.5)
    assert book.present_value == pytest.approx(10)
    assert nestpy.simulate(book, scenarios=5, inner=1).mean == pytest.approx(0, abs=1e-12)


@BOTH_WAYS
@pytest.mark.parametrize("asset", [GBM(100, 0), GBM(100, 1e-9), Heston(100, 0, 1, 0, 0, -0.5)])
def test_zero_volatility_gives_the_discounted_forward_payoff(asset, pricing):
    cases = payoffs_on(lambda time: 100 * math.exp(RATE * time), 1.0)
    if isinstance(asset, GBM):
        # The rebate is paid when the forward reaches 102. Accrued, it grows as the forward does.
        cases += [(Barrier("A", "call", 90, 1, 102, "up-and-out", 2), 2 * math.exp(RATE) / 1.02)]
    for option, payoff in cases:
        assert value_today(option, asset) == pytest.approx(payoff * math.exp(-RATE), abs=1e-6)
        later = value_after(math.expm1(RATE * 0.3), option, 0.3, asset, pricing=pricing)
        assert later.expected == pytest.approx(payoff * math.exp(-RATE * 0.7), abs=1e-6), option


@pytest.mark.parametrize(
    ("rate", "dividend"), [(0, 0), (0.03, 0.03), (-0.01, 0), (-0.002, -0.002), (0.25**2 / 2, 0)]
)
def test_prices_are_continuous_in_the_rate(rate, dividend):
    asset = GBM(100, 0.25, dividend=dividend)
    options = [Lookback("A", k, s, maturity=1) for k in ("call", "put") for s in (None, 105)]
    options += [Barrier("A", "put", 105, 1, 120 if "up" in k else 80, k, 5) for k in BARRIER_TYPES]
    for option in (*options, European("A", "put", 100, 1)):
        below, at, above = (value_today(option, asset, rate + step) for step in (-1e-7, 0, 1e-7))
        assert at > 0
        assert (below, above) == pytest.approx((at, at), abs=1e-4), option
        simulated = value_after(0, option, 1e-9, asset, rate, inner=20_000, pricing="simulate")
        assert at == simulated, option


def test_a_rebate_with_no_real_closed_form_is_simulated():
    # Here drift^2 + 2 rate volatility^2 is negative. A put struck at zero leaves only the rebate.
    asset, rate = GBM(100, 0.2, dividend=-0.07), -0.05
    book = one_asset(Barrier("A", "put", 0, 1, 110, "up-and-out", rebate=1), asset, rate, 0.1)
    first_passage = stats.levy(scale=(math.log(1.1) / 0.2) ** 2)
    truth = first_passage.expect(lambda time: math.exp(-rate * time), lb=0, ub=1)
    assert book.present_value == pytest.approx(truth, abs=4 * book.present_value_error)


@pytest.mark.parametrize(
    "crossed", [{"barrier": 100}, {"barrier": 95}, {"barrier": 120, "crossed": True}]
)
def test_a_barrier_crossed_today(crossed):
    out, knock_in = (
        Barrier("A", "call", 90, 1, barrier_type=kind, rebate=3, **crossed)
        for kind in ("up-and-out", "up-and-in")
    )
    assert value_today(out) == pytest.approx(3)
    assert 3 * math.exp(RATE * 0.5) == value_after(-0.2, out, 0.5)
    assert value_today(knock_in) == pytest.approx(value_today(European("A", "call", 90, 1)))


@BOTH_WAYS
def test_a_barrier_crossed_before_the_horizon(pricing):
    out = Barrier("A", "call", 90, 1, 110, "up-and-out", rebate=3)
    # The price reaches 110 halfway to 121.
    assert 3 * math.exp(RATE * 0.25) == value_after(0.21, out, 0.5, pricing=pricing)
    knock_in = dataclasses.replace(out, barrier_type="up-and-in")
    vanilla = value_today(European("A", "call", 90, 0.5), GBM(121, 0.25))
    assert vanilla == value_after(0.21, knock_in, 0.5, inner=20_000, pricing=pricing)


@BOTH_WAYS
def test_a_barrier_crossed_and_left_again_stays_crossed(pricing):
    # With no drift in the log price, half of the paths that cross end back below the barrier.
    option = Barrier("A", "call", 0, 1, 110, "up-and-out")
    book = one_asset(option, GBM(100, 0.2, drift=0.02), RATE, 0.5, pricing=pricing)
    losses = nestpy.simulate(book, scenarios=20_000, inner=64, rng=1, workers=1).mean
    dead = int(np.sum(losses == book.present_value))
    assert stats.binomtest(dead, 20_000, 2 * stats.norm.sf(math.log(1.1) / 0.02**0.5)).pvalue > 1e-4


@BOTH_WAYS
def test_fixings_before_today_and_before_the_horizon_carry_over(pricing):
    # The fixed part alone is above the strike, so the call is a forward on the mean.
    option = Asian("A", "call", 50, 1, 4, past_fixings=2, past_average=80)
    total = 2 * 80 + 110 + 121 + 121 * (math.exp(RATE * 0.25) + math.exp(RATE * 0.5))
    truth = (total / 6 - 50) * math.exp(-RATE * 0.5)
    assert truth == value_after(0.21, option, 0.5, inner=20_000, pricing=pricing)
    all_fixed = Asian("A", "put", 100, 1, 0, past_fixings=3, past_average=80)
    assert value_today(all_fixed) == pytest.approx(20 * math.exp(-RATE))


@BOTH_WAYS
def test_an_extreme_before_today_or_before_the_horizon_carries_over(pricing):
    for extreme, move, highest in ((130, 0.1, 130), (105, 0.1, 110), (None, -0.2, 100)):
        option, asset = (
            Lookback("A", "put", maturity=1, extreme=extreme),
            GBM(100 + 100 * move, 0.25),
        )
        truth = value_today(
            Lookback("A", "put", maturity=0.5, extreme=max(highest, asset.spot)), asset
        )
        assert truth == value_after(move, option, 0.5, inner=20_000, pricing=pricing)


def test_a_correlation_of_one_or_minus_one():
    twins = Market(RATE, {"A": ASSET, "B": ASSET}, 1)
    hedged = Portfolio([Position(Stock("A")), Position(Stock("B"), -1)], twins, 0.5)
    assert nestpy.simulate(hedged, scenarios=99, inner=1).mean == pytest.approx(0, abs=1e-10)
    worst = Portfolio([Position(WorstOf(["A", "B"], "put", 1, 1), 100)], twins, 0.5)
    vanilla = value_today(European("A", "put", 100, 1))
    assert worst.present_value == pytest.approx(vanilla, abs=4 * worst.present_value_error)
    product = PathPayoff(["A", "B"], lambda prices: prices[:, 0].prod(axis=1), [1])
    opposed = Portfolio([Position(product)], dataclasses.replace(twins, correlation=-1), 0.5)
    assert opposed.present_value == pytest.approx(1e4 * math.exp(RATE - 0.25**2))


@pytest.mark.parametrize(
    ("correlation", "message"),
    [
        (-0.9, "smallest eigenvalue is -0.8"),
        ([[1, 0.5, 0], [0.4, 1, 0], [0, 0, 1]], r"symmetric, but entry \[0, 1\] \(A, B\)"),
        ([[1, 0, 0], [0, 0.04, 0], [0, 0, 1]], r"1 on the diagonal, but entry \[1, 1\]"),
        (50, "from -1 to 1"),
    ],
)
def test_a_bad_correlation_is_named(correlation, message):
    with pytest.raises(ValueError, match=message):
        Market(RATE, dict.fromkeys("ABC", ASSET), correlation)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: GBM(100, 20), "volatility is 20.*write 0.2"),
        (lambda: GBM(100, 0.2, drift=7), "drift is 7.*write 0.07"),
        (lambda: Market(4, {"A": ASSET}), "rate is 4.*write 0.04"),
        (lambda: European("A", "call", 100, 180), "divide days by 365"),
        (lambda: value_today(Stock("a")), r"positions\[0\].*did you mean 'A'"),
        (lambda: value_today(WorstOf(["A"], "put", 90, 1)), "write 0.9"),
        (lambda: value_today(Lookback("A", "put", maturity=1, extreme=90)), "is the maximum"),
        (lambda: one_asset(Stock("A"), ASSET, RATE, 0), "horizon must be positive"),
        (lambda: one_asset(Stock("A"), ASSET, RATE, 1, pricing="exact"), "pricing must be one of"),
    ],
)
def test_a_slip_is_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_a_horizon_in_days_is_doubted():
    with pytest.warns(nestpy.AccuracyWarning, match="10 / 252"):
        one_asset(Stock("A"), ASSET, RATE, 10)
