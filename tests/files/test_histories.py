"""Histories and brokers' exports, against pandas and Black and Scholes."""

import csv
import json

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import nestpy
from nestpy import GBM, History, Market, Portfolio, Position
from nestpy._command import main
from nestpy.instruments import American, Bond, Cap, European, Stock, Swap, Swaption

DATES = pd.bdate_range("2024-01-02", periods=260, name="Date")
WALKS = np.random.default_rng(5).standard_normal((260, 4)).cumsum(axis=0)
PRICES = pd.DataFrame(100 * np.exp(0.015 * WALKS[:, :2]), DATES, ["ACME", "BOLT"]).round(4)
VIX = pd.Series(20 * np.exp(0.03 * WALKS[:, 2]), DATES, name="VIX")
YIELDS = pd.DataFrame(dict.fromkeys(["6 Mo", "2 Yr", "10 Yr"], 4 + 0.05 * WALKS[:, 3]), DATES)
MARKET = Market(0.04, {"ACME": GBM(100, 0.25), "BOLT": GBM(50, 0.3)})
PUT, H = Position(European("ACME", "put", 95, 0.5), -300), 10 / 252


def put(spot, volatility, rate, time):
    d = (np.log(spot / 95) + (rate + volatility**2 / 2) * time) / (volatility * time**0.5)
    return 95 * np.exp(-rate * time) * norm.cdf(volatility * time**0.5 - d) - spot * norm.cdf(-d)


def written(folder, name, text):
    (folder / name).write_text(text)
    return folder / name


@pytest.mark.parametrize("decay", [None, 0.98])
def test_var_es_and_contributions_match_a_direct_calculation(decay):
    history = History([PRICES.drop(DATES[40]), VIX, YIELDS], decay=decay)
    book = Portfolio([PUT, Position(Stock("BOLT"), 70)], MARKET, H, history=history)
    zero = 2 * np.log1p(YIELDS["2 Yr"] / 200)  # A flat par curve is a flat zero curve.
    table = PRICES.assign(vix=VIX, zero=np.exp(zero)).drop(DATES[40])
    ratio = (table / table.shift(10)).dropna()
    later = put(100 * ratio.ACME, 0.25 * ratio.vix, 0.04 + np.log(ratio.zero), 0.5 - H)
    discount = np.exp(-0.04 * H)
    parts = np.c_[
        -300 * (put(100, 0.25, 0.04, 0.5) - discount * later), 3500 * (1 - discount * ratio.BOLT)
    ]
    assert book.scenario_losses().to_numpy() == pytest.approx(parts, abs=1e-6)
    assert book.history.lost == [str(DATES[40].date())]
    weights = (decay or 1.0) ** np.arange(len(parts))[::-1]
    order = np.argsort(-parts.sum(axis=1))
    mass = np.cumsum(weights[order]) / weights.sum()
    tail = np.diff(np.minimum(mass, 0.05), prepend=0) / 0.05
    assert nestpy.value_at_risk(book, 0.95).value == pytest.approx(
        parts[order[np.argmax(mass > 0.05)]].sum()
    )
    assert nestpy.expected_shortfall(book, 0.95).value == pytest.approx(np.sum(tail @ parts[order]))
    assert book.contributions(0.95).values == pytest.approx(tail @ parts[order])


def test_an_american_under_a_stress_is_one_in_the_stressed_market():
    def book(spot, volatility, rate, maturity):
        held = Position(American("ACME", "put", 105, maturity))
        return Portfolio([held], Market(rate, {"ACME": GBM(spot, volatility)}), H)

    today, later = book(100, 0.25, 0.04, 1), book(85, 0.45, 0.06, 1 - H)
    loss = today.stress({"s": {"ACME": -0.15, "vol": 0.8, "rate": 0.02}})["s"].value
    expected = today.present_value - np.exp(-0.04 * H) * later.present_value
    assert loss == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize("rate", [0.04, nestpy.HullWhite(0.04, 0.05, 0.01)])
def test_a_stress_of_the_rate_is_a_higher_curve(rate):
    held = [Position(Bond(0.05, 10), 1e4), Position(Swap("payer", 0.04, 1, 6), 1e4), PUT]
    held += [Position(Cap(0.04, 1, 3), 1e5)] * (rate != 0.04)
    higher = 0.05 if rate == 0.04 else nestpy.HullWhite(0.05, 0.05, 0.01)
    books = [Portfolio(held, Market(own, MARKET.assets), 1e-7) for own in (rate, higher)]
    loss = books[0].stress({"up": {"rate": 0.01}})["up"].value
    assert loss == pytest.approx(books[0].present_value - books[1].present_value, abs=0.01)


@pytest.mark.parametrize("pricing", ["auto", "simulate"])
def test_a_swaption_is_repriced_on_each_historical_curve(pricing):
    def held(age):
        swap = Swap("receiver", 0.04, 1 - age, 4 - age)
        return [Position(Swaption(swap, np.array([1, 2, 3]) - age), -100)]

    def market(curve):
        return Market(nestpy.HullWhite(curve, 0.05, 0.01))

    tenors, yields = [0.5, 2, 10], (YIELDS + np.outer(WALKS[:, 0], [-0.1, 0, 0.1]))[:14]
    book = Portfolio(held(0), market(0.04), H, history=yields, pricing=pricing, discount=False)
    zeros = np.array(
        [nestpy.ZeroCurve.from_par_yields(tenors, y / 100).rates for y in yields.values]
    )
    curves = [nestpy.ZeroCurve(tenors, 0.04 + move) for move in zeros[10:] - zeros[:-10]]
    later = [Portfolio(held(H), market(curve), H).present_value for curve in curves]
    # The model's curve at the horizon is 0.05 basis points above today's, by convexity.
    found = book.scenario_losses(budget=2e4, rng=1).to_numpy().ravel()
    assert found == pytest.approx(book.present_value - np.array(later), abs=2e-3)


def test_a_swaption_that_expires_in_a_stress_is_taken_only_if_it_gains():
    swap = Swap("payer", 0.041, H / 2, 5 + H / 2)
    market = Market(nestpy.HullWhite(0.04, 0.05, 0.01))
    book = Portfolio([Position(Swaption(swap), mark=0), Position(swap, mark=0)], market, H)
    up, down = book.stress({"up": {"rate": 0.01}, "down": {"rate": -0.01}}).values()
    assert up.positions[0] == pytest.approx(up.positions[1])
    assert up.positions[0] < down.positions[0] == 0 < down.positions[1]


def test_simulated_paths_follow_a_stress():
    stress = {"s": {"prices": -0.1, "vol": 0.5, "rate": 0.03}}
    exact = Portfolio([PUT], MARKET, H).stress(stress)["s"]
    drawn = Portfolio([PUT], MARKET, H, pricing="simulate").stress(stress, rng=1)["s"]
    assert abs(drawn.value - exact.value) < 4 * drawn.standard_error < 0.02 * exact.value


def test_the_home_curve_does_not_move_a_foreign_option():
    assets = {"EUR": nestpy.FX(1.1, 0.1, 0.04), "ACME": GBM(100, 0.25, currency="EUR")}
    book = Portfolio([PUT], Market(0.04, assets), H)
    found = book.stress({"none": {}, "up": {"rate": 0.02}})
    assert found["up"].value == pytest.approx(found["none"].value)


def test_what_a_stress_cannot_do_is_refused():
    for entries, message in [({"ACNE": 0.1}, "mean 'ACME'"), ({"ACME": -20}, "0.01 for 1%")]:
        with pytest.raises(ValueError, match=message):
            Portfolio([PUT], MARKET, H).stress({"s": entries})


@pytest.mark.parametrize(
    "text",
    [
        "Date,Close,Adj Close\n2024-01-12,20,10\n2024-01-15,22,11.5\n",
        "Date, Close/Last, Open\n01/15/2024, $11.50, $1\n01/12/2024, $10, $1\n",
        '"date","close"\n\n"2024/01/15","11.5"\n"2024/01/12","10"\n',
        "Date,Open,Close\n2024-01-12 00:00:00-05:00,1,10\n2024-01-15 00:00:00+09:00,1,11.5\n",
        "Prices;\nDate;ACME;BOLT\n12.01.2024;10;N/A\n15.01.2024;11,5;3\n",
        "Price,Close,Close,Open\nTicker,ACME,B,ACME\nDate,,,\n2024-01-12,10,1,1\n2024-01-15,11.5,1,1\n",
        "Ticker,ACME,ACME\nPrice,Open,Close\nDate,,\n2024-01-12,1,10\n2024-01-15,1,11.5\n",
        "symbol,date,close\nACME,20240112,10\nB,20240112,3\nACME,20240115,11.5\n",
        "Note,ACME,BOLT,Date\n-,$,$,-\nok,10,1,2024-01-12\nok,11.5,1,2024-01-15\n",
        ",ACME\n2024-01-12,10\n2024-01-15,11.5\n",
    ],
)
def test_layouts(tmp_path, text):
    levels = History(written(tmp_path, "ACME.csv", text)).levels["ACME"]
    assert levels.to_dict() == {pd.Timestamp("2024-01-12"): 10, pd.Timestamp("2024-01-15"): 11.5}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Data,Zamkniecie\n2024-01-12,10\n", "--columns date=Data"),
        ("Date,Close\n01/02/2024,10\n01/03/2024,11\n", "--day-first"),
        ("Date,Close\n2024-01-12,10\n2024-01-12,11\n", "two values of 'ACME' on 2024-01-12"),
        ("Date,Close\n2024-01-12,10\n2024-01-15,1,100\n", "row 3: has more cells"),
        ("Date,Close\n2024-01-12,10\n2024-01-15,ten\n", "row 3, column 'Close'"),
    ],
)
def test_faulty_files(tmp_path, text, message):
    with pytest.raises(ValueError, match=message):
        History(written(tmp_path, "ACME.csv", text))


def test_gaps_splits_and_weekly_rows_are_named():
    with pytest.warns(UserWarning, match="10 moves are left out"):
        Portfolio([PUT], MARKET, H, history=PRICES.drop(DATES[50:70]))
    with pytest.warns(UserWarning, match="2024-05-21, which looks like an unadjusted split"):
        Portfolio([PUT], MARKET, H, history=PRICES.div(1 + (np.arange(260) >= 100), axis=0))
    with pytest.raises(ValueError, match="not daily"):
        Portfolio([PUT], MARKET, H, history=PRICES[::5])


def test_a_history_that_means_something_else_is_doubted(tmp_path):
    row = {"symbol": ["ACME"], "quantity": [1]}
    with pytest.warns(UserWarning, match="365 dates a year.*understated"):
        Portfolio([PUT], MARKET, H, history=PRICES.resample("D").ffill())
    with pytest.warns(UserWarning, match="overstated"):
        Portfolio([PUT], MARKET, H, history=[PRICES, VIX[::2]])
    with pytest.warns(UserWarning, match="--end 2024-06-03"):
        Portfolio.from_frame(row, MARKET, H, date="2024-06-03", history=PRICES)
    for asset, held, scale, unit in [
        (nestpy.FX(0.01, 0.1, 0.0), Stock("ACME"), 1, "currency for one unit"),
        (nestpy.Credit(0.02), nestpy.instruments.CDS("ACME", 0.01, 5), 0.01, "basis points"),
    ]:
        with pytest.warns(UserWarning, match=unit):
            Portfolio([Position(held)], Market(0, {"ACME": asset}), H, history=PRICES * scale)
    old = written(tmp_path, "ACME.csv", "Date,Close\n3-Jan-00,11\n31-Dec-99,10\n")
    assert History(old).levels["ACME"].tolist() == [10, 11]


def test_any_column_of_currencies_converts_or_is_refused():
    def book(currency):
        rows = {"symbol": ["ACME"], "qty": [1], "Base Ccy": ["USD"], "CurrencyPrimary": [currency]}
        return Portfolio.from_frame(rows, None, H, history=PRICES.assign(EUR=1.25), rate=0)

    with pytest.warns(UserWarning, match="'Base Ccy' says USD"):
        assert book("EUR").present_value == pytest.approx(1.25 * PRICES.ACME.iloc[-1])
    assert book("USD").ignored_columns == ("Base Ccy",)
    for currency, message in [("CHF", "--currency CHF"), ("GBp", "pence")]:
        with pytest.raises(ValueError, match=message):
            book(currency)


def test_the_estimated_market_and_its_file(tmp_path):
    closes = pd.DataFrame({"Close": 2 * PRICES.ACME, "Adj Close": PRICES.ACME})
    ecb = pd.DataFrame({"usd": PRICES.BOLT / 90, "jpy": 160.0})
    history = History([{"ACME": closes}, ecb, YIELDS], end=DATES[199])
    market, returns = history.market(), np.log(PRICES[:200]).diff()
    assert market.assets["ACME"].spot == 2 * PRICES.ACME.iloc[-1]
    assert market.assets["JPY"].spot == pytest.approx(PRICES.BOLT.iloc[-1] / 90 / 160)
    assert market.assets["EUR"].volatility == pytest.approx(returns.BOLT.std() * 252**0.5)
    assert market.correlation[0, 1] == pytest.approx(returns.corr().iloc[0, 1])
    history.save_market(tmp_path / "m.toml")
    row = {"symbol": ["ACME"], "quantity": [1]}
    saved = Portfolio.from_frame(row, tmp_path / "m.toml", H).market
    assert (saved.assets, saved.rate) == (market.assets, market.rate)
    assert saved.correlation == pytest.approx(market.correlation)


def test_symbols_make_positions(tmp_path):
    spellings = [
        "ACME  250620P00095500",
        "-ACME250620P95.5",
        "ACME 06/20/2025 95.50 P",
        "ACME 20JUN25 95.5 P",
    ]
    rows = "".join(f"{symbol};-2\n" for symbol in spellings)
    path = written(tmp_path, "b.csv", f"Papier;Anzahl\n{rows}BOLT;7\nSPAXX**;900\nTotal;899\n")
    columns = {"symbol": "Papier", "quantity": "Anzahl"}
    with pytest.warns(UserWarning, match=r"row 7 'SPAXX\*\*', row 8 'Total'"):
        book = Portfolio.read(path, MARKET, H, date="2024-06-20", columns=columns)
    expected = [(American("ACME", "put", 95.5, 1), -200)] * 4 + [(Stock("BOLT"), 7)]
    assert [(p.instrument, p.quantity) for p in book.positions] == expected
    assert "American, and 100 to a contract" in book.notes[0]
    for frame in ({"Instrument": spellings[:1]}, {"Symbol": ["ACME"], "Name": spellings[3:]}):
        (found,) = Portfolio.from_frame(
            frame | {"Qty": [-2]}, MARKET, H, date="2024-06-20"
        ).positions
        assert (found.instrument, found.quantity) == expected[0]
    with pytest.raises(ValueError, match="is marked 'Future'"):
        Portfolio.from_frame({"Symbol": ["BOLT"], "Qty": [1], "Type": ["Future"]}, MARKET, H)


def test_the_command_from_files_to_a_page(tmp_path, capsys):
    PRICES.to_csv(tmp_path / "prices.csv")
    rows = "=1+1,ACME,10,<script>\n<b>,BOLT,-5,two\nthird,ACME,3,two\n"
    book = written(tmp_path, "book.csv", "id,symbol,quantity,desk\n" + rows)
    page, losses = tmp_path / "page.html", tmp_path / "losses.csv"
    flags = f"--history {tmp_path}/prices.csv --rate 0 --horizon 1d --level 0.95 --level 0.9"
    flags += f" --by Desk --json --report {page} --losses {losses}"
    assert main(["risk", str(book), *flags.split()]) == 0
    found = json.loads(capsys.readouterr().out)
    acme, bolt = (-PRICES.pct_change() * PRICES.iloc[-1]).dropna().to_numpy().T

    def var(loss, level):
        return pytest.approx(np.quantile(loss, level, method="inverted_cdf"))

    whole = 13 * acme - 5 * bolt
    assert found["value_at_risk"]["value"] == var(whole, 0.95)
    assert found["levels"][1]["value_at_risk"]["value"] == var(whole, 0.9)
    assert found["groups"][1]["value_at_risk"]["value"] == var(3 * acme - 5 * bolt, 0.95)
    parts = sum(group["contribution"] for group in found["groups"])
    assert parts == pytest.approx(found["expected_shortfall"]["value"])
    assert found["worst_scenarios"][0]["date"] == str(DATES[1 + whole.argmax()].date())
    header, first, *_ = csv.reader(losses.read_text().splitlines())
    assert header == ["date", "'=1+1", "<b>", "third"]
    assert float(first[1]) == pytest.approx(10 * acme[0])
    html = page.read_text()
    assert "&lt;script&gt;" in html
    assert not any(tag in html for tag in ("<script", "<b>", "src=", "<link"))


def test_the_market_files_stresses_are_reported(tmp_path, capsys):
    book = written(tmp_path, "book.csv", "symbol,quantity\nACME,10\nBOLT,10\n")
    assets = "".join(f"[assets.{name}]\nspot = 100\nvolatility = 0.2\n" for name in PRICES)
    stress = '[stresses.fall]\nACME = "-30%"\nprices = -0.1\nBOLT.vol = 0.5\n'
    market = written(tmp_path, "market.toml", f"rate = 0\n{assets}{stress}")
    flags = f"--market {market} --horizon 1d --budget 2e4 --top 0 --json"
    assert main(["risk", str(book), *flags.split()]) == 0
    (found,) = json.loads(capsys.readouterr().out)["stresses"]
    assert (found["name"], found["value"]) == ("fall", pytest.approx(400))
