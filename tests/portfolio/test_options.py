"""Early exercise, currencies and implied volatility."""

import math
from dataclasses import replace

import numpy as np
import pytest
import QuantLib as ql
from quantlib_prices import DAY_COUNT, TODAY, date, process
from scipy.special import ndtr

import nestpy
from nestpy import FX, GBM, Heston, Market, Portfolio, Position
from nestpy.instruments import American, Asian, Barrier, Basket, Bermudan, European, Forward, Stock
from nestpy.measures import ExpectedShortfall, MeanLoss, ValueAtRisk

EURO = FX(1.08, 0.2, foreign_rate=0.01)
ABROAD = Market(0.06, {"A": GBM(40, 0.3, currency="EUR"), "EUR": EURO, "B": GBM(40, 0.2)}, 0.6)


def value(instrument, market, **terms):
    return Portfolio([Position(instrument, **terms)], market, 0.01).present_value


def assert_near(book, measures, truths, budget=2e5, slack=0.0):
    found = nestpy.estimate(book, measures, budget=budget, rng=1)
    for estimate, truth in zip(found, truths, strict=True):
        assert abs(estimate.value - truth) <= 4 * estimate.standard_error + slack


def quantlib(option, model):
    kind = ql.Option.Call if option.option_type == "call" else ql.Option.Put
    exercise = ql.AmericanExercise(TODAY, date(option.maturity))
    if isinstance(option, Bermudan):
        exercise = ql.BermudanExercise([date(time) for time in option.exercises])
    priced = ql.VanillaOption(ql.PlainVanillaPayoff(kind, option.strike), exercise)
    priced.setPricingEngine(ql.FdBlackScholesVanillaEngine(model, 1500, 500))
    return priced.NPV()


@pytest.mark.parametrize(
    ("spot", "volatility", "years", "bermudan", "american"),
    [(36, 0.2, 1, 4.4778, 4.487), (40, 0.2, 1, 2.3141, 2.320), (44, 0.4, 2, 5.6412, 5.647)],
)
def test_the_puts_of_longstaff_and_schwartz(spot, volatility, years, bermudan, american):
    market, terms = Market(0.06, {"A": GBM(spot, volatility)}), ("A", "put", 40, years)
    assert value(Bermudan(*terms, 50 * years), market) == pytest.approx(bermudan, abs=5e-5)
    assert value(American(*terms), market) == pytest.approx(american, abs=5e-4)


@pytest.mark.parametrize("seed", range(16))
def test_the_lattice_agrees_with_quantlib_at_any_rate(seed):
    rng = np.random.default_rng(seed)
    volatility, rate, dividend, strike = rng.uniform(
        [0.1, -0.04, -0.04, 80], [0.5, 0.08, 0.08, 120]
    )
    times = np.sort(rng.choice(np.arange(5, 730), 5, replace=False)) / 365
    asset, terms = GBM(100, volatility, dividend=dividend), ("A", ("call", "put")[seed % 2], strike)
    for option in (American(*terms, times[-1]), Bermudan(*terms, times[-1], times)):
        expected = quantlib(option, process(asset, rate))
        assert value(option, Market(rate, {"A": asset})) == pytest.approx(expected, abs=4e-3)


@pytest.mark.parametrize("seed", range(8))
def test_currency_options_agree_with_quantlib_at_any_rates(seed):
    rng = np.random.default_rng(seed)
    volatility, rate, foreign, strike = rng.uniform([0.03, -0.02, -0.02, 0.9], [0.3, 0.1, 0.1, 1.3])
    years, call = int(rng.integers(3, 1500)) / 365, seed % 2
    payoff = ql.PlainVanillaPayoff(ql.Option.Call if call else ql.Option.Put, strike)
    model = process(GBM(1.1, volatility, dividend=foreign), rate)
    theirs = ql.VanillaOption(payoff, ql.EuropeanExercise(date(years)))
    theirs.setPricingEngine(ql.AnalyticEuropeanEngine(model))
    ours = European("X", "call" if call else "put", strike, years)
    market = Market(rate, {"X": FX(1.1, volatility, foreign)})
    assert value(ours, market) == pytest.approx(theirs.NPV(), abs=1e-12)


def test_the_lattice_follows_a_curve_and_two_boundaries():
    put, flat = American("A", "put", 110, 2), process(GBM(100, 0.2), 0.0)
    zeros = ql.ZeroCurve([TODAY, date(2)], [-0.02, 0.05], DAY_COUNT)
    curved = ql.BlackScholesMertonProcess(
        flat.stateVariable(), flat.dividendYield(), ql.YieldTermStructureHandle(zeros),
        flat.blackVolatility(),
    )  # fmt: skip
    market = Market(nestpy.ZeroCurve([0, 2], [-0.02, 0.05]), {"A": GBM(100, 0.2)})
    assert value(put, market) == pytest.approx(quantlib(put, curved), abs=4e-3)
    for spot in (23, 60, 100):  # Below, between and above the boundaries.
        asset = GBM(spot, 0.1, dividend=-0.03)
        expected = quantlib(put, process(asset, -0.01))
        assert value(put, Market(-0.01, {"A": asset})) == pytest.approx(expected, abs=4e-3)


@pytest.mark.parametrize("pricing", ["auto", "simulate"])
def test_the_risk_of_a_bermudan_and_of_a_currency_option(pricing):
    market = Market(0.06, {"A": GBM(40, 0.2, drift=0.08), "GBP": FX(1.56, 0.12, 0.08, drift=0)})
    measures, call = [ValueAtRisk(0.99), ExpectedShortfall(0.99)], European("GBP", "call", 1.6, 0.5)
    book = Portfolio([Position(Bermudan("A", "put", 40, 1, 50))], market, 0.02, pricing=pricing)
    assert_near(book, measures, [0.93087, 1.03251])
    book = Portfolio([Position(call, -1e6)], market, 10 / 252, pricing=pricing)
    assert book.present_value == pytest.approx(-29099.25, abs=0.005)
    assert_near(book, measures, [39819.75, 48237.55])


def test_regression_is_a_little_below_the_call_on_the_best_of_two():
    market = Market(0.05, dict.fromkeys("AB", GBM(100, 0.2, dividend=0.1)))
    book = Portfolio([Position(Bermudan(["A", "B"], "call", 100, 3, 9))], market, 0.04)
    error = 4 * book.present_value_error
    assert 13.902 * 0.997 - error < book.present_value < 13.902 + error


def test_regression_on_a_still_heston_is_the_lattice():
    put, market = (
        Bermudan("A", "put", 40, 1, 12),
        Market(0.06, {"A": Heston(36, 0.04, 1, 0.04, 0, 0)}),
    )
    book = Portfolio([Position(put)], market, 0.04)
    exact = value(put, Market(0.06, {"A": GBM(36, 0.2)}))
    assert abs(book.present_value - exact) < 4 * book.present_value_error + 1e-3 * exact


@pytest.mark.parametrize("pricing", ["auto", "simulate"])
@pytest.mark.parametrize(
    "instrument",
    [
        American("B", "put", 44, 0.75),
        American("B", "put", 60, 1),
        Bermudan("B", "put", 44, 1, 8),
        Bermudan("A", "put", 44, 0.4, 4),
        Stock("A"),
        Stock("EUR"),
        Forward("A", 30, 0.25),
        Asian("A", "call", 38, 1, 4),
        Barrier("A", "call", 40, 1, 45, "up-and-out", rebate=10),
        Basket(["A", "B"], "call", 0.9, 2),
    ],
    ids=repr,
)
def test_the_mean_loss_is_zero_with_exercise_and_conversion_on_the_way(instrument, pricing):
    book = Portfolio([Position(instrument, -1)], ABROAD, 0.5, pricing=pricing)
    assert_near(
        book, [MeanLoss()], [0.0], 4e4, slack=2e-3 if type(instrument) is American else 1e-9
    )


def test_a_foreign_position_is_priced_at_home_and_converted():
    home = Market(0.01, {"A": GBM(40, 0.3)})
    for option in (American("A", "put", 42, 1), Barrier("A", "put", 42, 1, 30, "down-and-out", 2)):
        assert value(option, ABROAD) == pytest.approx(1.08 * value(option, home))
    assert value(Stock("A"), ABROAD, mark=41) == pytest.approx(1.08 * 41)
    # A basket in two currencies is a quanto.
    quanto = value(Basket(["A", "B"], "call", 0, 1, weights=[1, 0]), ABROAD)
    assert quanto == pytest.approx(math.exp(0.01 - 0.6 * 0.2 * 0.3 - 0.06), abs=1e-3)
    spread = math.sqrt((0.3**2 + 0.2**2 + 2 * 0.6 * 0.3 * 0.2) * 0.1)
    var = 43.2 * -math.expm1(-2.3263479 * spread - spread**2 / 2)
    assert_near(Portfolio([Position(Stock("A"))], ABROAD, 0.1), [ValueAtRisk(0.99)], [var])


@pytest.mark.parametrize("pricing", ["auto", "simulate"])
def test_a_position_volatility_moves_with_the_implied_one(pricing):
    def put(spot, volatility, years):
        d = np.log(spot / 95) / (deviation := volatility * years**0.5) + deviation / 2
        return 95 * ndtr(deviation - d) - spot * ndtr(-d)

    z, w = np.random.default_rng(2).standard_normal((2, 2_000_000))
    implied = 0.35 * np.exp(0.3 * (-0.6 * z + 0.8 * w) - 0.045)
    losses = put(100 * np.exp(0.05 * z - 0.00125), implied, 0.96) - put(100, 0.35, 1)
    asset = GBM(100, 0.25, implied_vol_of_vol=1.5, implied_vol_correlation=-0.6)
    short = Position(European("A", "put", 95, 1), -1, volatility=0.35)
    book = Portfolio([short], Market(0, {"A": asset}), 0.04, pricing=pricing)
    assert_near(book, [ValueAtRisk(0.99)], [np.quantile(losses, 0.99)], slack=0.05)


@pytest.mark.parametrize("strike", [60, 100, 108, 150])
def test_the_table_at_the_horizon_is_the_lattice_in_each_scenario(strike):
    put, asset = American("A", "put", strike, 0.5), GBM(100, 0.25, implied_vol_of_vol=1)
    for move in (-0.6, -0.08, 0.0, 0.05, 0.45):
        market = Market(0.05, {"A": asset})
        book = Portfolio([Position(put)], market, 0.01, discount=False, returns=np.full(50, move))
        moved = Market(0.05, {"A": GBM(100 * (1 + move), 0.25)})
        loss = book.present_value - value(replace(put, maturity=0.49), moved)
        assert nestpy.estimate(book, [MeanLoss()])[0].value == pytest.approx(
            loss, abs=4e-5 * strike
        )


def test_the_example_opens_quietly_and_a_currency_at_odds_with_the_market_does_not():
    book = Portfolio.read("examples/options.csv", "examples/options.toml", "10d")
    assert [p.volatility for p in book.positions] == [0.29, 0.23, None, None, None]
    shares = book.contributions(0.975, budget=1e5, rng=1)
    assert shares.values[0] > 0 > shares.values[3]
    row = {"instrument": ["stock"], "underlying": ["ACME"], "quantity": [1], "Ccy": ["EUR"]}
    with pytest.warns(UserWarning, match="says EUR, but the amounts are taken to be in the book"):
        Portfolio.from_frame(row, book.market, "10d")


@pytest.mark.parametrize(
    ("make", "field"),
    [
        (lambda: Bermudan("A", "put", 40, 1, [0.5, 1.5]), "exercises"),
        (lambda: American(["A", "B"], "put", 40, 1, on="most"), "on"),
        (lambda: value(American(["A", "B"], "put", 40, 1), ABROAD), "underlying"),
        (lambda: FX(1.08, 0.09, foreign_rate=4), "foreign_rate"),
        (lambda: GBM(1, 0.2, implied_vol_of_vol=80), "implied_vol_of_vol"),
        (lambda: GBM(1, 0.2, implied_vol_correlation=-70), "implied_vol_correlation"),
        (lambda: Market(0.0, {"A": GBM(1, 0.2, currency="EUR")}), "currency"),
        (lambda: Position(Stock("A"), volatility=25), "volatility"),
        (lambda: value(Basket(["A", "B"], "put", 1, 1), ABROAD, volatility=0.2), "volatility"),
    ],
)
def test_a_bad_term_is_named(make, field):
    with pytest.raises(ValueError, match=rf"\b{field}\b"):
        make()
