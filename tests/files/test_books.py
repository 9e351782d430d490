"""Position tables, however they are saved, against the same book written out in Python."""

import csv
import datetime
import io
import sys
import time
import zipfile
from pathlib import Path

import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import nestpy
from nestpy import Portfolio, Position
from nestpy import instruments as kinds
from nestpy._files import sheets, text

EXAMPLES = Path(__file__).parents[2] / "examples"
MARKET, SAMPLE = EXAMPLES / "market.toml", (EXAMPLES / "book.csv").read_text()
ROWS = list(csv.reader(SAMPLE.splitlines()))
JUNE, MARCH, DECEMBER = 179 / 365, 88 / 365, 361 / 365
EXPECTED = (
    Position(kinds.Stock("ACME"), -350, "hedge"),
    Position(kinds.European("ACME", "call", 100, JUNE), 1000, "c-100"),
    Position(kinds.European("BOLT", "put", 45, MARCH), -2500, "p-45"),
    Position(kinds.Barrier("ACME", "call", 100, JUNE, 120, "up-and-out"), -800, "ko-120"),
    Position(kinds.Barrier("BOLT", "put", 48, DECEMBER, 38, "down-and-in"), -1200, "ki-38"),
    Position(kinds.Asian("CORE", "call", 210, DECEMBER, 12), 400, "avg-210"),
    Position(kinds.WorstOf(["ACME", "BOLT", "CORE"], "put", 0.9, DECEMBER), -50000, "worst"),
)
seeded = settings(deadline=None, derandomize=True, max_examples=150)


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("books") / "book.csv"

    def read(content, **options):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return Portfolio.read(path, MARKET, "10d", **options).positions

    return read


def test_the_sample_book():
    book = Portfolio.read(EXAMPLES / "book.csv", MARKET, horizon="10d", paths="shared")
    assert (book.positions, book.horizon, book.paths) == (EXPECTED, 10 / 252, "shared")


@seeded
@given(
    order=st.permutations(range(len(ROWS[0]) + 1)),
    separator=st.sampled_from(",;\t|"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]),
    line_end=st.sampled_from(["\n", "\r\n", "\r"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    case=st.sampled_from([str, str.upper, str.title]),
    marks=st.sampled_from([".", ".,", ",", ",.", ",\xa0"]),
    title=st.sampled_from([[], [["Société, positions; by instrument"], []]]),
    blank=st.tuples(st.integers(0, 8), st.sampled_from([[], [" "], [""] * 11])),
)
def test_any_way_of_saving_gives_the_same_book(
    read, order, separator, encoding, line_end, quoting, case, marks, title, blank
):
    rows = [[row[0], *map(case, row[1:]), 'a "b", c;\nd'] for row in ROWS]
    for row in rows[1:]:
        size = f"{abs(int(row[6])):,}".replace(",", marks[1:])
        row[4], row[6] = row[4].replace(".", marks[0]), f"({size})" if "-" in row[6] else size
    rows = [[row[k] for k in order] for row in rows]
    rows.insert(*blank)
    stream = io.StringIO()
    writer = csv.writer(stream, delimiter=separator, lineterminator="\n", quoting=quoting)
    writer.writerows(title + rows)
    assert read(stream.getvalue().replace("\n", line_end).encode(encoding)) == EXPECTED


@pytest.mark.filterwarnings("ignore::nestpy.AccuracyWarning")
@seeded
@given(
    st.lists(
        st.tuples(st.integers(0, len(SAMPLE) - 1), st.sampled_from(["", *',;"\n|0-x%\0é'])),
        min_size=1,
        max_size=3,
    )
)
def test_a_damaged_file_loses_no_row_and_raises_only_its_own_error(read, edits):
    content = list(SAMPLE)
    for place, letter in edits:
        content[place] = letter + content[place] if letter else ""
    try:
        outcome = len(read("".join(content)))
    except ValueError as error:
        outcome = {"book.csv" in line for line in str(error).splitlines()}
    assert outcome in (len(EXPECTED), {True})


def test_every_instrument_and_optional_column(read):
    lines = [
        "Trade ID,Instrument,Underlying,Call/Put,Strike,Expiry,Qty,Mark,Payout,Barrier,"
        "Barrier Type,Rebate,Crossed,Fixings,Past Fixings,Past Average,Extreme,Weights,References",
        "1,forward,acme,n/a,102,6m,1,0.5,0",
        "2,digital,ACME,P,90,0.5,2,,10",
        "3,barrier,ACME,c,90,1y,3,,,80,Down & In,1.5,yes",
        "4,asian,ACME,put,90,1,4,,,,,,,2027-03-19|0.5,2,97.5",
        "5,lookback,ACME,put,,1,5,,,,,,,,,,112",
        "6,basket,ACME | BOLT,call,105%,1,6,,,,,,,,,,,70%|0.3",
        ",Best Of,ACME|BOLT,call,1.1,1,0,,,,,,,,,,,,95|50",
    ]
    pair = ["ACME", "BOLT"]
    assert read("\n".join(lines)) == (
        Position(kinds.Forward("ACME", 102, 0.5), 1, "1", mark=0.5),
        Position(kinds.Digital("ACME", "put", 90, 0.5, 10), 2, "2"),
        Position(kinds.Barrier("ACME", "call", 90, 1, 80, "down-and-in", 1.5, True), 3, "3"),
        Position(kinds.Asian("ACME", "put", 90, 1, [MARCH, 0.5], 2, 97.5), 4, "4"),
        Position(kinds.Lookback("ACME", "put", maturity=1, extreme=112), 5, "5"),
        Position(kinds.Basket(pair, "call", 1.05, 1, [0.7, 0.3]), 6, "6"),
        Position(kinds.BestOf(pair, "call", 1.1, 1, references=[95, 50]), 0),
    )


def test_all_faults_are_reported_at_once_by_file_row_and_column(read):
    content = "Title\n\n" + SAMPLE
    for old, new in [
        ("ACME,call,100,2027-06-18,1000", "ACNE,cal,-1,03/04/2027,lots"),
        ("barrier,BOLT", "barier,BOLT"),
        ("-800,120", "-800,"),
        (",,,12", ",,,1.5"),
        ("put,0.9", "put,90"),
    ]:
        content = content.replace(old, new)
    with pytest.raises(ValueError, match="did you mean 'ACME'") as caught:
        read(content)
    places = [line.split("book.csv, ")[1].split(":")[0] for line in str(caught.value).splitlines()]
    wrong = [(5, name) for name in ("underlying", "option_type", "strike", "maturity", "quantity")]
    wrong += [(7, "barrier"), (8, "instrument"), (9, "fixings"), (10, "strike")]
    assert sorted(places) == sorted(f"row {row}, column {name!r}" for row, name in wrong)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (",1000,", ",1,000,", "row 3: has more cells"),
        (",1000,,,", ",1,000", "row 3, column 'barrier': '000' does not apply"),
        (",45,", ",90%,", "row 4, column 'strike': is a percentage"),
        (",45,", ',"4,5",', "row 4, column 'strike': '4,5' does not use this file's decimal"),
        ("2027-03-19", "2026-03-19", "row 4, column 'maturity': 2026-03-19 is before"),
        ("2027-03-19", "2027-02-30", "not a day of the calendar"),
        ("2027-03-19", "46465", "serial number"),
        ("-350", "", "row 2, column 'quantity': is blank"),
        ("stock,ACME", "stock,ACME|BOLT", "takes one"),
        ("stock,ACME", "stock,", "row 2, column 'underlying': is blank"),
        ("strike", "strke", r"^[^\n]*row 1, column 'strike': is missing; is 'strke'[^\n]*$"),
        ("instrument", "product", "column 'instrument': is missing"),
        ("fixings", "fixings,rebat", "column 'rebat': looks like 'rebate'"),
        ("fixings", "fixings,Strike", "second strike column"),
        ("id,", "early,stock,ACME,,,,1\nid,", "row 1: is a position above the header"),
        ("-50000,,,\n", "-50000,,,\nTotal,,,,,,-53450\n", "row 9, column 'instrument': is blank"),
        ("p-45", '"p-45', "row 4: is not valid CSV"),
        (SAMPLE, "", "is empty"),
        (SAMPLE, SAMPLE.splitlines()[0], "no positions"),
        (SAMPLE, "stock,ACME,1", "no header row"),
        (SAMPLE, 'instrument,underlying,quantity,note\nstock,ACME,1,"\nstock,BOLT,2,"\n', "row 2"),
    ],
    ids=lambda value: value[:20],
)
def test_faults(read, old, new, message):
    with pytest.raises(ValueError, match=message):
        read(SAMPLE.replace(old, new, 1))


def test_what_a_file_leaves_open_is_asked_for(read):
    content = "instrument;underlying;strike;maturity;quantity\nforward;ACME;99;03/04/2027;1.500"
    with pytest.raises(ValueError, match=r"(?s)day_first=.*1\.5 or 1500.*decimal="):
        read(content)
    (first,) = read(content, decimal=",", day_first=True)
    (second,) = read(content, decimal=".", day_first=False)
    assert (first.quantity, first.instrument.maturity) == (1500, 103 / 365)
    assert (second.quantity, second.instrument.maturity) == (1.5, 73 / 365)


def test_code_pages(read):
    assert read(SAMPLE.replace("hedge", "Société €").encode("cp1252"))[0].id == "Société €"
    russian = SAMPLE.replace("hedge", "Хедж").encode("cp1251")
    with pytest.warns(nestpy.AccuracyWarning, match="encoding="):
        read(russian)
    assert read(russian, encoding="cp1251")[0].id == "Хедж"
    with pytest.raises(ValueError, match="line 2: is not valid utf-8"):
        read(russian, encoding="utf-8")


def workbook(change=lambda book: None):
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    sheet = book.create_sheet("Book")
    sheet.append(["Positions"])
    sheet.append([])
    sheet.append(ROWS[0])
    for row in pd.read_csv(EXAMPLES / "book.csv", parse_dates=["maturity"]).to_numpy():
        sheet.append([None if pd.isna(cell) else cell for cell in row])
    sheet["E10"].number_format = "0%"
    change(book)
    stream = io.BytesIO()
    book.save(stream)
    return stream.getvalue()


def repacked(data, old, new):
    stream = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as source, zipfile.ZipFile(stream, "w", 8) as target:
        assert any(old in source.read(name) for name in source.namelist())
        for name in source.namelist():
            target.writestr(name, source.read(name).replace(old, new))
    return stream.getvalue()


def test_workbooks(read):
    assert read(workbook()) == EXPECTED
    assert read(repacked(workbook(), b'ref="A1:J10"', b'ref="A1:J5"')) == EXPECTED
    twice = workbook(lambda book: book.copy_worksheet(book["Book"]).delete_rows(4))
    with pytest.raises(ValueError, match="sheet="):
        read(twice)
    assert read(twice, sheet="Book Copy") == EXPECTED[1:]
    with pytest.raises(ValueError, match="cannot be read as a workbook"):
        read(workbook()[:2000])
    with pytest.raises(ValueError, match=r"Save it as \.xlsx"):
        read(b"\xd0\xcf\x11\xe0 an old workbook")


def test_a_formula_counts_only_with_its_saved_result(read):
    data = workbook(lambda book: book["Book"].cell(5, 7, "=500*2"))
    with pytest.raises(ValueError, match="sheet 'Book', row 5, column 'quantity': the formula"):
        read(data)
    assert read(repacked(data, b"500*2</f><v />", b"500*2</f><v>1000</v>")) == EXPECTED


def test_a_missing_library_is_named(read, monkeypatch):
    data = workbook()
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(ImportError, match="pip install openpyxl"):
        read(data)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"dtype": str},
        {"index_col": "id"},
        {"dtype_backend": "numpy_nullable"},
        {"parse_dates": ["maturity"], "dtype": {"strike": "float32"}},
    ],
)
def test_frames(options):
    frame = pd.read_csv(EXAMPLES / "book.csv", **options)
    assert Portfolio.from_frame(frame, MARKET, 0.1).positions == EXPECTED


def test_a_frame_with_a_market_object_needs_a_date_and_names_rows_by_label():
    market = Portfolio.read(EXAMPLES / "book.csv", MARKET, 0.1).market
    frame = pd.read_csv(EXAMPLES / "book.csv", index_col="id")
    with pytest.raises(ValueError, match=r"frame, row c-100, column 'maturity'.*date="):
        Portfolio.from_frame(frame, market, 0.1)
    today = datetime.date(2026, 12, 21)
    assert Portfolio.from_frame(frame, market, 0.1, date=today).positions == EXPECTED
    with pytest.raises(ValueError, match="is dated 2026-12-21"):
        Portfolio.from_frame(frame, MARKET, 0.1, date="2026-12-22")


def test_size_limits_refuse_quickly(read, tmp_path, monkeypatch):
    with (tmp_path / "huge.csv").open("wb") as stream:
        stream.truncate(text.MOST_BYTES + 1)
    began = time.process_time()
    with pytest.raises(ValueError, match="limit of 100 MB"):
        Portfolio.read(tmp_path / "huge.csv", MARKET, 0.1)
    assert time.process_time() - began < 1
    monkeypatch.setattr(text, "MOST_BYTES", 100_000)
    with pytest.raises(ValueError, match="once unzipped"):
        read(repacked(workbook(), b"<sheetData>", b"<sheetData>" + b" " * 100_000))
    monkeypatch.setattr(sheets, "MOST_ROWS", 7)
    with pytest.raises(ValueError, match="limit of 7 rows"):
        read(SAMPLE)
