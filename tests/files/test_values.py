"""Numbers, dates and horizons: each spelling means one thing, or is refused."""

import contextlib
import datetime
import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nestpy._files import times, values
from nestpy._files.problems import Unreadable

seeded = settings(deadline=None, derandomize=True, max_examples=300)
TODAY = datetime.date(2026, 12, 21)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("25%", 0.25),
        ("7,5 %", 0.075),
        ("(350)", -350),
        ("($1,234.50)", -1234.5),
        ("(2.5)%", -0.025),
        ("1.234,5 €", 1234.5),
        ("1\u202f234,5", 1234.5),
        ("1\u2019000", 1000),
        ("12,34,567", 1234567),
        ("0,125", 0.125),
        ("\u2212350", -350),
        ("350-", -350),
        ("+.5", 0.5),
        ("1.000E+03", 1000),
        ("\uff11\uff12", 12),
    ],
)
def test_spellings_of_numbers(text, expected):
    assert values.number(text, None) == expected


@pytest.mark.parametrize(
    "cell",
    [
        *["1,000", "1.234", "(-5)", "(5", "--5", "1,2,3", "1 2", "1_000", "10k", ".", "5%%"],
        *["nan", "inf", "1e999", "#N/A", "ca. 5", "1.2.3", "10\u00b2", "1\u00bd", True, math.inf],
    ],
)
def test_what_is_not_clearly_one_number_is_refused(cell):
    with pytest.raises(Unreadable):
        values.number(cell, None)


@seeded
@given(
    st.integers(-(10**12), 10**12),
    st.integers(0, 4),
    st.sampled_from([".", ".,", ". ", ".'", ",", ",.", ",\xa0"]),
    st.sampled_from(["-{}", "({})", "{}-"]),
)
def test_a_formatted_number_is_read_exactly_or_refused(digits, places, marks, negative):
    value = digits / 10**places
    text = f"{abs(value):,.{places}f}".translate({ord("."): marks[0], ord(","): marks[1:]})
    text = negative.format(text) if value < 0 else text
    assert values.number(text, marks[0]) == value
    with contextlib.suppress(Unreadable):
        assert values.number(text, None) == value


@seeded
@given(
    st.dates(TODAY, datetime.date(2099, 1, 1)),
    st.sampled_from(
        [
            *["%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%Y-%m-%dT00:00:00", "%d %b %Y", "%d-%b-%y"],
            *["%B %d, %Y", "%d%b%Y", "%d/%m/%Y", "%d.%m.%Y", "%m/%d/%Y 12:00 AM", "%m/%d/%y"],
        ]
    ),
)
def test_a_formatted_date_is_read_exactly_or_called_ambiguous(date, pattern):
    text, expected = date.strftime(pattern), (date - TODAY).days / 365
    assert times.years(text, TODAY, None, not pattern.startswith("%m")) == expected
    numeric = pattern[:3] in ("%d/", "%d.", "%m/")
    if numeric and (pattern.endswith("y") or 12 >= date.day != date.month):
        with pytest.raises(Unreadable, match="ambiguous"):
            times.years(text, TODAY, None, None)
    else:
        assert times.years(text, TODAY, None, None) == expected


@seeded
@given(st.text("0123456789.,-/()% eEmyjun:", max_size=12) | st.text(max_size=5))
def test_any_text_gives_a_finite_time_or_a_reason(text):
    with contextlib.suppress(Unreadable):
        assert math.isfinite(times.years(text, TODAY, None, None))


@pytest.mark.parametrize(
    ("text", "years"),
    [("10d", 10 / 252), ("2W", 2 / 52), ("6m", 0.5), ("1y", 1), ("10/365", 10 / 365), (".5", 0.5)],
)
def test_horizons(text, years):
    assert times.horizon(text) == years


@pytest.mark.parametrize("text", ["10", "1", "", "ten days", "-1d", "1/0"])
def test_a_horizon_needs_a_unit(text):
    with pytest.raises(ValueError, match="10d"):
        times.horizon(text)
