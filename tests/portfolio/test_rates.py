"""Curves, Hull and White's rate and its instruments, against quadrature and QuantLib."""

import math

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql
from quantlib_prices import DAY_COUNT, TODAY, date
from quantlib_rates import curve_of, price_on_rates
from scipy import stats

import nestpy
from nestpy import GBM, HullWhite, Market, Portfolio, Position, ZeroCurve
from nestpy.instruments import Barrier, Bond, Cap, European, Floor, Swap, Swaption
from nestpy.measures import ExpectedShortfall, ValueAtRisk

FLAT = Market(HullWhite(0.04, 0.05, 0.01))
CURVE = ZeroCurve([0.4, 2, 7], [-0.006, 0.004, 0.03])
SWAP = Swap("payer", rate=0.04, start=1, maturity=6, frequency=1)
BERMUDAN = Swaption(SWAP, [1, 2, 3, 4, 5])


def price(instrument, market=FLAT):
    return Portfolio([Position(instrument)], market, 0.01).present_value


@pytest.mark.parametrize(
    ("strike", "values"),
    [
        (0.04, [0.346001, 1.713932, 2.41776, 2.813830]),
        (0.05, [-3.921538, 0.314127, 0.96168, 1.162487]),
    ],
)
def test_values_by_quadrature(strike, values):
    swap = Swap("payer", strike, 1, 6)
    held = swap, Swaption(swap), Swaption(swap, [1, 2, 3, 4, 5]), Cap(strike, 1, 6)
    errors = np.abs([100 * price(each) for each in held] - np.array(values))
    assert (errors < [5e-7, 5e-7, 5e-6, 5e-7]).all()


@pytest.mark.parametrize("pricing", ["auto", "simulate"])
@pytest.mark.parametrize(
    ("instrument", "horizon", "truths"),
    [
        (SWAP, 0.5, (6.5692, 6.6095)),
        (Swaption(SWAP), 10 / 252, (0.7883, 0.7883)),
        (BERMUDAN, 0.5, (1.8298, 1.8236)),
    ],
)
def test_risk_by_quadrature(instrument, horizon, truths, pricing):
    book = Portfolio([Position(instrument, 100)], FLAT, horizon, discount=False, pricing=pricing)
    found = nestpy.estimate(book, [ValueAtRisk(0.99), ExpectedShortfall(0.975)], budget=3e5, rng=1)
    for estimate, truth in zip(found, truths, strict=True):
        assert estimate.value == pytest.approx(truth, abs=4 * estimate.standard_error + 5e-5)


@pytest.mark.parametrize("seed", range(8))
def test_prices_agree_with_quantlib(seed):
    rng = np.random.default_rng(seed)
    level = (-0.01, 0.04)[seed % 2]
    curve = ZeroCurve([0.4, 2, 7, 30], level + rng.uniform(-0.005, 0.005, 4))
    rate = HullWhite(curve, rng.uniform(0.005, 0.3), rng.uniform(0.003, 0.02))
    strike, frequency = level + rng.uniform(-0.01, 0.01), int(rng.choice([1, 5]))
    start = int(rng.integers(20, 1000)) / 365
    end, kind = start + int(rng.integers(3, 9)), ("payer", "receiver")[seed // 2 % 2]
    swap, seasoned = Swap(kind, strike, start, end, frequency), (-400 / 365, end, frequency, 0.01)
    exact = [swap, Bond(0.03, end, frequency), Swap(kind, strike, *seasoned)]
    exact += [Cap(strike, *seasoned), Floor(strike, start, end, frequency)]
    for instrument in exact:
        truth = price_on_rates(instrument, rate)
        assert price(instrument, Market(rate)) == pytest.approx(truth, abs=1e-9)
    for dates in [start], [start - 10 / 365, start + 1, start + 2]:
        option = Swaption(swap, dates)  # The tolerance is that of QuantLib's grid.
        truth = price_on_rates(option, rate)
        assert price(option, Market(rate)) == pytest.approx(truth, rel=3e-4, abs=2e-6)


@pytest.mark.parametrize("correlation", [-0.7, 0.6])
def test_an_equity_option_feels_the_rate(correlation):
    rate, stock = HullWhite(CURVE, 0.1, 0.03), GBM(100, 0.15, dividend=0.01)
    market = Market(rate, {"A": stock}, [[1, correlation], [correlation, 1]])
    surface = ql.BlackConstantVol(TODAY, ql.NullCalendar(), 0.15, DAY_COUNT)
    process = ql.BlackScholesMertonProcess(
        ql.makeQuoteHandle(100), curve_of(0.01), curve_of(CURVE),
        ql.BlackVolTermStructureHandle(surface),
    )  # fmt: skip
    payoff = ql.PlainVanillaPayoff(ql.Option.Put, 105)
    option = ql.VanillaOption(payoff, ql.EuropeanExercise(date(5)))
    model = ql.HullWhite(curve_of(CURVE), 0.1, 0.03)
    option.setPricingEngine(ql.AnalyticBSMHullWhiteEngine(correlation, process, model))
    assert price(European("A", "put", 105, 5), market) == pytest.approx(option.NPV(), rel=1e-9)


@pytest.mark.parametrize("pricing", ["auto", "simulate"])
@pytest.mark.parametrize(
    "instrument",
    [
        Bond(0.05, 9.3),
        Swap("receiver", 0.01, -0.3, 6.2, 2, fixing=0.02),
        Cap(0.0, -0.1, 4, 4, fixing=0.01),
        Floor(-0.002, 0.5, 3, 2),
        Swaption(Swap("payer", 0.03, 1, 6)),
        Swaption(Swap("receiver", 0.025, -0.5, 7.5), [0.25, 0.5, 1.5, 2.5, 4.5]),
        European("A", "call", 100, 6),
    ],
)
def test_no_mean_loss_with_payments_and_exercise_before_the_horizon(instrument, pricing):
    market = Market(HullWhite(CURVE, 0.1, 0.025), {"A": GBM(100, 0.1)}, [[1, 0.6], [0.6, 1]])
    book = Portfolio([Position(instrument, -3)], market, 2.1, pricing=pricing)
    losses = nestpy.simulate(book, scenarios=200_000, inner=1, rng=1, workers=1).mean
    assert abs(losses.mean()) < 4 * stats.sem(losses)


@pytest.mark.parametrize("reversion", [0.0, 1e-9, 0.4])
def test_a_drift_moves_the_rate_to_the_horizon(reversion):
    rate = HullWhite(0.03, reversion, 0.01, drift=0.02)
    book = Portfolio([Position(Bond(0.0, 5))], Market(rate), 1.0, discount=False)
    b = [(1 - math.exp(-0.4 * t)) / 0.4 if reversion > 0.1 else t for t in (1, 2, 4)]
    variance = 0.01**2 * b[1] / 2
    shift = stats.norm.ppf(0.95, 0.02 * b[0] + (0.01 * b[0]) ** 2 / 2, math.sqrt(variance))
    truth = math.exp(-0.15) - math.exp(-0.12 - b[2] * shift - b[2] ** 2 * variance / 2)
    found = nestpy.value_at_risk(book, 0.95, budget=2e5, rng=1)
    assert found.value == pytest.approx(truth, abs=4 * found.standard_error)


def test_a_barrier_feels_the_slope_of_the_curve():
    """The forward falls to 96.1 and comes back, so only a straight line would miss the barrier."""
    market = Market(ZeroCurve([0, 4], [-0.04, 0.0]), {"A": GBM(100, 0.002)})
    assert price(Barrier("A", "call", 50, 4, 98, "down-and-out"), market) < 1e-3
    assert price(Barrier("A", "call", 50, 4, 94, "down-and-out"), market) == pytest.approx(50, 1e-3)


def test_an_exercised_swaption_is_the_swap():
    swap = Swap("payer", -0.2, 0.25, 5.25)
    books = [Portfolio([Position(held)], FLAT, 1.5) for held in (swap, Swaption(swap))]
    first, second = (nestpy.value_at_risk(book, 0.99, budget=1e5, rng=1) for book in books)
    assert first.value == pytest.approx(second.value, abs=6 * first.standard_error)


def test_with_no_volatility_an_option_is_its_best_exercise():
    swaps = [price(Swap("payer", 0.03, start, 9), Market(CURVE)) for start in range(1, 9)]
    with pytest.warns(nestpy.AccuracyWarning, match="HullWhite"):
        found = price(Swaption(Swap("payer", 0.03, 1, 9), range(1, 9)), Market(CURVE))
    assert found == pytest.approx(max(swaps), abs=1e-9)


def test_leap_days_cost_no_period_and_no_exercise():
    dates = np.array([366, 731, 1098, 1461, 1827]) / 365
    dated = Swaption(Swap("payer", 0.04, 366 / 365, 2192 / 365), dates)
    assert price(dated) == pytest.approx(price(BERMUDAN), rel=0.003)


@pytest.mark.parametrize("seed", range(3))
def test_par_bonds_are_worth_par(seed):
    times = [1 / 12, 0.5, 1, 2.3, 5, 10, 30]
    yields = np.random.default_rng(seed).uniform(-0.01, 0.01, 7) + 0.03 * seed
    market = Market(ZeroCurve.from_par_yields(times, yields))
    bonds = [Bond(coupon, time, start=0) for time, coupon in zip(times, yields, strict=True)]
    assert [price(bond, market) for bond in bonds] == pytest.approx([1.0] * 7, abs=1e-12)


@pytest.mark.parametrize(
    ("field", "make"),
    [
        ("rate", lambda: Swap("payer", 4, 1, 6)),
        ("coupon", lambda: Bond(5, 10)),
        ("rates", lambda: ZeroCurve([1, 2], [4, 4.1])),
        ("rates", lambda: ZeroCurve([1, 2], [0.04])),
        ("times", lambda: ZeroCurve([2, 1], [0.04, 0.04])),
        ("yields", lambda: ZeroCurve.from_par_yields([10, 30], [0.01, 0.5])),
        ("curve", lambda: HullWhite(4, 0.05, 0.01)),
        ("volatility", lambda: HullWhite(0.04, 0.05, 0.2)),
        ("mean_reversion", lambda: HullWhite(0.04, 5, 0.01)),
        ("swap_type", lambda: Swap("call", 0.04, 1, 6)),
        ("start", lambda: Cap(0.04, 6, 1)),
        ("frequency", lambda: Floor(0.04, 1, 6, 0.5)),
        ("exercise", lambda: Swaption(SWAP, [1, 7])),
        ("exercise", lambda: Swaption(SWAP, 5.5)),
        ("exercise", lambda: Swaption(Swap("payer", 0.04, -1, 6))),
        ("fixing", lambda: price(Swap("payer", 0.04, -0.5, 5.5))),
        ("fixing", lambda: Cap(0.04, 1, 6, fixing=0.03)),
        ("correlation", lambda: Market(CURVE, {"A": GBM(1, 0.2)}, np.eye(2))),
    ],
)
def test_a_bad_term_is_named(field, make):
    with pytest.raises((ValueError, TypeError), match=rf"(^|: ){field} "):
        make()


def test_returns_do_not_hide_the_rates_risk():
    market, returns = Market(FLAT.rate, {"A": GBM(100, 0.2)}), {"A": [-0.1, 0.1]}
    with pytest.raises(ValueError, match="history="):
        Portfolio([Position(SWAP)], market, 0.04, returns=returns)
    with pytest.warns(nestpy.AccuracyWarning, match="history="):
        Portfolio([Position(European("A", "put", 95, 1))], market, 0.04, returns=returns)


MARKET = """date = 2027-01-04
{}
[rate]
model = "hull-white"
times = ["6m", 2, 2034-01-02]
yields = ["3%", 0.035, 0.04]
mean_reversion = 0.05
volatility = "1%"
"""
BOOK = """instrument,swap_type,rate,coupon,start,maturity,frequency,fixing,exercise,quantity
swap,receiver,4%,,2026-10-23,2031-10-23,2,3.8%,,1e6
swaption,payer,4%,,1y,6y,,,1|2|3|4|5,-1e6
bond,,,5%,,10y,,,,1e6
floor,,-0.5%,,1,6,4,,,1e6
"""


def test_files_with_no_assets(tmp_path):
    (tmp_path / "m.toml").write_text(MARKET.format(""))
    (tmp_path / "b.csv").write_text(BOOK)
    book = Portfolio.read(tmp_path / "b.csv", tmp_path / "m.toml", "10d")
    curve = ZeroCurve.from_par_yields([0.5, 2, 7], [0.03, 0.035, 0.04])
    assert book.market == Market(HullWhite(curve, 0.05, 0.01))
    swap = Swap("receiver", 0.04, -0.2, 1753 / 365, 2, 0.038)
    held = [swap, BERMUDAN, Bond(0.05, 10), Floor(-0.005, 1, 6, 4)]
    assert [position.instrument for position in book.positions] == held
    shares = book.contributions(0.975, budget=1e5, rng=1)
    assert shares.values.sum() == pytest.approx(shares.total.value)
    assert list(np.sign(shares.values)) == [1, 1, 1, 1]  # Each loses as rates rise.


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (",Rate,B,A\nRate,1,.1,.3\nB,.1,1,.5\nA,.3,.5,1", [0.3, 0.1, 1]),
        ("1,.5,.3\n.5,1,.1\n.3,.1,1", [0.3, 0.1, 1]),
        (",A,B,C\nA,1,.5,.3\nB,.5,1,.1\nC,.3,.1,1", [0.5, 1]),
        ("A,B\n1,.5\n.5,1", [0.5, 1]),
    ],
)
def test_the_rate_in_a_correlation(tmp_path, text, expected):
    assets = "".join(f"[assets.{name}]\nspot = 1\nvolatility = 0.2\n" for name in "AB")
    (tmp_path / "m.toml").write_text(MARKET.format('correlation = "c.csv"') + assets)
    (tmp_path / "b.csv").write_text(BOOK)
    (tmp_path / "c.csv").write_text(text)
    market = Portfolio.read(tmp_path / "b.csv", tmp_path / "m.toml", "10d").market
    assert market.correlation[-1].tolist() == expected
    layout = {"index_col": 0 if text[0] == "," else None, "header": None if text[0] == "1" else 0}
    assert Market(market.rate, market.assets, pd.read_csv(tmp_path / "c.csv", **layout)) == market
