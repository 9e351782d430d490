"""A CSV file, a workbook or a DataFrame, as numbered rows of cells."""

import csv
import io
import itertools
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from nestpy._files import text, times, workbooks
from nestpy._files.problems import FileError
from nestpy._files.text import FilePath

MOST_ROWS = 500_000
HEAD = 100  # A header is looked for in this many rows, not counting blank ones.

_SEPARATORS = "\t;,|"
_INVISIBLE = " \t\n\0\xa0\u200b\u202f\u3000\ufeff"

Row = tuple[Any, list[Any]]  # Its number or label, and its cells; a blank cell is None.
Score = Callable[[list[Row]], int]  # How well the first rows fit what is wanted; 0 for not at all.


@dataclass(frozen=True)
class Sheet:
    name: str
    rows: list[Row]  # Without the blank ones.
    separator: str | None = None
    doubtful_text: bool = False
    # By row, the columns that only repeat a merged cell from the row above.
    repeated: Mapping[Any, set[int]] = field(default_factory=dict)
    listed: frozenset[Any] = frozenset()  # The rows whose terms come from an option's symbol.


def read_sheet(path: FilePath, score: Score, encoding: str | None, sheet: str | None) -> Sheet:
    """The file under the separator that scores best, or the one worksheet that does."""
    data = text.read_bytes(path)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise FileError(f"{path}: is an old or encrypted workbook. Save it as .xlsx or CSV.")
    if data.startswith(b"PK\x03\x04"):
        return _worksheet(data, path, score, sheet)
    if sheet is not None:
        raise FileError(f"{path}: is not a workbook, so it has no sheet {sheet!r}.")
    content, doubtful = text.decode(data, path, encoding)

    def fit(separator: str) -> int:
        try:
            return score(_head(_csv_rows(content[:1_000_000], separator, path, strict=False)))
        except FileError:
            return 0

    separator = max(_SEPARATORS, key=fit)
    rows = _kept(_csv_rows(content, separator, path, strict=True), path)
    return Sheet(str(path), rows, separator, doubtful)


def frame_sheet(frame: Any) -> Sheet:
    """A pandas or Polars DataFrame, or a dict of columns, with its column names as a first row."""
    if hasattr(frame, "itertuples"):
        labels = frame.index
        if named := [name for name in labels.names if name not in (None, *frame.columns)]:
            frame = frame.reset_index(named)
        # By column, since whole rows would turn a float32 0.9 into 0.89999998.
        columns = [
            [
                None if blank else cell
                for cell, blank in zip(column.array, column.isna(), strict=True)
            ]
            for _, column in frame.items()
        ]
        header, rows = frame.columns, zip(labels, zip(*columns, strict=True), strict=False)
    elif hasattr(frame, "iter_rows"):
        header, rows = frame.columns, enumerate(frame.iter_rows())  # type: ignore[assignment]
    elif isinstance(frame, Mapping) and len({len(column) for column in frame.values()}) == 1:
        header, rows = frame, enumerate(zip(*frame.values(), strict=True))  # type: ignore[assignment]
    else:
        raise TypeError(
            f"frame must be a DataFrame or a dict of equally long columns, not "
            f"{type(frame).__name__}. For a file, use Portfolio.read."
        )
    return Sheet("frame", _kept(itertools.chain([("header", header)], rows), "frame"))


def _worksheet(data: bytes, path: FilePath, score: Score, wanted: str | None) -> Sheet:
    with workbooks.opened(data, path) as book:
        names = book.names
        if wanted is not None:
            if wanted not in names:
                raise FileError(f"{path}: has no sheet {wanted!r}. Its sheets are {names}.")
            names = [wanted]
        scores = [score(_head(book.rows(name))) for name in names]
        best = [name for name, fit in zip(names, scores, strict=True) if fit == max(scores)]
        if len(best) > 1 and max(scores):
            raise FileError(
                f"{path}: the sheets {best} each hold a table. Choose one with sheet= (--sheet)."
            )
        rows = _kept(book.rows(best[0]), path)
        return Sheet(f"{path}, sheet {best[0]!r}", rows, repeated=book.repeated[best[0]])


def _csv_rows(content: str, separator: str, path: FilePath, strict: bool) -> Iterator[Row]:
    """Rows are numbered as a spreadsheet would show them."""
    reader = csv.reader(
        io.StringIO(content), delimiter=separator, skipinitialspace=True, strict=strict
    )
    number = line = 0
    try:
        for number, cells in enumerate(reader, 1):
            if strict and reader.line_num > line + 1 and _holds_a_row(cells, separator):
                number -= 1
                raise csv.Error("a quoted cell runs on over whole rows")
            line = reader.line_num
            yield number, cells
    except csv.Error as error:
        raise FileError(
            f"{path}, row {number + 1}: is not valid CSV ({error}). Check its quotation marks."
        ) from None


def _holds_a_row(cells: list[str], separator: str) -> bool:
    """Two stray quotation marks make valid CSV that hides the rows between them."""
    return any("\n" in cell and cell.count(separator) >= max(len(cells) - 1, 2) for cell in cells)


def _filled(rows: Iterable[tuple[Any, Iterable[Any]]]) -> Iterator[Row]:
    for number, cells in rows:
        cleaned = [_clean(cell) for cell in cells]
        if any(cell is not None for cell in cleaned):
            yield number, cleaned


def _clean(cell: Any) -> Any:
    if isinstance(cell, str):
        return unicodedata.normalize("NFC", cell.strip(_INVISIBLE)) or None
    if isinstance(cell, np.timedelta64):  # NumPy counts it as an integer.
        return times.duration(cell)
    return None if isinstance(cell, float) and cell != cell else cell


def _head(rows: Iterable[Row]) -> list[Row]:
    return list(itertools.islice(_filled(rows), HEAD))


def _kept(rows: Iterable[tuple[Any, Iterable[Any]]], name: FilePath) -> list[Row]:
    kept = list(itertools.islice(_filled(rows), MOST_ROWS + 1))
    if len(kept) > MOST_ROWS:
        raise text.too_large(name, f"{MOST_ROWS:,} rows")
    return kept
