"""Brokers' exports in which a share's symbol stands on a row that holds something else."""

import pytest

from nestpy import GBM, Market, Portfolio
from nestpy.instruments import American, European, Stock

MARKET = Market(0.04, dict.fromkeys(["ACME", "SPX", "BRK.B"], GBM(100, 0.25)))
PUT = American("ACME", "put", 95, 1)


def read(**cells):
    row = {title: [cell] for title, cell in ({"Symbol": "ACME", "Qty": 2} | cells).items()}
    (position,) = Portfolio.from_frame(row, MARKET, "10d", date="2024-06-20").positions
    return position.instrument, position.quantity


@pytest.mark.parametrize(
    ("cells", "instrument"),
    [
        ({"Description": "ACME 6/20/2025 Put $95.00"}, PUT),
        ({"Description": "ACME JUN 20 2025 $95 PUT"}, PUT),
        ({"Symbol": "ACME Jun 20 '25 $95 Put"}, PUT),
        ({"Type": "Put", "Exp Date": "2025-06-20", "Exercise Price": 95}, PUT),
        ({"Right": "P", "Expiry": "20250620", "Strike": 95}, PUT),
        ({"Symbol": "SPXW  250620P00095000"}, European("SPX", "put", 95, 1)),
        ({"Symbol": "BRKB  250620P00095000"}, American("BRK.B", "put", 95, 1)),
        ({"Symbol": "BRK/B"}, Stock("BRK.B")),
        ({"Name": "Acme 100 Covered Call ETF", "Desk": "Options"}, Stock("ACME")),
        ({"Name": "Acme 20+ Year Bond ETF", "Asset Class": "Fixed Income"}, Stock("ACME")),
    ],
)
def test_what_a_row_holds(cells, instrument):
    assert read(**cells) == (instrument, 2 if isinstance(instrument, Stock) else 200)


@pytest.mark.parametrize(
    "cells",
    [
        {"Asset Class": "Equity Option", "Name": "Acme ETF"},
        {"Security Type": "Corporate Bonds"},
        {"Type": "Call"},
        {"Description": "PUT ACME CORP $95 EXP 06/20/25"},
        {"Type": "Future Option", "Right": "P", "Expiry": "20250620", "Strike": 95},
    ],
)
def test_a_row_that_is_no_share_is_refused(cells):
    with pytest.raises(ValueError, match="not read as a stock"):
        read(**cells)


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ({"Asset Class": "Fixed Income"}, "read as shares"),
        ({"Short Quantity": 5}, "make shorts negative"),
        ({"Symbol": "ACME  250620P00150000"}, "exercise is best at once"),
    ],
)
def test_a_doubtful_row_warns(cells, message):
    with pytest.warns(UserWarning, match=message):
        read(**cells)


def test_money_funds_are_named_and_a_second_table_is_refused(tmp_path):
    text = "Symbol,Name,Shares\nACME,Acme,1\nVMFXX,Federal Money Market,9\nUSD,Cash,9\n"
    (path := tmp_path / "b.csv").write_text(text)
    with pytest.warns(UserWarning, match="row 3 'VMFXX', row 4 'USD'"):
        assert len(Portfolio.read(path, MARKET, "10d").positions) == 1
    path.write_text(text + "Symbol,Trade Date,Shares\nACME,2024-01-02,1\n")
    with pytest.raises(ValueError, match="row 5: is the header of another table"):
        Portfolio.read(path, MARKET, "10d")
