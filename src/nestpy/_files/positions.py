"""From the rows of a table to positions."""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np

from nestpy._base import checks
from nestpy._base.fields import LONGEST_MATURITY, FieldError
from nestpy._files import times, values
from nestpy._files.context import AssetNames, Conventions, MarketFile
from nestpy._files.header import COMMON, NO_VALUE, Column, Header, column_of, fields_of, kind_named
from nestpy._files.option_terms import read_option_terms
from nestpy._files.problems import (
    Problems,
    Unreadable,
    build,
    choose,
    folded,
    keyword,
    quoted,
    suggestion,
)
from nestpy._files.sheets import Sheet
from nestpy._files.sizes import Sizes
from nestpy._files.terms import Term, terms_of
from nestpy._files.unused_terms import Doubts, find_unused_terms
from nestpy.instruments._instrument import INSTRUMENTS
from nestpy.instruments._position import Position, check_against_market

_NAMES = ("id", "underlying")
_PLAIN = Term("", required=False)


class PositionTable(list[Position]):
    """Positions read from a table, with what only its reader knows."""

    def __init__(self, ignored_columns: tuple[str, ...]) -> None:
        super().__init__()
        self.ignored_columns = ignored_columns
        self.places: list[str] = []
        self.dated: set[int] = set()  # The positions whose maturity was written with its unit.
        self.columns: dict[str, list[Any]] = {}  # Every column's cells, by its title.
        self.notes: list[str] = []
        self.is_replayed = False  # Whether its scenarios are historical.
        self.market = MarketFile(None, None, None)

    def rows_by(self, column: str) -> dict[str, list[int]]:
        """The positions that have each value of a column."""
        if not self.columns:
            raise ValueError("This book has no columns, as it was not read from a file or a frame.")
        cells = {keyword(title): own for title, own in self.columns.items()}.get(keyword(column))
        if cells is None:
            raise ValueError(
                f"The book has no column {column!r}; {suggestion(column, self.columns)}"
            )
        groups: dict[str, list[int]] = {}
        for k, cell in enumerate(cells):
            groups.setdefault("(blank)" if cell is None else _label(cell), []).append(k)
        return groups


def read_positions(
    sheet: Sheet, market: MarketFile, conventions: Conventions, problems: Problems
) -> PositionTable:
    """A position for every row, unless something is added to ``problems``."""
    header = Header(sheet, problems)
    reader = _PositionReader(sheet, header, market, conventions)
    if not header.body:
        problems.add(sheet.name, "has no positions below its header")
    found = [reader.position(*row) for row in header.body] if reader.can_start else []
    optional = {name for kind in reader.kinds for name in fields_of(kind)}
    header.check_absent(reader.needed, optional.union(COMMON))
    problems += reader.problems
    positions = PositionTable(
        tuple(c.title for c in header.extra if c.place not in reader.sizes.used)
    )
    positions.extend(position for position in found if position is not None)
    if not problems:
        positions.places = [header.place(number) for number, _ in header.body]
        columns = (Column(k, str(t), header.body) for k, t in enumerate(header.cells) if t)
        positions.columns = {c.title: [c.cell(row) for _, row in header.body] for c in columns}
        positions.dated = {k for k, (_, row) in enumerate(header.body) if reader.is_dated(row)}
        if market.market is not None:
            doubts = reader.held_warnings
            used = read_option_terms(header, positions, market.market, reader._mark, doubts)
            positions.ignored_columns = tuple(t for t in positions.ignored_columns if t not in used)
            find_unused_terms(header, positions, market.market, doubts)
        reader.held_warnings.warn(sheet.name)
        if sheet.doubtful_text and (odd := [p.id for p in positions if not str(p.id).isascii()]):
            checks.warn(
                f"{sheet.name} is not UTF-8, so it was read as Windows-1252. If the id "
                f"{quoted(odd[0])} looks wrong, give the code page with encoding= (--encoding)."
            )
    return positions


class _PositionReader:
    def __init__(
        self, sheet: Sheet, header: Header, market: MarketFile, conventions: Conventions
    ) -> None:
        self.problems, self.needed = Problems(), {"instrument", "quantity"}
        self.kinds: set[Any] = set()
        self.can_start = "instrument" in header.index
        self._header, self._market, self._day_first = header, market, conventions.day_first
        self._assets = AssetNames(market.names)
        self._separator, self._repeated = sheet.separator, sheet.repeated
        self._lengths = {len(cells) for _, cells in header.body}
        self._width = max(k for k, cell in enumerate(header.cells, 1) if cell is not None)
        self._mark = conventions.decimal or values.decimal_mark(self._numeric_cells())
        if self._mark is None and sheet.separator == ",":
            self._mark = "."
        self.held_warnings = Doubts()
        self.sizes = Sizes(header, self._mark, self.held_warnings.add)
        self._parse_text = functools.lru_cache(1 << 16, typed=True)(self._parse)
        for number, cells in header.above:
            if keyword(self._cells(cells).get("instrument")) in map(keyword, INSTRUMENTS):
                self.problems.add(header.place(number), "is a position above the header; move it")

    def _numeric_cells(self) -> Iterator[Any]:
        terms = (term for kind in INSTRUMENTS.values() for term in terms_of(kind).values())
        words = {"instrument", *_NAMES, *(term.name for term in terms if term.choices or term.text)}
        for _, cells in self._header.body:
            for name, cell in self._cells(cells).items():
                if isinstance(cell, str) and name not in words:
                    yield from cell.split("|")

    def _cells(self, cells: list[Any]) -> dict[str, Any]:
        """The known columns in which the row has something."""
        return {
            name: cell
            for name, place in self._header.index.items()
            if place < len(cells) and (cell := cells[place]) is not None
            if name in _NAMES or not (isinstance(cell, str) and cell.lower() in NO_VALUE)
        }

    def position(self, number: Any, row: list[Any]) -> Position | None:
        if self._is_shifted(row):
            self.problems.add(
                self._header.place(number),
                f"has more cells than the header; put quotation marks round any value that holds "
                f"{self._separator!r}",
            )
            return None
        if self._only_repeats(number, row):
            self.problems.add(
                self._header.place(number),
                "has only the merged cells of the position above; unmerge them, or delete the row",
            )
            return None
        cells, failed = self._cells(row), set()

        def report(field: str, problem: str) -> None:
            failed.add(field)
            if column_of(field) in self._header.index or not problem.startswith("is blank"):
                self.problems.add(self._header.place(number, column_of(field)), problem)
            else:
                self.needed.add(column_of(field))  # Said once, of the header.

        def read(field: str, kind: Any = None) -> Any:
            cell = cells[column_of(field)]
            parse = self._parse_text if isinstance(cell, str) else self._parse
            try:
                return parse(field, cell, kind)
            except Unreadable as error:
                report(field, str(error))
                return None

        if "instrument" not in cells:
            report("instrument", "is blank; delete the row if it is a total or a note")
            return None
        kind = read("instrument")
        fields = fields_of(kind) if kind else {"underlying": "underlyings"}
        terms = {field: read(field, kind) for name, field in fields.items() if name in cells}
        own = {name: read(name, kind) for name in ("quantity", "id", "mark") if name in cells}
        if "quantity" not in cells:
            report("quantity", "is blank; give the units held, negative for a short position")
        if kind is None:
            return None
        self.kinds.add(kind)
        label = folded(cells["instrument"])
        for field, term in terms_of(kind).items():
            if term.required and field not in terms:
                report(field, f"is blank, but instrument {label!r} needs it")
        for name, cell in cells.items():
            if name not in fields and name not in COMMON and not _is_zero(cell):
                report(name, f"{quoted(cell)} does not apply to instrument {label!r}; clear it")
        terms = {field: value for field, value in terms.items() if field not in failed}
        instrument = build(kind, terms, failed.intersection(fields.values()), report)
        if instrument is not None and self._market.market is not None:
            try:
                check_against_market(instrument, self._market.market)
            except FieldError as error:
                report(*error.args)
        if failed:
            return None
        own["quantity"] = self.sizes.units(own["quantity"], instrument, number, row)
        return Position(instrument, **own)

    def is_dated(self, row: list[Any]) -> bool:
        """Whether the maturity is a date or has a unit, and so is not a bare number."""
        try:
            return values.number(self._cells(row).get("maturity"), self._mark) > LONGEST_MATURITY
        except Unreadable:
            return True

    def _only_repeats(self, number: Any, row: list[Any]) -> bool:
        """Whether the row would count a position twice, as one with a second line of notes may."""
        if not self._repeated or number not in self._repeated:
            return False
        own = set(self._header.index.values()) - self._repeated[number]
        return all(cell is None for place, cell in enumerate(row) if place in own)

    def _is_shifted(self, row: list[Any]) -> bool:
        """Whether a separator inside a value, as in 1,000, may have moved the later cells."""
        if self._separator is None:
            return False
        longer = len(row) > len(self._header.cells) and len(self._lengths) > 1
        spilt = any(cell is not None for cell in row[self._width :])
        return spilt or (longer and len(row) > min(self._lengths))

    def _parse(self, field: str, cell: Any, kind: Any) -> Any:
        if field == "instrument":
            return kind_named(cell) or choose(_label(cell), INSTRUMENTS)
        if field == "id":
            return _label(cell)
        parts, terms = _parts(cell), terms_of(kind) if kind else {}
        term = terms.get(field, _PLAIN)
        if field == "underlying" and not (term.many and len(parts) > 1):
            return self._assets.find(_label(cell))
        if field in ("underlying", "underlyings"):
            return self._assets.find_all([_label(part) for part in parts])
        if term.choices:
            return choose(_label(cell), term.choices)
        if term.text:
            return _label(cell)
        # A price in performances, like the strike, may be a percentage.
        relative = terms.get("strike", term).fraction if field == "mark" else term.fraction
        if not term.many:
            return self._years(cell, term.past) if term.years else self._number(cell, relative)
        if term.years and (
            len(parts) > 1 or not term.single or times.as_date(cell, self._day_first)
        ):
            return tuple(map(self._years, parts))
        numbers = tuple(self._number(part, relative) for part in parts)
        return numbers[0] if term.single and parts[0] is cell else numbers

    def _years(self, cell: Any, past: bool = False) -> float:
        return times.years(cell, self._market.date, self._mark, self._day_first, past)

    def _number(self, cell: Any, relative: bool) -> float:
        value = values.number(cell, self._mark)
        if isinstance(value, values.Percentage) and not relative:
            raise Unreadable(f"is a percentage ({value * 100:g}%); write the amount itself")
        return float(value)


def _parts(cell: Any) -> list[Any]:
    if isinstance(cell, str) and "|" in cell:
        return [part.strip() for part in cell.split("|")]
    return list(cell) if isinstance(cell, list | tuple | np.ndarray) and len(cell) else [cell]


def _label(cell: Any) -> str:
    """A name, which a spreadsheet may have stored as a number."""
    return str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell)


def _is_zero(cell: Any) -> bool:
    """Exports fill unused columns with these. "000" is not one: it is the end of 1,000."""
    return folded(cell) in ("0", "0.0", "0.00", "0,0", "0,00", "false", "no")
