"""Dates, maturities and horizons as people write them."""

import datetime
import re
from typing import Any

import numpy as np

from nestpy._base.fields import LONGEST_MATURITY
from nestpy._files import values
from nestpy._files.problems import Unreadable, folded, quoted

_PER_YEAR = {"d": 252, "w": 52, "m": 12, "y": 1}
# In English whatever the locale, so that a file means the same on every machine.
_MONTHS = "january february march april may june july august september october november december"
_CLOCK = re.compile(r"[ t]\d\d?:\d\d(:\d\d(\.\d+)?)? ?([ap]m|z|[-+]\d\d:?\d\d)?$")
_YEAR_FIRST = re.compile(r"(\d{4})([-/.])(\d\d?)\2(\d\d?)|((?:19|2[01])\d\d)(\d\d)(\d\d)")
_YEAR_LAST = re.compile(r"(\d\d?)([-/.])(\d\d?)\2(\d{4}|\d\d)")
_DAY_NAME = re.compile(r"(?P<day>\d\d?)[-/. ]*(?P<name>[a-z]{3,9})[-/., ]*(?P<year>\d{4}|\d\d)")
_NAME_DAY = re.compile(r"(?P<name>[a-z]{3,9})[-/. ]*(?P<day>\d\d?)[-/, ]+(?P<year>\d{4})")
_ISO = "write it as year-month-day"


def as_date(cell: Any, day_first: bool | None) -> datetime.date | None:
    """The day that a cell names, without its time; None if it does not look like a date."""
    if isinstance(cell, np.datetime64):
        cell = str(cell.astype("datetime64[D]"))
    if isinstance(cell, datetime.date):
        return datetime.date(cell.year, cell.month, cell.day)
    text = _CLOCK.sub("", folded(cell)[:60])
    try:
        if found := _YEAR_FIRST.fullmatch(text):
            return datetime.date(*(int(part) for part in found.groups("") if part.isdigit()))
        if found := _DAY_NAME.fullmatch(text) or _NAME_DAY.fullmatch(text):
            month = [name.startswith(found["name"]) for name in _MONTHS.split()].index(True) + 1
            return datetime.date(_year(found["year"]), month, int(found["day"]))
        if found := _YEAR_LAST.fullmatch(text):
            first, second, year = int(found[1]), int(found[3]), found[4]
            clear = len(year) == 4 and (first == second or max(first, second) > 12)
            if day_first is not None or clear:
                in_order = first > 12 if day_first is None else day_first
                day, month = (first, second) if in_order else (second, first)
                return datetime.date(_year(year), month, day)
    except ValueError:
        raise Unreadable(f"{quoted(cell)} is not a day of the calendar; {_ISO}") from None
    if found:
        raise Unreadable(
            f"{quoted(cell)} is ambiguous, as day or month may come first; {_ISO}, or pass "
            "day_first=True or False (--day-first, --month-first)"
        )
    return None


def _year(digits: str) -> int:
    return int(digits) + 2000 * (len(digits) == 2)


def valuation_date(cell: Any, day_first: bool | None) -> datetime.date:
    if (date := as_date(cell, day_first)) is None:
        raise Unreadable(f"{quoted(cell)} is not a date; {_ISO}")
    return date


def duration(span: np.timedelta64) -> datetime.timedelta | None:
    """As Python's own, in which a year is 365 days and a month a twelfth of that; None for NaT."""
    if np.isnat(span):
        return None
    unit = np.datetime_data(span.dtype)[0]
    if unit in ("Y", "M"):
        days = 365 * (span / np.timedelta64(1, "Y"))
    else:
        days = span / np.timedelta64(1, "D")
    most = datetime.timedelta.max.days  # Far beyond the longest maturity, so still refused.
    return datetime.timedelta(days=float(np.clip(days, -most, most)))


def years(
    cell: Any,
    today: datetime.date | None,
    mark: str | None,
    day_first: bool | None,
    past: bool = False,
) -> float:
    """A time from today: a number of years, "6m" or "2y", or a date or span under ACT/365F."""
    if isinstance(cell, np.timedelta64):
        cell = duration(cell)
    if isinstance(cell, datetime.timedelta):
        return cell / datetime.timedelta(days=365)
    if (date := as_date(cell, day_first)) is not None:
        if today is None:
            raise Unreadable(
                "is a date, so today's is needed; give it as date in the market file, or with "
                "date= (--date)"
            )
        if date < today and not past:
            raise Unreadable(f"{date} is before today's date, {today}")
        return (date - today).days / 365
    text = str(cell).lower()
    unit = text[-1] if isinstance(cell, str) and text.endswith(("m", "y")) else None
    if isinstance(cell, str) and not text.startswith("="):
        cell = text[:-1] if unit else text
        if not values.readings(cell):
            raise Unreadable(f"{quoted(text)} is neither a date nor a number of years")
    value = values.number(cell, mark)
    if isinstance(value, values.Percentage):
        raise Unreadable("is a percentage; write a date or a number of years")
    if not unit and value > LONGEST_MATURITY:
        raise Unreadable(
            f"{value:g} is too many years; if it counts days or is a spreadsheet's serial number, "
            "write the date itself"
        )
    return value / _PER_YEAR[unit or "y"]


def horizon(value: Any) -> Any:
    """Years, from "10d" (trading days), "2w", "1m", "1y" or "10/252". A number is kept as it is."""
    if not isinstance(value, str):
        return value
    found = re.fullmatch(r"(\d+\.?\d*|\.\d+) ?(?:([dwmy])|/ ?([1-9]\d*))?", folded(value))
    if not found or (found.lastindex == 1 and float(found[1]) >= 1):
        raise ValueError(
            f"horizon {value!r} needs a unit: write 10d (trading days), 2w, 1m, 1y or 10/252."
        )
    return float(found[1]) / int(found[3] or _PER_YEAR[found[2] or "y"])
