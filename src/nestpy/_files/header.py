"""The columns of a position table: which they are, and which of the others may matter."""

import dataclasses
from collections.abc import Iterable
from typing import Any

from nestpy import _checks, instruments
from nestpy._files import values
from nestpy._files.problems import FileError, Problems, keyword, nearest, quoted
from nestpy._files.sheets import HEAD, Row, Sheet

KINDS = {
    "stock": instruments.Stock,
    "forward": instruments.Forward,
    "european": instruments.European,
    "digital": instruments.Digital,
    "barrier": instruments.Barrier,
    "asian": instruments.Asian,
    "lookback": instruments.Lookback,
    "basket": instruments.Basket,
    "worst-of": instruments.WorstOf,
    "best-of": instruments.BestOf,
}
ESSENTIAL = ("instrument", "underlying", "quantity")
COMMON = (*ESSENTIAL, "id", "mark")


def column_of(field: str) -> str:
    return "underlying" if field == "underlyings" else field


# For each kind of instrument, the field that each of its columns fills.
FIELDS: dict[Any, dict[str, str]] = {
    kind: {column_of(field.name): field.name for field in dataclasses.fields(kind)}
    for kind in KINDS.values()
}
_COLUMNS = {keyword(name): name for names in (COMMON, *FIELDS.values()) for name in names}
_OTHER_NAMES = {
    "tradeid": "id",
    "positionid": "id",
    "instrumenttype": "instrument",
    "underlyings": "underlying",
    "qty": "quantity",
    "callput": "option_type",
    "putcall": "option_type",
    "strikeprice": "strike",
    "expiry": "maturity",
    "expirydate": "maturity",
    "maturitydate": "maturity",
    "barrierlevel": "barrier",
}
_MISSPELT = 0.82  # Of difflib's ratio: "rebat" is a misspelt "rebate", but "market" is no "mark".


def _known(cells: list[Any]) -> set[str]:
    words = [keyword(cell) for cell in cells if isinstance(cell, str)]
    return {name for word in words if (name := _COLUMNS.get(word) or _OTHER_NAMES.get(word))}


def score(rows: list[Row]) -> int:
    """How many of the essential columns the likeliest header has."""
    return max((len(_known(cells).intersection(ESSENTIAL)) for _, cells in rows), default=0)


class Header:
    """``index`` gives the place of each known column, and ``body`` the rows below the header."""

    def __init__(self, sheet: Sheet, problems: Problems) -> None:
        self._sheet, self._problems = sheet, problems
        head = sheet.rows[:HEAD]
        if not score(head):
            found = "has no header row" if head else "is empty"
            raise FileError(f"{sheet.name}: {found}. It needs the columns {', '.join(ESSENTIAL)}.")
        at = max(range(len(head)), key=lambda k: (score([head[k]]), len(_known(head[k][1]))))
        (self._number, self.cells), self.above = head[at], head[:at]
        # Joined files repeat their header.
        self.body = [row for row in sheet.rows[at + 1 :] if not _same(row[1], self.cells)]
        self.index: dict[str, int] = {}
        for names in (_COLUMNS, _OTHER_NAMES):
            taken = set(self.index)
            for place, cell in enumerate(self.cells):
                name = names.get(keyword(cell))
                if name and name not in taken and self.index.setdefault(name, place) != place:
                    self._report(cell, f"is a second {name} column; remove or rename one")
        self._extra = {
            place: cell
            for place, cell in enumerate(self.cells)
            if cell is not None and place not in self.index.values()
        }

    def place(self, number: Any, column: str | None = None) -> str:
        row = f"{self._sheet.name}, row {number}"
        if column is None:
            return row
        title = self.cells[self.index[column]] if column in self.index else column
        return f"{row}, column {quoted(title)}"

    def _report(self, title: Any, problem: str) -> None:
        self._problems.add(f"{self.place(self._number)}, column {quoted(title)}", problem)

    def check_absent(self, required: Iterable[str], optional: Iterable[str]) -> None:
        """Report columns that the rows need, and those that would pass for extra ones."""
        for name in sorted(set(required) - set(self.index)):
            close = nearest(name, map(str, self._extra.values()))
            hint = f"is {quoted(close)} meant to be it?" if close else "add it"
            self._report(name, f"is missing; {hint}")
        absent = sorted(set(optional) - set(required) - set(self.index))
        for title in self._extra.values():
            if close := nearest(title, absent, _MISSPELT):
                self._report(title, f"looks like {close!r}; correct it, or rename it to be ignored")

    def warn_of_ignored_terms(self) -> None:
        """An extra column is ignored, which would be a costly surprise with some."""
        for place, title in self._extra.items():
            cells = {str(row[place]) for _, row in self.body if place < len(row) and row[place]}
            if remedy := _why_it_matters(keyword(title), cells):
                _checks.warn(f"{self._sheet.name}: column {quoted(title)} is ignored. {remedy}")


def _same(cells: list[Any], header: list[Any]) -> bool:
    return all(isinstance(cell, str | None) for cell in cells) and cells == header


def _why_it_matters(title: str, cells: set[str]) -> str | None:
    words = set(map(keyword, cells))
    if title in ("side", "direction", "buysell", "bs", "longshort", "position"):
        return "A short position needs a negative quantity." * bool(words & {"s", "sell", "short"})
    if title in ("multiplier", "contractsize", "lotsize"):
        scaled = any(1 not in values.readings(cell).values() for cell in cells)
        return "The quantity must count units, not contracts." * scaled
    if title in ("currency", "ccy"):
        return "All prices must be in one currency." * (len(words) > 1)
    return "Every option is exercised at maturity only." * (
        title in ("exercise", "style", "exercisestyle") and bool(words & {"american", "bermudan"})
    )
