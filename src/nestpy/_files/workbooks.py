"""The cells of an xlsx workbook."""

import contextlib
import io
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

from nestpy import _checks
from nestpy._files import text
from nestpy._files.problems import FileError
from nestpy._files.text import FilePath
from nestpy._files.values import Percentage

_LAST_ROW = 1 << 20
_MOST_CELLS = 20_000_000  # Blank ones included: one far-off cell pads its row with thousands.


class Workbook:
    """Opened twice, since a formula that has no saved result would otherwise look blank."""

    def __init__(self, values: Any, formulas: Any, path: FilePath) -> None:
        self._books, self._path = (values, formulas), path
        self.names = [sheet.title for sheet in values.worksheets]

    def rows(self, name: str) -> Iterator[tuple[int, list[Any]]]:
        sheets, cells = [book[name] for book in self._books], 0
        for sheet in sheets:
            sheet.reset_dimensions()  # Some writers understate them, which would drop rows.
        for number, (values, formulas) in enumerate(zip(*sheets, strict=True), 1):
            cells += len(values)
            if cells > _MOST_CELLS or number > _LAST_ROW:
                raise text.too_large(self._path, f"{_MOST_CELLS:,} cells or {_LAST_ROW:,} rows")
            yield number, list(map(_content, values, formulas))


def _content(cell: Any, formula: Any) -> Any:
    if cell.value is None:
        unsaved = formula.data_type == "f" and cell.data_type == "n"
        return str(getattr(formula.value, "text", formula.value)) if unsaved else None
    if cell.data_type == "n" and "%" in (cell.number_format or ""):
        return Percentage(cell.value)
    return cell.value


@contextlib.contextmanager
def opened(data: bytes, path: FilePath) -> Iterator[Workbook]:
    openpyxl = _checks.optional_module("openpyxl", f"Reading {path}")
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > text.MOST_BYTES:
                raise text.too_large(path, f"{text.MOST_BYTES / 1e6:g} MB, once unzipped")
        with warnings.catch_warnings():
            # They are about styles and extensions that would be lost on saving.
            warnings.filterwarnings("ignore", module="openpyxl")
            values, formulas = (
                openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=results)
                for results in (True, False)
            )
            yield Workbook(values, formulas, path)
    except FileError:
        raise
    except Exception as error:  # A damaged workbook can fail anywhere in zip, XML or openpyxl.
        raise FileError(
            f"{path}: cannot be read as a workbook ({error}). Save it again as .xlsx or CSV."
        ) from error
