"""Dated series from the files that data vendors write."""

import os
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from nestpy._base import checks
from nestpy._files import sheets, times, values
from nestpy._files.context import Conventions
from nestpy._files.header import NO_VALUE
from nestpy._files.problems import FileError, Unreadable, folded, keyword, quoted
from nestpy._files.sheets import Row, Sheet
from nestpy._files.unused_terms import CURRENCY

# A series' name, its values by date for moves, and its values as quoted, for a spot.
Series = tuple[str, Any, Any]

TENOR = re.compile(r"(\d+(?:\.\d+)?) ?(w|m|y)(?:k|eek|o|onth|r|ear)?s?")
_TITLES = {
    "date": ("date", "datetime", "timestamp", "tradedate", "observationdate", "day", "time"),
    "adjusted": ("adjclose", "adjustedclose", "closeadj", "adjcloseprice"),
    "close": ("close", "closelast", "closeprice", "closingprice", "pxlast", "last", "price"),
    "symbol": ("symbol", "ticker"),
}
_BLANKS = (*NO_VALUE, "nan", "#n/a", ".", "nd")
_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx")


def read_series(
    source: Any, rules: Conventions, currency: str, notes: list[str]
) -> tuple[list[Series], set[str]]:
    """From a file, a folder, a DataFrame, a list of these, or a dict that names them.

    With them come the names of those that are known to be exchange rates.
    """
    found, currencies = [], set[str]()
    for name, sheet in _sheets(source, rules, None):
        table = _Table(sheet, rules)
        own = table.series(name or Path(sheet.name.partition(", sheet")[0]).stem)
        if name and len(own) > 1:
            raise FileError(f"{sheet.name}: has {len(own)} series, so cannot be named {name!r}.")
        if table.is_adjusted:
            notes.append("Moves are those of the adjusted close, where a file has one.")
        codes = [title.upper() for title, *_ in own if CURRENCY.fullmatch(title)]
        if "USD" in codes and "EUR" not in codes and 2 * len(codes) > len(own) and not name:
            notes.append(f"{sheet.name} is read as units per euro, for a book in {currency}.")
            own = _from_per_euro(own, currency, sheet.name)
            currencies |= {title for title, *_ in own}
        found += [(name or title, moved, spot) for title, moved, spot in own]
    return found, currencies


def _sheets(source: Any, rules: Conventions, name: str | None) -> Iterator[tuple[Any, Sheet]]:
    if isinstance(source, Mapping):
        for key, part in source.items():
            yield from _sheets(part, rules, str(key))
    elif isinstance(source, list | tuple):
        for part in source:
            yield from _sheets(part, rules, name)
    elif hasattr(source, "to_csv"):  # Pandas, whose levels of headers then read as a file's do.
        frame = source.to_frame(source.name or name) if source.ndim == 1 else source
        head = [[None, *frame.columns.get_level_values(k)] for k in range(frame.columns.nlevels)]
        rows = sheets.frame_sheet(frame.set_axis(range(frame.shape[1]), axis=1).rename_axis(None))
        body = [(label, [label, *cells]) for label, cells in rows.rows[1:]]
        yield name, Sheet("history", [*(("header", cells) for cells in head), *body])
    elif not isinstance(source, str | os.PathLike):
        raise TypeError(f"history must be files, folders or DataFrames, not {type(source)}.")
    elif Path(source).is_dir():
        files = [f for f in sorted(Path(source).glob("[!.~]*")) if f.suffix.lower() in _SUFFIXES]
        if not files:
            raise FileError(f"{source}: has no file that ends in {', '.join(_SUFFIXES)}.")
        yield from _sheets(files, rules, name)
    else:
        yield name, sheets.read_sheet(source, _score, rules.encoding, None)


def _score(rows: list[Row]) -> int:
    return sum(
        len(cells)
        for _, cells in rows
        if len(cells) > 1 and any(map(_is_date, cells[:3] + cells[-1:]))
    )


def _is_date(cell: Any) -> bool:
    try:
        return times.as_date(cell, None) is not None
    except Unreadable:
        return True


def _from_per_euro(series: list[Series], currency: str, file: str) -> list[Series]:
    """The ECB's quotes, as the book's currency for one unit of each other."""
    per_euro = {name.upper(): levels for name, levels, _ in series}
    per_euro["EUR"] = per_euro["USD"] * 0 + 1
    if currency not in per_euro:
        raise FileError(f"{file}: has no column for the book's currency, {currency}.")
    home = per_euro.pop(currency)
    return [(name, home / levels, home / levels) for name, levels in per_euro.items()]


class _Table:
    """A header, and below it a row for each date."""

    def __init__(self, sheet: Sheet, rules: Conventions) -> None:
        self._name, self._rules, self.is_adjusted = sheet.name, rules, False
        self._pandas = checks.optional_module("pandas", "A history")
        rows = sheet.rows
        start = next((k for k, row in enumerate(rows) if self._starts(rows, k)), 0)
        if not start:
            raise FileError(
                f"{sheet.name}: needs a header, and on each row a date such as 2024-01-31."
            )
        # A row of units may come between the header and the data.
        dated = [cells for _, cells in rows[:start] if self._place(cells, "date") is not None]
        head, self._tickers = (dated or [rows[start - 1][1]])[-1], None
        # yfinance writes a row of fields, one of tickers, and one with "Date" alone.
        above = [cells for _, cells in rows[max(start - 3, 0) : start] if any(cells[1:])][-2:]
        if len(above) == 2 and keyword(above[0][0]) in ("price", "ticker", "none"):
            fields = [cells for cells in above if self._place(cells[1:], "close") is not None]
            if len(fields) == 1 and all(above[0][1:]):
                head = ["date", *fields[0][1:]]
                self._tickers = above[above[0] is fields[0]]
        self._head, titles = head, [cells for _, cells in rows[:start]]
        self._body = [row for row in rows[start:] if row[1] not in titles]
        at = self._place(head, "date")
        if at is None and head[0] is not None and "unnamed" not in keyword(head[0]):
            raise FileError(
                f"{sheet.name}: has no date column. Name it, and the price's if the file is of one "
                f"asset, as in --columns date={head[0]} close=TITLE (in Python, columns=). Its "
                f"titles are {', '.join(map(quoted, head[:12]))}."
            )
        self._at = at or 0
        width = max(k for k, cell in enumerate(head, 1) if cell is not None)
        for number, cells in self._body:
            if any(cell is not None for cell in cells[width:]):
                raise FileError(f"{sheet.name}, row {number}: has more cells than the header.")
            cells += [None] * (width - len(cells))
        cells = [c for _, row in self._body[:20] for k, c in enumerate(row) if k != self._at]
        usual = "." if sheet.separator == "," else None
        self._mark = rules.decimal or values.decimal_mark(cells) or usual
        self._dates = self._read_dates()

    def _starts(self, rows: list[Row], k: int) -> bool:
        """Whether this is the first row of data, and not a title that gives a date."""
        cells = rows[k][1]
        filled = sum(cell is not None for cell in rows[k - 1][1]) if k else 0
        headed = filled > 1 or (filled and (rows[k - 1][1][0] is None or k > 2))
        return bool(headed) and len(cells) > 1 and any(map(_is_date, cells))

    def _places(self, head: list[Any], role: str) -> list[int]:
        mapped = (self._rules.columns or {}).get(role)
        for title in (*([keyword(mapped)] if mapped else ()), *_TITLES[role]):
            if found := [k for k, cell in enumerate(head) if keyword(cell) == title]:
                return found
        return []

    def _place(self, head: list[Any], role: str) -> int | None:
        return next(iter(self._places(head, role)), None)

    def series(self, name: str) -> list[Series]:
        head = self._head
        closes, adjusted = self._places(head, "close"), self._places(head, "adjusted")
        self.is_adjusted = bool(adjusted)
        if self._tickers:
            better = {self._tickers[k]: k for k in adjusted}
            own = {self._tickers[k]: k for k in closes}
            return [
                (str(n), self._at_place(better.get(n, k)), self._at_place(k))
                for n, k in own.items()
            ]
        if not closes + adjusted:
            places = [k for k, cell in enumerate(head) if cell is not None and k != self._at]
            places = [k for k in places if not self._is_text(k)]
            return [(str(head[k]), (found := self._at_place(k)), found) for k in places]
        if len(closes) > 1 or len(adjusted) > 1:
            raise FileError(f"{self._name}: has two columns of closes. Title each by its ticker.")
        moved, spot = (
            self._at_place([*adjusted, *closes][0]),
            self._at_place([*closes, *adjusted][0]),
        )
        if (place := self._place(head, "symbol")) is None:
            return [(name, moved, spot)]
        symbols = np.array([str(cells[place]) for _, cells in self._body])
        return [
            (n, moved[symbols == n], spot[symbols == n]) for n in dict.fromkeys(symbols.tolist())
        ]

    def _is_text(self, place: int) -> bool:
        """A column of remarks is no series. If it is needed after all, its absence is an error."""
        cells = (row[place] for _, row in self._body if row[place] is not None)
        return all(isinstance(cell, str) and not any(map(str.isdigit, cell)) for cell in cells)

    def _read_dates(self) -> Any:
        """One order of day and month must fit every row, and the other must not."""
        orders = (True, False) if self._rules.day_first is None else (self._rules.day_first,)
        readings, faults = [], []
        for order in orders:
            dates = []
            for number, cells in self._body:
                try:
                    dates.append(times.valuation_date(cells[self._at], order))
                except Unreadable as error:
                    faults.append((len(dates), f"{self._name}, row {number}: {error}."))
                    break
            else:
                readings.append(dates)
        if not readings:
            raise FileError(max(faults)[1])
        if readings[0] != readings[-1]:
            raise FileError(
                f"{self._name}: day or month may come first in its dates. Pass day_first=True or "
                "False (--day-first, --month-first)."
            )
        # In a history, a year of "99" is past.
        days = (d.replace(d.year - 100) if 2069 <= d.year < 2100 else d for d in readings[0])
        return self._pandas.DatetimeIndex(list(days))

    def _at_place(self, place: int) -> Any:
        per_cent, found = TENOR.fullmatch(folded(self._head[place])), []
        for number, cells in self._body:
            cell = cells[place]
            try:
                if cell is None or (isinstance(cell, str) and cell.lower() in _BLANKS):
                    value = np.nan
                elif self._mark == "." and str(cell).replace(".", "", 1).isdecimal():
                    value = float(cell)  # Most cells, at a tenth of the cost.
                else:
                    value = values.number(cell, self._mark)
                if isinstance(value, values.Percentage) and per_cent:
                    value *= 100
            except Unreadable as error:
                title = quoted(self._head[place])
                raise FileError(f"{self._name}, row {number}, column {title}: {error}.") from None
            found.append(value)
        return self._pandas.Series(found, self._dates, dtype=float)
