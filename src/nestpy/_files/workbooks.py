"""The cells of an xlsx workbook."""

import contextlib
import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

from nestpy._base import checks
from nestpy._files import text
from nestpy._files.problems import FileError
from nestpy._files.text import FilePath
from nestpy._files.values import Percentage

_LAST_ROW = 1 << 20
_MOST_CELLS = 20_000_000  # Blank ones included: one far-off cell pads its row with thousands.
# In a number format: quoted text, [colours and conditions], and an escaped or padding character.
_LITERALS = re.compile(r'"[^"]*"|\[[^]]*\]|[\\_*].')
_MERGED = re.compile(rb"""<(?:\w+:)?mergeCell\s+ref=["']([^"']+)""")
_UNCALCULATED = re.compile(rb"""fullCalcOnLoad=["'](1|true)|calcOnSave=["'](0|false)""")
# A library that cannot calculate saves zero as every result, which a date format shows as a time.
_STAND_INS = (0, datetime.time(0))


class Workbook:
    """Opened twice, since a formula that has no saved result would otherwise look blank."""

    def __init__(self, values: Any, formulas: Any, path: FilePath, calculated: bool) -> None:
        self._books, self._path, self._calculated = (values, formulas), path, calculated
        self.names = [sheet.title for sheet in values.worksheets]
        # By sheet and row, the columns that repeat a merged cell from above.
        self.repeated: dict[str, dict[int, set[int]]] = {}

    def rows(self, name: str) -> Iterator[tuple[int, list[Any]]]:
        """A cell merged over several rows counts in each that has something of its own."""
        starts, repeated = _merged_rows(self._books[0][name]), self.repeated.setdefault(name, {})
        spans: dict[int, tuple[int, Any]] = {}  # By column: the last row, and the content.
        for number, row in self._stored_rows(name):
            spans = {column: span for column, span in spans.items() if span[0] >= number}
            if spans and any(c is not None for k, c in enumerate(row) if k not in spans):
                row += [None] * (max(spans) + 1 - len(row))
                for column, (_, content) in spans.items():
                    row[column] = content
                repeated[number] = set(spans)
            for column, last in starts.get(number, ()):
                if column < len(row):
                    spans[column] = (last, row[column])
            yield number, row

    def _stored_rows(self, name: str) -> Iterator[tuple[int, list[Any]]]:
        sheets, cells = [book[name] for book in self._books], 0
        for sheet in sheets:
            sheet.reset_dimensions()  # Some writers understate them, which would drop rows.
        for number, (values, formulas) in enumerate(zip(*sheets, strict=True), 1):
            cells += len(values)
            if cells > _MOST_CELLS or number > _LAST_ROW:
                raise text.too_large(self._path, f"{_MOST_CELLS:,} cells or {_LAST_ROW:,} rows")
            yield number, list(map(self._content, values, formulas))

    def _content(self, cell: Any, formula: Any) -> Any:
        if formula.data_type == "f":
            empty = cell.value is None and cell.data_type == "n"
            if empty or (not self._calculated and cell.value in _STAND_INS):
                return str(getattr(formula.value, "text", formula.value))
        if cell.value is None or cell.data_type != "n":
            return cell.value
        scaled = "%" in _LITERALS.sub("", cell.number_format or "")
        return Percentage(cell.value) if scaled else cell.value


def _merged_rows(sheet: Any) -> dict[int, list[tuple[int, int]]]:
    """By first row, the first column (from 0) and last row of each merged range."""
    utils = checks.optional_module("openpyxl.utils", "Reading a workbook")
    with sheet._get_source() as source:  # openpyxl lists them only if it holds every cell at once.
        ranges = _MERGED.findall(source.read())
    starts: dict[int, list[tuple[int, int]]] = {}
    for cells in ranges:
        column, first, _, last = utils.range_boundaries(cells.decode())
        starts.setdefault(first, []).append((column - 1, last))
    return starts


def _was_calculated(archive: zipfile.ZipFile) -> bool:
    """Read from the XML, because openpyxl reports fullCalcOnLoad even where it is absent."""
    parts = (name for name in archive.namelist() if re.search(r"workbook\d*\.xml$", name))
    return not any(_UNCALCULATED.search(archive.read(name)) for name in parts)


@contextlib.contextmanager
def opened(data: bytes, path: FilePath) -> Iterator[Workbook]:
    openpyxl = checks.optional_module("openpyxl", f"Reading {path}")
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > text.MOST_BYTES:
                raise text.too_large(path, f"{text.MOST_BYTES / 1e6:g} MB, once unzipped")
            calculated = _was_calculated(archive)
        with warnings.catch_warnings():
            # They are about styles and extensions that would be lost on saving.
            warnings.filterwarnings("ignore", module="openpyxl")
            values, formulas = (
                openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=results)
                for results in (True, False)
            )
            yield Workbook(values, formulas, path, calculated)
    except FileError:
        raise
    except Exception as error:  # A damaged workbook can fail anywhere in zip, XML or openpyxl.
        raise FileError(
            f"{path}: cannot be read as a workbook ({error}). Save it again as .xlsx or CSV."
        ) from error
