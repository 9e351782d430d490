"""Market files and correlation files."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nestpy import GBM, Heston, Market, Portfolio

SAMPLE = (Path(__file__).parents[2] / "examples/market.toml").read_text()
MATRIX = [[1.0, 0.5, 0.3], [0.5, 1.0, 0.4], [0.3, 0.4, 1.0]]
ASSETS = {
    "ACME": GBM(100, 0.25, 0.07, 0.01),
    "BOLT": GBM(48.5, 0.35, 0.09),
    "CORE": Heston(205, 0.04, 1.5, 0.05, 0.6, -0.7, drift=0.06),
}
EXPECTED = Market(0.04, ASSETS, MATRIX)
WITH_FILE = SAMPLE.replace(str(MATRIX), '"matrix.csv"')
seeded = settings(deadline=None, derandomize=True, max_examples=100)


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    folder = tmp_path_factory.mktemp("markets")

    def read(content, matrix="", encoding="utf-8", quantity=1):
        (folder / "market.toml").write_bytes(content.encode(encoding))
        (folder / "matrix.csv").write_text(matrix)
        frame = {"instrument": ["stock"], "underlying": ["ACME"], "quantity": [quantity]}
        return Portfolio.from_frame(frame, folder / "market.toml", 0.1).market

    return read


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_the_sample_market(read, encoding):
    assert read("# Société\r\n" + SAMPLE, encoding=encoding) == EXPECTED


def test_letter_case_percentages_and_one_correlation(read):
    content = SAMPLE.replace("volatility = 0.25", 'Volatility = "25%"').replace("heston", "Heston")
    assert read(content.replace(str(MATRIX), '"50%"')) == Market(0.04, ASSETS, 0.5)


def test_all_faults_of_both_files_are_reported_at_once(read):
    content = SAMPLE + "rate = 0.03\n"
    for old, new in [
        ("rate = 0.04", "rate = 4"),
        ("[0.5, 1.0, 0.4]", "[0.6, 1.0, 0.4]"),
        ("dividend", "dividnd"),
        ("spot = 48.5\nvolatility = 0.35", "spot = -1\nvolatility = 35"),
        ("variance = 0.04", 'variance = "high"'),
    ]:
        content = content.replace(old, new)
    with pytest.raises(ValueError, match="did you mean 'dividend'") as caught:
        read(content, quantity="lots")
    places = [line.split(", ", 1)[1].split(":")[0] for line in str(caught.value).splitlines()]
    assert sorted(places) == [
        "line 12, key 'assets.BOLT.spot'",
        "line 13, key 'assets.BOLT.volatility'",
        "line 2, key 'rate'",
        "line 20, key 'assets.CORE.variance'",
        "line 25, key 'assets.CORE.rate'",
        "line 3, key 'correlation'",
        "line 9, key 'assets.ACME.dividnd'",
        "row 0, column 'quantity'",
    ]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0.25", "25%", "not valid TOML.*line 7"),
        ("rate = 0.04", "", "key 'rate': is missing"),
        ("2026-12-21", '"03/04/2026"', "line 1, key 'date'.*ambiguous"),
        ('model = "heston"', "", 'need model = "heston"'),
        ('"heston"', '"sabr"', "use one of .*gbm, heston"),
        ("spot = 100.0", "spot = 100.0\nSpot = 101.0", "given twice"),
        ("spot = 100.0", "spot = true", "not a number"),
        (str(MATRIX), '"absent.csv"', "neither a number nor a file"),
        (str(MATRIX), "[0.5, 0.3]", "not a number"),
        (str(MATRIX), "-0.9", "smallest eigenvalue"),
        (SAMPLE, "", "key 'assets': is missing"),
    ],
    ids=lambda value: value[:20],
)
def test_faults(read, old, new, message):
    with pytest.raises(ValueError, match=message):
        read(SAMPLE.replace(old, new, 1))


@seeded
@given(st.integers(0, len(SAMPLE) - 1), st.integers(0, 8), st.sampled_from(["", *'[]."=\n9x-']))
def test_a_damaged_market_is_read_or_raises_only_its_own_error(read, place, cut, letter):
    try:
        lines = [f"market.toml holds {read(SAMPLE[:place] + letter + SAMPLE[place + cut :])}"]
    except ValueError as error:
        lines = str(error).splitlines()
    assert all("market.toml" in line or "frame, row" in line for line in lines)


@seeded
@given(
    rows=st.permutations(range(4)),
    columns=st.permutations(range(4)),
    style=st.sampled_from([(",", "."), (";", ","), ("\t", ".")]),
    corner=st.sampled_from([None, "asset"]),
)
def test_a_labelled_correlation_file_is_matched_by_name(read, rows, columns, style, corner):
    names, matrix = ["acme", "BOLT", "CORE", "UNUSED"], np.eye(4)
    matrix[:3, :3] = MATRIX
    frame = pd.DataFrame(matrix, names, names).iloc[list(rows), list(columns)]
    content = frame.to_csv(sep=style[0], decimal=style[1], index_label=corner)
    assert read(WITH_FILE, content) == EXPECTED


@pytest.mark.parametrize(
    "content",
    [
        "1,0.5,0.3\n0.5,1,0.4\n0.3,0.4,1\n",
        "1\n50%;1\n0,300;0,4;1\n",
        "CORE,ACME,BOLT\n1,0.3,0.4\n0.3,1,0.5\n0.4,0.5,1\n",
        "Correlations\n\nACME,BOLT,CORE\nACME,1,0.5,0.3\nBOLT,,1,0.4\nCORE,,,1\n",
    ],
)
def test_other_layouts_of_a_correlation_file(read, content):
    assert read(WITH_FILE, content) == EXPECTED


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("1,0.5\n0.5,1\n", "has 2 rows for 3 assets"),
        ("1,0,0,0\n0,1,0,0\n0,0,1,0\n", "row 1: has more than 3 cells"),
        ("1,x,0\n0,1,\n0,,1\n", r"(?s)row 1, column 2: 'x'.*row 3, column 2: is blank"),
        (",ACME,BOLT\nACME,1,0\nBOLT,0,1\n", "must have the label 'CORE'"),
    ],
)
def test_faults_in_a_correlation_file(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(WITH_FILE, content)
