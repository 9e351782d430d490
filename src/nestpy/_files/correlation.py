"""A correlation matrix in a file of its own."""

from pathlib import Path

import numpy as np

from nestpy._files import values
from nestpy._files.context import AssetNames, Conventions
from nestpy._files.problems import FileError, Problems, Unreadable
from nestpy._files.sheets import Row, Sheet, read_sheet
from nestpy._market.correlation import with_rate

Places = list[int]


def read_correlation(
    path: Path, names: tuple[str, ...], random_rate: bool, conventions: Conventions
) -> np.ndarray:
    """Matched by its labels, or else in the order of ``names``. One triangle may be blank."""
    sheet = read_sheet(path, _has_columns, conventions.encoding, None)
    if random_rate:
        cells = [cell for _, row in sheet.rows for cell in row]
        words = [cell for cell in cells if isinstance(cell, str) and not values.readings(cell)]
        names = with_rate(names, words, len(sheet.rows))
    rows, columns = _labelled(sheet, names) or _bare(sheet, len(names))
    matrix, problems = np.full((len(names),) * 2, np.nan), Problems()
    blanks = []
    for i, (number, cells) in enumerate(sheet.rows[k] for k in rows):
        for j, place in enumerate(columns):
            where = f"{sheet.name}, row {number}, column {place + 1}"
            cell = cells[place] if place < len(cells) else None
            if cell is None:
                blanks.append((i, j, where))
                continue
            try:
                # No correlation is in the thousands, so either mark is a decimal one.
                matrix[i, j] = values.number(cell, "," if "," in str(cell) else ".")
            except Unreadable as error:
                matrix[i, j] = 0.0
                problems.add(where, str(error))
    matrix = np.where(np.isnan(matrix), matrix.T, matrix)
    for i, j, where in blanks:
        if np.isnan(matrix[i, j]) and i >= j:
            problems.add(where, f"is blank; give the correlation of {names[i]} and {names[j]}")
    if problems:
        raise FileError(*problems)
    return matrix


def _has_columns(rows: list[Row]) -> int:
    return int(bool(rows) and len(rows[-1][1]) > 1)


def _labelled(sheet: Sheet, names: tuple[str, ...]) -> tuple[Places, Places] | None:
    """Each asset's row and column, if a row names assets. Other assets may be there too."""
    assets = AssetNames(names)
    for at, (number, cells) in enumerate(sheet.rows):
        across = [assets.match(str(cell)) for cell in cells]
        if sum(map(bool, across)) < min(len(names), 2):
            continue
        below = sheet.rows[at + 1 :]
        down = [assets.match(str(row[0])) for _, row in below]
        columns = _places(across, names, f"{sheet.name}, row {number}")
        if not any(down):  # Only the columns have labels, and the rows follow their order.
            labelled = [k for k, cell in enumerate(cells) if cell is not None]
            _require_rows(sheet, len(below), len(labelled))
            return [at + 1 + labelled.index(place) for place in columns], columns
        rows = _places(down, names, f"{sheet.name}, column 1")
        # R leaves out the corner cell, so its header is one short.
        shift = int(
            max(len(row) for _, row in below) == len(cells) + 1 and cells[0] == below[0][1][0]
        )
        return [at + 1 + k for k in rows], [place + shift for place in columns]
    return None


def _places(labels: list[str | None], names: tuple[str, ...], where: str) -> Places:
    if wrong := [name for name in names if labels.count(name) != 1]:
        raise FileError(*(f"{where}: must have the label {name!r} once." for name in wrong))
    return [labels.index(name) for name in names]


def _bare(sheet: Sheet, size: int) -> tuple[Places, Places]:
    _require_rows(sheet, len(sheet.rows), size)
    for number, cells in sheet.rows:
        if any(cell is not None for cell in cells[size:]):
            raise FileError(
                f"{sheet.name}, row {number}: has more than {size} cells. Give one for each asset, "
                "or label the rows and columns with the assets' names."
            )
    return list(range(size)), list(range(size))


def _require_rows(sheet: Sheet, found: int, size: int) -> None:
    if found != size:
        raise FileError(
            f"{sheet.name}: has {found} rows for {size} assets. Give one for each, or label the "
            "rows and columns with the assets' names."
        )
