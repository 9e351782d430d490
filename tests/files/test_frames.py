"""Labels, spans of time and rounding in frames; formulas, merges and formats in workbooks."""

import datetime
import io
import re
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from nestpy import GBM, Market, Portfolio, Position, value_at_risk
from nestpy.instruments import Basket, Stock

ASSETS = {"7203": GBM(100, 0.2), "6758": GBM(100, 0.3), "0700": GBM(100, 0.4)}
MATRIX = np.array([[1, 0.8, 0.5], [0.8, 1, 0.2], [0.5, 0.2, 1]])
MARKET = Market(0.0, {"ACME": GBM(100, 0.2)})
HEADER = ["instrument", "underlying", "option_type", "strike", "maturity", "quantity", "payout"]
DIGITAL = ["digital", "ACME", "call", 100, 1, 5, 1000]
REVERSED = [
    pd.Index([700, 6758, 7203]),
    pd.Index([700.0, 6758.0, 7203.0]),
    pd.Index(["0700", 6758, "7203"]),
    pd.MultiIndex.from_product([["Close"], ["0700", "6758", "7203"]]),
    pd.MultiIndex.from_product([[700, 6758, 7203], ["Close"]]),
]


def worst_loss(returns):
    book = Portfolio([Position(Stock("7203"))], Market(0.0, ASSETS), 0.1, returns=returns)
    return value_at_risk(book, 0.5, rng=1, workers=1).value


@pytest.mark.parametrize("labels", REVERSED)
def test_labels_of_any_type_are_matched(labels):
    frame = pd.DataFrame(MATRIX[::-1, ::-1], labels, labels)
    for table in (frame, frame.iloc[[1, 2, 0]], frame.reset_index(drop=True)):
        assert np.array_equal(Market(0.0, ASSETS, table).correlation, MATRIX)
    returns = pd.DataFrame([[-0.01, -0.05, -0.2]] * 100, columns=labels)
    assert worst_loss(returns) == pytest.approx(20)


def test_only_an_unlabelled_table_goes_by_position():
    assert np.array_equal(Market(0.0, ASSETS, pd.DataFrame(MATRIX)).correlation, MATRIX)
    rows = [[-0.01, -0.05, -0.2]] * 100
    assert worst_loss(pd.DataFrame(rows)) == pytest.approx(1)
    with pytest.raises(ValueError, match=r"no column for \['7203'\]"):
        worst_loss(pd.DataFrame(rows, columns=[11, 12, 13]))
    twice = pd.MultiIndex.from_tuples([("Open", 7203), ("Close", 7203), ("Close", 6758)])
    with pytest.raises(ValueError, match="several columns for '7203'"):
        worst_loss(pd.DataFrame(rows, columns=twice))


@pytest.mark.parametrize(
    "rounded",
    [
        lambda days: np.corrcoef(days).round(6),
        lambda days: np.corrcoef(days).round(4),
        lambda days: np.corrcoef(days).astype(np.float32),
        lambda days: np.corrcoef(days, dtype=np.float32),
    ],
)
def test_a_rounded_singular_correlation_is_accepted(rounded):
    days = np.random.default_rng(1).normal(size=(60, 20))
    assets = {f"A{k}": GBM(100, 0.2) for k in range(60)}
    market, exact = (Market(0.0, assets, given) for given in (rounded(days), np.corrcoef(days)))
    assert np.abs(market.correlation - exact.correlation).max() < 3e-4
    assert Market(0.0, assets, market.correlation) == market
    held = [Position(Basket(list(assets), "call", 1, 1))]
    first, second = (Portfolio(held, each, 0.1) for each in (market, exact))
    error = np.hypot(first.present_value_error, second.present_value_error)
    assert first.present_value == pytest.approx(second.present_value, abs=4 * error)


@pytest.mark.parametrize("entry", [-0.51, -0.505, -0.50005])
def test_more_than_rounding_is_refused(entry):
    with pytest.raises(ValueError, match="not positive semidefinite"):
        Market(0.0, ASSETS, entry)


@pytest.mark.parametrize(
    ("column", "years"),
    [
        (np.array([73], "timedelta64[D]"), 0.2),
        (np.array([73], "timedelta64[D]").astype("timedelta64[ns]"), 0.2),
        (np.array([6], "timedelta64[M]"), 0.5),
        (pd.to_timedelta(["36.5 days"]), 0.1),
        ([datetime.timedelta(days=730)], 2),
    ],
)
def test_a_span_of_time_is_a_maturity(column, years):
    frame = {name: [cell] for name, cell in zip(HEADER, DIGITAL, strict=True)}
    book = Portfolio.from_frame(frame | {"maturity": column}, MARKET, 0.01)
    assert book.positions[0].instrument.maturity == pytest.approx(years)
    with pytest.raises(ValueError, match=r"column 'quantity'.*not a number"):
        Portfolio.from_frame(frame | {"quantity": column}, MARKET, 0.01)


@pytest.fixture
def read(tmp_path):
    def read(rows, merged=(), formats=None, edits=()):
        book, stream, path = openpyxl.Workbook(), io.BytesIO(), tmp_path / "book.xlsx"
        for row in rows:
            book.active.append(row)
        for cells in merged:
            book.active.merge_cells(cells)
        for cell, code in (formats or {}).items():
            book.active[cell].number_format = code
        book.save(stream)
        with zipfile.ZipFile(stream) as source, zipfile.ZipFile(path, "w") as target:
            for name in source.namelist():
                content = source.read(name)
                for old, new in edits:
                    content = re.sub(old, new, content)
                target.writestr(name, content)
        return Portfolio.read(path, MARKET, 0.01).positions

    return read


def test_a_zero_is_a_result_only_in_a_workbook_that_was_calculated(read):
    rows = [HEADER, [*DIGITAL[:5], "=D2*100", 1000]]
    zero, saved = (rb"<v ?/>|<v></v>", b"<v>0</v>"), (rb"<v ?/>|<v></v>", b"<v>10000</v>")
    with pytest.raises(ValueError, match=r"'quantity': the formula .* has no saved result"):
        read(rows, edits=[zero])
    assert read(rows, edits=[saved])[0].quantity == 10_000
    assert read(rows, edits=[zero, (b'fullCalcOnLoad="1"', b"")])[0].quantity == 0


def test_a_merged_cell_counts_in_each_of_its_rows(read):
    other = ["digital", None, "put", 90, 1, 7]
    held = read([["Book"], HEADER, DIGITAL, other, DIGITAL[:6]], ["A1:G1", "G3:G4", "B3:B4"])
    assert [each.instrument.payout for each in held] == [1000, 1000, 1]


def test_a_position_merged_over_two_rows_counts_once(read):
    tall = [f"{column}{row}:{column}{row + 1}" for column in "ABCDEFG" for row in (1, 3)]
    assert read([HEADER, [], DIGITAL, [], DIGITAL], tall) == read([HEADER, DIGITAL, DIGITAL])
    with pytest.raises(ValueError, match="row 3"):
        read(
            [[*HEADER, "note"], [*DIGITAL, "first"], [None] * 7 + ["second"]],
            [f"{column}2:{column}3" for column in "ABCDEFG"],
        )


@pytest.mark.parametrize("code", ["#,##0_%_)", '0" %"', r"0\%", "0*%", "[$%-409]0"])
def test_a_per_cent_sign_that_does_not_scale_is_no_percentage(read, code):
    assert read([HEADER, DIGITAL], formats={"D2": code})[0].instrument.strike == 100
    with pytest.raises(ValueError, match="is a percentage"):
        read([HEADER, DIGITAL], formats={"D2": "0.0%_);(0.0%)"})
