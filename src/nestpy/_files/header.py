"""The columns of a position table: which they are, and which are left over."""

import dataclasses
from collections.abc import Iterable
from functools import cached_property
from numbers import Number
from typing import Any

from nestpy._files.problems import FileError, Problems, keyword, nearest, quoted, words
from nestpy._files.sheets import HEAD, Row, Sheet
from nestpy._files.terms import terms_of
from nestpy.instruments._instrument import INSTRUMENTS as KINDS

ESSENTIAL = ("instrument", "underlying", "quantity")
COMMON = (*ESSENTIAL, "id", "mark")


def column_of(field: str) -> str:
    return "underlying" if field == "underlyings" else field


def fields_of(kind: Any) -> dict[str, str]:
    """The field that each of an instrument's columns fills."""
    return {column_of(name): name for name in terms_of(kind)}


def kind_named(cell: Any) -> Any:
    """The instrument that a cell names, or None."""
    word = keyword(cell)
    return next(
        (kind for name, kind in KINDS.items() if word in (keyword(name), *kind._aliases)), None
    )


# These mean the same in every table. Any other term is a column only where an instrument has it.
_USUAL = (
    "option_type strike maturity payout barrier barrier_type rebate crossed fixings past_fixings "
    "past_average extreme references weights"
)
_COLUMNS = {keyword(name): name for name in (*COMMON, *_USUAL.split())}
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
# Too loose to be read as these columns, but worth a hint when one is missing.
_LIKELY_WORDS = {
    "instrument": {"instrument", "product", "type", "kind", "class"},
    "underlying": {"underlying", "symbol", "ticker", "asset"},
    "quantity": {"quantity", "qty", "shares", "units", "contracts", "position"},
    "maturity": {"maturity", "expiry", "expiration", "exp"},
    "option_type": {"right", "cp", "type"},
}
NO_VALUE = ("-", "--", "\u2013", "\u2014", "n/a", "na", "none", "null")
_WIDEST = 1000
_MISSPELT = 0.82  # Of difflib's ratio: "rebat" is a misspelt "rebate", but "market" is no "mark".


def known_names(cells: list[Any]) -> set[str]:
    words = [keyword(cell) for cell in cells if isinstance(cell, str)]
    return {name for word in words if (name := _COLUMNS.get(word) or _OTHER_NAMES.get(word))}


def _essentials(cells: list[Any]) -> int:
    return len(known_names(cells).intersection(ESSENTIAL))


def score(rows: list[Row]) -> int:
    """By the essential columns of the likeliest header; with none, by its width."""
    return max(
        (_WIDEST * _essentials(cells) or min(len(cells), _WIDEST - 1) for _, cells in rows),
        default=0,
    )


@dataclasses.dataclass
class Column:
    """A column whose meaning must be judged from its title and its cells."""

    place: int
    title: str
    body: list[Row]

    def cell(self, row: list[Any]) -> Any:
        cell = row[self.place] if self.place < len(row) else None
        if isinstance(cell, str):
            return None if cell.lower() in NO_VALUE and not self._has_signs else cell
        return cell if cell is None or isinstance(cell, Number) else str(cell)

    @cached_property
    def distinct(self) -> set[Any]:
        return {self.cell(row) for _, row in self.body} - {None}

    @cached_property
    def _has_signs(self) -> bool:
        """Beside "+", a dash is a value."""
        return any(str(row[self.place]) == "+" for _, row in self.body if self.place < len(row))


class Header:
    """``index`` gives the place of each known column, and ``body`` the rows below the header.

    ``extra`` are the other columns, and ``labels`` are those and the id.
    """

    def __init__(self, sheet: Sheet, problems: Problems) -> None:
        self._sheet, self._problems, self.listed = sheet, problems, sheet.listed
        head = sheet.rows[:HEAD]
        if not any(_essentials(cells) for _, cells in head):
            raise FileError(_without_essentials(sheet.name, head))
        at = max(
            range(len(head)), key=lambda k: (_essentials(head[k][1]), len(known_names(head[k][1])))
        )
        (self._number, self.cells), self.above = head[at], head[:at]
        # Joined files repeat their header.
        self.body = [row for row in sheet.rows[at + 1 :] if not _same(row[1], self.cells)]
        self.index: dict[str, int] = {}
        self._find(_COLUMNS)
        self._find(_OTHER_NAMES)
        if "instrument" in self.index:
            named = Column(self.index["instrument"], "", self.body).distinct
            kinds = filter(None, map(kind_named, named))
            self._find({keyword(name): name for kind in kinds for name in fields_of(kind)})
        columns = [
            Column(place, f"column {place + 1}" if cell is None else str(cell), self.body)
            for place, cell in enumerate(self.cells)
        ]
        self.extra = [
            column
            for column in columns
            if column.place not in self.index.values()
            if self.cells[column.place] is not None or column.distinct
        ]
        self.labels = self.extra + [c for c in columns if c.place == self.index.get("id")]

    def _find(self, names: dict[str, str]) -> None:
        taken = set(self.index)
        for place, cell in enumerate(self.cells):
            name = names.get(keyword(cell))
            if name and name not in taken and self.index.setdefault(name, place) != place:
                self._report(cell, f"is a second {name} column; remove or rename one")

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
        titles = [column.title for column in self.extra]
        for name in sorted(set(required) - set(self.index)):
            self._report(name, f"is missing; {_hint(name, titles)}")
        absent = sorted(set(optional) - set(required) - set(self.index))
        for title in titles:
            if close := nearest(title, absent, _MISSPELT):
                self._report(title, f"looks like {close!r}; correct it, or rename it to be ignored")


def _same(cells: list[Any], header: list[Any]) -> bool:
    return all(isinstance(cell, str | None) for cell in cells) and cells == header


def _hint(name: str, titles: list[str]) -> str:
    likely = (title for title in titles if _LIKELY_WORDS.get(name, {name}) & set(words(title)))
    close = nearest(name, titles) or next(likely, None)
    return f"is {quoted(close)} meant to be it?" if close else "add it"


def _without_essentials(name: str, head: list[Row]) -> str:
    needs = f"It needs the columns {', '.join(ESSENTIAL)}."
    if not head:
        return f"{name}: is empty. {needs}"
    number, cells = max(head, key=lambda row: sum(cell is not None for cell in row[1]))
    titles = [str(cell) for cell in cells if cell is not None]
    if not all(map(words, titles)):
        return f"{name}: has no header row. {needs}"
    found = ", ".join(map(quoted, titles[:12])) + ", ..." * (len(titles) > 12)
    return (
        f"{name}, row {number}: the columns {', '.join(ESSENTIAL)} are missing; add them, or "
        f"rename some of {found}. A symbol and a quantity are enough: see --columns."
    )
