"""A book's loss, and the three questions asked of it."""

import math
import pickle

import numpy as np
import pytest
from books import BARRIER_TYPES, five_calls, mixed_book, one_asset, put_book
from harness import NESTED, NESTED_CASES, ask, assert_known_answer, sure_interval
from scipy import stats

import nestpy
from nestcore.book import machine
from nestpy import GBM, Heston, Market, Portfolio, Position
from nestpy._engine.run import Run
from nestpy._portfolio import pilot
from nestpy._sampling.requests import moments
from nestpy._sampling.scenarios import ScenarioStream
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

PUT_AT_99 = {
    "loss_probability": (1.221, 0.00995375),
    "value_at_risk": (0.99, 1.220534),
    "expected_shortfall": (0.99, 1.298791),
}


def assert_near(estimate, truth):
    low, high = sure_interval(estimate)
    assert low <= truth <= high


@pytest.mark.parametrize(
    ("make", "value", "level", "var", "es"),
    [
        (put_book, 1.669120, 0.9, 0.859387, 1.031644),
        (put_book, 1.669120, 0.99, 1.220534, 1.298791),
        (put_book, 1.669120, 0.999, 1.390181, 1.433686),
        (five_calls, 35.528928, 0.95, 15.909332, 18.764023),
        (five_calls, 35.528928, 0.975, 18.180325, 20.574908),
        (five_calls, 35.528928, 0.99, 20.600066, 22.557136),
    ],
)
def test_published_problems(make, value, level, var, es):
    # The put's source does not discount the loss.
    options = {"discount": make is five_calls}
    assert make(**options).present_value == pytest.approx(value, abs=1e-6)
    for question, truth in (("value_at_risk", var), ("expected_shortfall", es)):
        plain = ask(question, make(**options), level, budget=1e6, rng=1)
        assert_near(plain, truth)
        assert plain.standard_error < 3e-3 * truth
        nested = ask(question, make(pricing="simulate", **options), level, budget=2e6, rng=1)
        assert_near(nested, truth)


def test_shared_paths_give_the_same_answer():
    book = five_calls(pricing="simulate", paths="shared")
    assert_near(ask("expected_shortfall", book, 0.95, budget=2e6, rng=2), 18.764023)


@pytest.mark.parametrize(("name", "question"), NESTED_CASES)
def test_every_method_works_on_a_book(name, question):
    argument, truth = PUT_AT_99[question]
    for pricing in ("simulate", "auto"):
        book = put_book(pricing=pricing, discount=False)
        found = ask(question, book, argument, method=NESTED[name].method, budget=1e6, rng=3)
        assert_near(found, truth)
        assert found.inner_samples <= 1e6


def test_a_book_with_nothing_to_simulate_is_steered():
    book = put_book(discount=False)
    runs = [nestpy.value_at_risk(book, 0.99, budget=20_000, rng=k, workers=1) for k in range(60)]
    assert_known_answer(runs, 1.220534)
    plain = nestpy.value_at_risk(
        book, 0.99, budget=20_000, method=nestpy.methods.Uniform(inner=1), rng=0
    )
    assert np.std([run.value for run in runs]) < plain.standard_error / 5


def lookback_spread(prices):
    return prices.max(axis=(1, 2)) - prices[:, -1, 0]


def every_instrument(maturity):
    times = maturity * np.array([0, 0.3, 1])
    for name in "AH":
        yield Stock(name)
        yield Forward(name, 95, maturity)
        yield Asian(name, "put", 101, maturity, 5, past_fixings=2, past_average=104)
        for kind in ("call", "put"):
            yield European(name, kind, 102, maturity)
            yield Digital(name, kind, 102, maturity, payout=10)
            yield Asian(name, kind, 100, maturity, 4)
            yield from (Lookback(name, kind, strike, maturity=maturity) for strike in (None, 103))
        for style, kind in zip(BARRIER_TYPES, ("call", "put", "put", "call"), strict=True):
            yield Barrier(name, kind, 100, maturity, 115 if "up" in style else 88, style, rebate=9)
    for rainbow in (Basket, WorstOf, BestOf):
        yield rainbow(["H", "A"], "call", 0.97, maturity)
    yield PathPayoff(["A", "H"], lookback_spread, times)


@pytest.fixture(scope="module")
def neutral_book():
    """A high rate and a long horizon, so that a cashflow accrued wrongly shows."""
    assets = {"A": GBM(100, 0.3, dividend=0.04), "H": Heston(100, 0.06, 1.5, 0.05, 0.6, -0.7)}
    held = [Position(each) for maturity in (0.15, 0.25, 0.4) for each in every_instrument(maturity)]
    return Portfolio(held, Market(0.3, assets, 0.5), 0.25)


def test_the_mean_loss_is_zero_when_every_drift_is_the_rate(neutral_book):
    losses = nestpy.simulate(neutral_book, scenarios=100_000, inner=1, rng=1, workers=1).mean
    error = math.hypot(stats.sem(losses), neutral_book.present_value_error)
    assert abs(losses.mean()) < 4 * error < 0.01 * neutral_book.present_value


def test_so_is_that_of_each_position(neutral_book):
    today, sampler = neutral_book._valuation(), neutral_book._sampler()
    batch = sampler.scenarios(ScenarioStream(1, 50_000), 0, 50_000)
    values = -np.hstack([sampler.apart(batch.take(slice(k, None, 10)), 1) for k in range(10)])
    errors = np.sqrt(stats.sem(values, axis=1) ** 2 + today.variances)
    assert np.abs((values.mean(axis=1) - today.values) / errors).max() < 4.5


def test_the_outer_stage_has_the_real_world_drifts_and_correlations():
    assets = {"A": GBM(10, 0.2, 0.3, 0.1), "B": GBM(10, 0.4, -0.2), "C": GBM(10, 0.3, 0.1)}
    correlation = np.array([[1, 0.6, -0.3], [0.6, 1, 0.1], [-0.3, 0.1, 1]])
    # Tiny barriers put each asset on a time grid of its own.
    held = [Position(Stock(name), size) for name, size in zip("ABC", (1, -2, 3), strict=True)]
    held += [
        Position(Barrier(n, "put", 9, t, 8, "down-and-in"), 1e-9)
        for n, t in [("A", 0.1), ("B", 0.23)]
    ]
    book = Portfolio(held, Market(0.05, assets, correlation), 0.5, discount=False)
    losses = nestpy.simulate(book, scenarios=400_000, inner=1, rng=1, workers=1).mean
    means = 10 * np.array([1, -2, 3]) * np.exp(0.5 * np.array([0.3, -0.2, 0.1]))
    variance = means @ np.expm1(0.5 * correlation * np.outer(*[[0.2, 0.4, 0.3]] * 2)) @ means
    assert losses.mean() == pytest.approx(20 - means.sum(), abs=4 * stats.sem(losses))
    squares = (losses - losses.mean()) ** 2
    assert squares.mean() == pytest.approx(variance, abs=4 * stats.sem(squares))


def test_historical_returns_are_the_whole_outer_distribution():
    returns = np.linspace(-0.1, 0.098, 100)
    book = one_asset(Stock("A"), GBM(50, 0.2), 0.03, 0.04, 10, returns=returns, discount=False)
    var = nestpy.value_at_risk(book, 0.95)
    assert (var.value, var.standard_error) == (pytest.approx(-500 * returns[5]), 0)
    exact, nested = (
        ask(
            "expected_shortfall", put_book(returns=returns, pricing=pricing), 0.9, budget=1e6, rng=1
        )
        for pricing in ("auto", "simulate")
    )
    assert_near(nested, exact.value)


@pytest.mark.parametrize(
    ("returns", "message"),
    [
        ({"B": [0.1]}, "no column for"),
        ([[0.1, 0.2]], "column for each"),
        ([0.1, -5], "row 1"),
        ([0.1, math.nan], "row 1"),
        ([], "at least 1"),
    ],
)
def test_bad_returns_are_refused(returns, message):
    with pytest.raises(ValueError, match=message):
        put_book(returns=returns)


def test_a_mark_replaces_todays_value_only():
    book = put_book()
    marked = Portfolio([Position(book.positions[0].instrument, mark=2)], book.market, book.horizon)
    plain, shifted = (ask("value_at_risk", b, 0.9, budget=1e4, rng=1) for b in (book, marked))
    assert marked.present_value == 2
    assert shifted.value - plain.value == pytest.approx(2 - book.present_value)


def test_the_error_of_todays_value_is_part_of_the_standard_error():
    # The option is settled by the horizon, and the scenarios are given: no other error is left.
    option, returns = Asian("A", "call", 100, 0.1, 4), np.linspace(-0.2, 0.2, 2001)
    book = one_asset(option, GBM(100, 0.3), 0.03, 0.1, returns=returns)
    losses, error = nestpy.simulate(book, inner=1), book.present_value_error
    assert error > 0
    assert nestpy.value_at_risk(book, 0.9, budget=1e4).standard_error == error
    assert losses.expected_shortfall(0.9).standard_error == error
    threshold = np.quantile(losses.mean, 0.2)
    density = 0.1 / np.ptp(np.quantile(losses.mean, [0.15, 0.25]))
    chance = nestpy.loss_probability(book, threshold, budget=1e4)
    assert chance.standard_error == pytest.approx(density * error, rel=0.1)


def test_a_tolerance_sharpens_todays_value():
    book = one_asset(Asian("A", "call", 100, 0.1, 4), GBM(100, 0.3), 0.03, 0.1, returns=[0, 0.5])
    tolerance = book.present_value_error / 2
    assert nestpy.value_at_risk(book, 0.9, tolerance=tolerance).standard_error <= tolerance


def test_inner_paths_go_where_the_variance_is():
    calls = [Position(European("A", "call", 100, 1), size) for size in (20, 1, 1, 1, 1, 1)]
    book = Portfolio(calls, Market(0.03, {"A": GBM(100, 0.2)}), 0.02, pricing="simulate")
    with Run(book._sampler(), 2048, rng=1, workers=1) as run:
        first, *others = pilot.tune(run, 2048).pairs
    assert others == [1] * 5
    assert 5 <= first <= 25
    # Section 2.4: in proportion to the root of variance over cost.
    assert pilot.share_pairs(np.array([36.0, 4, 4]), np.array([1.0, 1, 4])).tolist() == [4, 1, 1]


@pytest.mark.parametrize("hedged", [True, False])
def test_the_rule_for_shared_paths_matches_their_variance(hedged):
    calls = [European("A", "call", strike, 1) for strike in (90, 95, 100, 105)]
    held = [Position(call, (-1) ** (k * hedged)) for k, call in enumerate(calls)]
    market, work = Market(0.03, {"A": GBM(100, 0.2)}), []
    for paths in ("shared", "independent"):
        book = Portfolio(held, market, 0.02, pricing="simulate", paths=paths)
        noise = nestpy.simulate(book, scenarios=200, inner=200, rng=1, workers=1).variance.mean()
        work.append(noise * book._stages.inner.costs.sum())
    verdict = book.compare_paths(rng=1)
    assert verdict.preferred == hedged
    assert verdict.work_ratio == pytest.approx(work[0] / work[1], rel=0.3)


@pytest.fixture(scope="module")
def small_book():
    return mixed_book(30, 5)


def test_results_depend_on_the_seed_alone(small_book):
    copy = pickle.loads(pickle.dumps(small_book))
    options = {"budget": 20_000, "rng": 1}
    first = ask("value_at_risk", small_book, 0.9, **options)
    assert ask("value_at_risk", copy, 0.9, workers=3, **options) == first
    assert ask("value_at_risk", small_book, 0.9, budget=20_000, rng=2) != first


def test_a_sample_does_not_depend_on_how_it_is_asked_for(small_book):
    lone = put_book(pricing="simulate")
    own = one_asset(PathPayoff(["A"], lookback_spread, [0.05, 0.2]), GBM(1, 0.2), 0, 0.1)
    rng = np.random.default_rng(0)
    for book in (small_book, lone, own):
        sampler = book._sampler_to_calibrate()
        batch, rows = sampler.scenarios(ScenarioStream(1, 3), 0, 3), np.arange(3)
        whole = sampler.draw(batch, rows, 0 * rows, np.full(3, 600)).reshape(3, -1)
        for _ in range(20):
            rows, start = rng.integers(3, size=5), rng.integers(300, size=5)
            count = rng.choice([0, 1, 2, 17, 128, 300], size=5)
            wanted = [whole[r, s : s + n] for r, s, n in zip(rows, start, count, strict=True)]
            assert np.array_equal(sampler.draw(batch, rows, start, count), np.concatenate(wanted))


def test_the_proxy_follows_the_loss(small_book):
    with Run(small_book._sampler(), 2048, rng=1, workers=1) as run:
        sampler = pilot.tune(run, 2048)
    sampler.base = small_book._valuation().total
    batch = sampler.scenarios(ScenarioStream(2, 100), 0, 100)
    means, _ = moments(sampler, batch, 0, 256)
    assert np.std(means - sampler.proxy(batch.values)) < 0.15 * means.std()


def test_a_new_book_compiles_nothing(small_book, neutral_book):
    for book in (small_book, neutral_book, five_calls(pricing="simulate", paths="shared")):
        nestpy.simulate(book, scenarios=3, inner=3, workers=1)
    assert len(machine.run.signatures) == 1


def test_a_payoff_that_changes_is_valued_again():
    terms = {"strike": 100}
    option = PathPayoff("A", lambda prices: prices[:, 0] - terms["strike"], [0.01])
    book = one_asset(option, GBM(100, 0.0), 0.0, 0.1)
    assert book.present_value == pytest.approx(0)
    terms["strike"] = 90
    assert book.present_value == pytest.approx(10)


@pytest.mark.parametrize(
    ("payoff", "message"),
    [
        (lambda prices: prices.sum(), "one number for each path"),
        (lambda prices: np.where(prices[:, 0] > 110, np.nan, 0), "is nan on the path"),
        (lambda prices: np.random.default_rng().random(len(prices)), "no random numbers"),
    ],
)
def test_a_bad_payoff_is_named(payoff, message):
    book = one_asset(PathPayoff("A", payoff, [1]), GBM(100, 0.2), 0.0, 0.1)
    with pytest.raises(ValueError, match=rf"positions\[0\].*{message}"):
        nestpy.value_at_risk(book, 0.9, budget=1e4)
