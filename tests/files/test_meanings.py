"""Columns and units that change what a table means: each is applied, or warned of."""

import json
import math
import pickle
import warnings
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import nestpy
from nestpy import Portfolio, Position
from nestpy import instruments as kinds
from nestpy._base.display import rounded_to
from nestpy._command import main

MARKET = Path(__file__).parents[2] / "examples" / "market.toml"
PUT = {
    "instrument": "european",
    "underlying": "ACME",
    "option_type": "put",
    "strike": 95,
    "maturity": "2027-06-18",
    "quantity": 10,
}
STOCK = {"instrument": "stock", "underlying": "ACME", "quantity": 300}
BARRIER = PUT | {"instrument": "barrier", "barrier_type": "down-and-in"}
WORST = PUT | {"instrument": "worst-of", "underlying": "ACME|BOLT", "strike": 0.9}
SYMBOL = "ACME  270618P00095000"


def read(*rows):
    """The book, and its warnings as one text."""
    frame = {title: [row.get(title) for row in rows] for own in rows for title in own}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        book = Portfolio.from_frame(frame, MARKET, "10d")
    return book, "\n".join(str(warning.message) for warning in caught)


@pytest.mark.parametrize(
    ("columns", "units", "warning"),
    [
        ({"Mult": 100}, 1000, ""),
        ({"Contract Size": "1,000.0", "B/S": "S"}, -10_000, ""),
        ({"Multiplier": 100, "Contracts": 10, "quantity": 1000}, 1000, ""),
        ({"Multiplier": "lots"}, 10, "no positive number"),
        ({"Lot Size": 25}, 10, "counts contracts"),
        ({"Multiplier (shares)": 100, "FX Factor": 1.1}, 1000, ""),
        ({"Symbol": "ACME 06/18/2027 95.00 P"}, 10, "counts contracts"),
        ({"Description": "ACME 18JUN27 95 P"}, 10, "counts contracts"),
        ({"Taille": 100}, 10, "counts contracts"),
        ({"Symbol": SYMBOL}, 1000, "contracts of 100"),
        ({"id": "-ACME270618P95"}, 1000, "contracts of 100"),
        ({"Symbol": SYMBOL, "multiplier": 1}, 10, ""),
        ({"quantity-direction": "Short"}, -10, ""),
        ({"Side": "SLD"}, -10, ""),
        ({"Side": -1}, -10, ""),
        ({"Side": "BOT"}, 10, ""),
        ({"Side": "Short", "quantity": -10}, -10, ""),
        ({"Side": "Buy", "quantity": -10}, -10, "kept as a short"),
        ({"Side": "2"}, 10, "'2' in column 'Side' is not read as a side"),
        ({"Side": "Buy", "Direction": "Short"}, 10, "contradicts"),
        ({"Operation": "Sell to Open"}, -10, "is read as a side"),
        ({"Flag": "S"}, 10, "may mark a short"),
        ({"Client Side": "Sell"}, 10, "may mark a short"),
        ({"Is Short": True}, 10, "may mark a short"),
        ({"Holding Term": "Short", "Rating": "Sell"}, 10, ""),
    ],
    ids=str,
)
def test_sides_and_contract_sizes(columns, units, warning):
    book, said = read(PUT | columns)
    assert book.positions[0].quantity == units
    assert warning in said if warning else not said


@settings(deadline=None, derandomize=True, max_examples=25)
@given(
    st.lists(st.tuples(st.integers(-99, 99), st.sampled_from([1, 100]), st.booleans()), min_size=1)
)
def test_any_way_of_writing_a_size_gives_the_same_units(held):
    rows = [
        PUT
        | {"quantity": n if signed else abs(n), "Side": "Sell" if n < 0 else "Buy", "Mult": size}
        for n, size, signed in held
    ]
    book, said = read(*rows)
    assert [p.quantity for p in book.positions] == [n * size for n, size, _ in held]
    assert (said, book.ignored_columns) == ("", ())


@pytest.mark.parametrize(
    ("rows", "warning"),
    [
        ([PUT | {"mark": 406}], "406 is far from the model's price, 4.01"),
        ([PUT | {"mark": 406}], "contract of 100"),
        ([PUT | {"mark": -4.1}], "signed like the position"),
        ([STOCK | {"mark": "0.00"}], "mark 0 is far from the model's price, 100"),
        ([STOCK | {"mark": 30_000}], "whole position"),
        ([WORST | {"mark": 7}], "contract of 100"),
        ([BARRIER | {"barrier": 0.8}], "a fraction of the spot, write 80"),
        ([BARRIER | {"underlying": "BOLT", "strike": 48, "barrier": 80}], "write 38.8"),
        ([PUT | {"strike": 0.95}], "a fraction of the spot, write 95"),
        ([PUT | {"strike": 9500}], "cents, write 95"),
        ([WORST | {"strike": 90, "references": "100|48.5"}], "percentage of the performance"),
        ([PUT | {"maturity": 30}], "row 0: maturity 30 is read as years, but may count days"),
        ([STOCK | {"Denom": "USD"}, STOCK | {"Denom": "JPY"}], "JPY, USD"),
        ([STOCK | {"Currency": "Yen"}, STOCK | {"Currency": "Euro"}], "EURO, YEN"),
        ([PUT | {"strike": "$95"}, PUT | {"strike": "€95"}], "$, €"),
        ([PUT | {"Settlement Style": "AM"}], "may mean early exercise"),
        ([PUT | {"Kind": "Bermudan"}], "bermudan with its exercises"),
        ([WORST | {"Kind": "American"}], "only a plain call or put"),
        ([PUT | {"volatility": 60}], "market's volatility"),
        ([PUT | {"Vol": 1}], "market's volatility"),
        ([PUT | {"IV": "high"}], "market's volatility"),
        ([WORST | {"IV": 0.3}], "needs one underlying"),
        ([PUT | {"Hist. Vol": 0.3}], "name it volatility"),
        (
            [STOCK | {"Level": "SUMMARY"}, *[STOCK | {"Level": "LOT", "quantity": 150}] * 2],
            "rows 0, 1, 2: these look like a summary",
        ),
        ([STOCK, *[STOCK | {"Opened": "2026-01-05", "quantity": 150}] * 2], "a summary"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_read_as_written_but_looks_wrong_is_warned_of(rows, warning):
    book, said = read(*rows)
    assert [p.quantity for p in book.positions] == [row["quantity"] for row in rows]
    assert warning in said


@pytest.mark.parametrize(
    ("extra", "kind", "volatility"),
    [
        ({"Exercise Style": "A"}, kinds.American, None),
        ({"Kind": "American", "volatility": 0.6}, kinds.American, 0.6),
        ({"Impl. Vol %": 60}, kinds.European, 0.6),
        ({"IV": "250%", "Is American": "yes"}, kinds.American, 2.5),
        (
            {"instrument": "bermudan", "exercises": 4, "underlying": "ACME|BOLT"},
            kinds.Bermudan,
            None,
        ),
    ],
)
def test_style_and_volatility_columns_are_read(extra, kind, volatility):
    book, said = read(PUT | extra)
    (position,) = book.positions
    assert (type(position.instrument), position.volatility) == (kind, volatility)
    assert (said, book.ignored_columns) == ("", ())


def test_ordinary_rows_get_no_warning_and_their_extra_columns_are_named():
    extra = {"Ccy": "USD", "Style": "European", "Volume": 1200, "Name": "American Widgets"}
    rows = [
        PUT | {"mark": 4.9, "maturity": "6m"},
        PUT | {"maturity": "30y"},
        WORST | {"mark": 0.06},
        WORST | {"instrument": "basket", "weights": "1|-1", "strike": 0.02},
        WORST | {"strike": 45, "references": "1|1"},
        STOCK | {"instrument": "ETF", "mark": 100.4},
        *[STOCK | {"quantity": 150}] * 2,
    ]
    book, said = read(*(row | extra for row in rows))
    assert (said, book.ignored_columns) == ("", tuple(extra))
    assert book.positions[5].instrument == kinds.Stock("ACME")
    assert pickle.loads(pickle.dumps(book)).ignored_columns == tuple(extra)


def test_a_book_made_in_python_is_compared_with_its_market():
    market = nestpy.Market(0.04, {"A": nestpy.GBM(100, 0.25)})
    slips = [Position(kinds.European("A", "put", 0.95, 0.5))] * 5
    with pytest.warns(nestpy.AccuracyWarning, match=r"positions\[0\]: strike.*2 more"):
        assert Portfolio(slips, market, 0.1).ignored_columns == ()
    with pytest.warns(nestpy.AccuracyWarning, match="model's price, 100"):
        Portfolio([Position(kinds.Stock("A"), mark=10_000)], market, 0.1)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('"Title"\n\n"Name","Amount"\n"ACME","3"', "row 3: .*missing.*'Name', 'Amount"),
        ("Produit;Quantité\nACME;3", "instrument, underlying, quantity are missing.*'Produit'"),
        ("instrument,Asset,qty\nstock,ACME,3", "'underlying': is missing; is 'Asset'"),
        ("instrument,underlying,qty\nbond,ACME,3\nfuture,ACME,3", "^[^?]*use one of[^?]*$"),
    ],
)
def test_errors_say_what_is_missing_and_guess_no_nonsense(tmp_path, content, message):
    (tmp_path / "book.csv").write_text(content, encoding="utf-8")
    with pytest.raises(ValueError, match=message):
        Portfolio.read(tmp_path / "book.csv", MARKET, "10d")


def test_the_command_on_ten_sold_contracts(tmp_path, capsys):
    def put(spot, years):
        forward, deviation = spot * math.exp(0.03 * years), 0.25 * math.sqrt(years)
        d = math.log(forward / 95) / deviation + deviation / 2
        paid = 95 * stats.norm.cdf(deviation - d) - forward * stats.norm.cdf(-d)
        return math.exp(-0.04 * years) * paid

    t, maturity = 10 / 252, 179 / 365
    low = 100 * math.exp((0.06 - 0.25**2 / 2) * t + 0.25 * math.sqrt(t) * stats.norm.ppf(0.01))
    exact = 1000 * (math.exp(-0.04 * t) * put(low, maturity - t) - put(100, maturity))
    row, path = PUT | {"Side": "SLD", "Mult": 100, "Desk": "A"}, tmp_path / "book.csv"
    path.write_text(",".join(row) + "\n" + ",".join(map(str, row.values())))
    options = ["--horizon", "10d", "--budget", "2e5", "--seed", "0", "--top", "0", "--workers", "1"]
    assert main(["risk", str(path), "--market", str(MARKET), *options]) == 0
    assert "\nIgnored columns: 'Desk'\n" in capsys.readouterr().out
    main(["risk", str(path), "--market", str(MARKET), *options, "--json"])
    report = json.loads(capsys.readouterr().out)
    var = report["value_at_risk"]
    assert abs(var["value"] - exact) < 4 * var["standard_error"] < 0.05 * exact
    assert (report["ignored_columns"], report["warnings"]) == (["Desk"], [])


def test_a_tiny_number_is_shown_briefly():
    assert (rounded_to(2.5e-160, 1e-161), rounded_to(0.0, 1e-161)) == ("2.5e-160", "0")
    assert rounded_to(4599.12, 14) == "4,599"
