"""A `Portfolio` from a file or a frame, and what it remembers of that."""

import dataclasses
import warnings
from collections.abc import Mapping, Sequence
from functools import cached_property, partial
from typing import Any, Self, cast

from nestpy._files import read as files
from nestpy._files.context import Conventions
from nestpy._files.positions import PositionTable
from nestpy._files.sheets import frame_sheet
from nestpy._files.text import FilePath
from nestpy._market.market import Market


class FromFiles:
    """A part of `Portfolio`."""

    @classmethod
    def read(
        cls,
        book: FilePath,
        market: FilePath | Market | None = None,
        horizon: float | str | None = None,
        *,
        date: Any = None,
        decimal: str | None = None,
        day_first: bool | None = None,
        encoding: str | None = None,
        sheet: str | None = None,
        columns: Mapping[str, str] | None = None,
        **options: Any,
    ) -> Self:
        """A portfolio from a CSV or xlsx file with a row for each position; see docs/files.md.

        Parameters
        ----------
        book : path
        market : path or Market
            A TOML file, or the market itself. Without one, it is estimated from ``history``.
        horizon : float or str
            Years, or text such as ``"10d"`` (trading days), ``"2w"`` or ``"1m"``.
        date : date or str, optional
            Today, for maturities that are dates, unless the market file gives it.
        decimal, day_first, encoding, sheet : optional
            The decimal mark, the order in 03/04/2027, the code page and the worksheet. Each is
            needed only where the file leaves it open, and an error or warning then asks for it.
        columns : dict, optional
            The file's titles for our columns, such as ``{"quantity": "Anzahl"}``.
        **options
            The keyword arguments of `Portfolio`, and the ``rate`` of an estimated market.

        Raises
        ------
        ValueError
            With a line for each fault in either file, naming its row and column.

        Examples
        --------
        >>> import nestpy
        >>> nestpy.Portfolio.read("examples/book.csv", "examples/market.toml", horizon="10d")
        <Portfolio of 7 positions, horizon 0.03968 years>
        """
        rules = Conventions(decimal, day_first, encoding, columns)
        table = files.from_file(book, sheet, rules)
        return cast(Any, cls)(*files.read(table, market, horizon, date, rules, options), **options)

    @classmethod
    def from_frame(
        cls,
        frame: Any,
        market: FilePath | Market | None = None,
        horizon: float | str | None = None,
        *,
        date: Any = None,
        decimal: str | None = None,
        day_first: bool | None = None,
        columns: Mapping[str, str] | None = None,
        **options: Any,
    ) -> Self:
        """As `read`, from a DataFrame or a dict of columns. Errors name rows by their index.

        Examples
        --------
        >>> import nestpy
        >>> market = nestpy.Market(0.03, {"ACME": nestpy.GBM(100, volatility=0.2)})
        >>> frame = {"instrument": ["stock"], "underlying": ["ACME"], "quantity": [-350]}
        >>> nestpy.Portfolio.from_frame(frame, market, horizon="10d").present_value
        -35000.0
        """
        rules = Conventions(decimal, day_first, None, columns)
        table = partial(frame_sheet, frame)
        return cast(Any, cls)(*files.read(table, market, horizon, date, rules, options), **options)

    @property
    def ignored_columns(self) -> tuple[str, ...]:
        """The titles of the columns that `read` or `from_frame` did not use."""
        return getattr(self, "_ignored_columns", ())

    @property
    def notes(self: Any) -> tuple[str, ...]:
        """What was assumed in reading the files, and which scenarios a history gave."""
        return (*(self.history.notes if self.history else ()), *self._table.notes)

    def split(self, column: str) -> dict[str, Self]:
        """A portfolio on the same scenarios for each value in a column of the position file.

        Examples
        --------
        >>> import nestpy
        >>> book = nestpy.Portfolio.read("examples/book.csv", "examples/market.toml", "10d")
        >>> book.split("instrument")["barrier"]
        <Portfolio of 2 positions, horizon 0.03968 years>
        """
        return {name: self._part(rows) for name, rows in self._table.rows_by(column).items()}

    def _part(self: Any, rows: Sequence[int], **changes: Any) -> Any:
        with warnings.catch_warnings(action="ignore"):  # The whole book gave them.
            return dataclasses.replace(self, positions=[self.positions[k] for k in rows], **changes)

    @cached_property
    def _table(self) -> PositionTable:
        """What the reader knew. A book that was made in Python, or unpickled, has an empty one."""
        return PositionTable(())
