"""A table of positions and a market, read together so that all their faults show at once."""

import os
from collections.abc import Callable
from typing import Any

from nestpy._files import header, sheets, times
from nestpy._files.context import Conventions, MarketFile
from nestpy._files.market import read_market
from nestpy._files.positions import read_positions
from nestpy._files.problems import FileError, Problems, Unreadable
from nestpy._files.text import FilePath
from nestpy._market.market import Market
from nestpy.instruments._position import Position

Book = tuple[list[Position], Market, float]


def from_file(
    book: FilePath, market: Any, horizon: Any, date: Any, sheet: str | None, rules: Conventions
) -> Book:
    if not isinstance(book, str | os.PathLike):
        raise TypeError(
            f"book must be a file's path, not {type(book).__name__}. For a DataFrame, use "
            "Portfolio.from_frame."
        )

    def table() -> sheets.Sheet:
        return sheets.read_sheet(book, header.score, rules.encoding, sheet)

    return _read(table, market, horizon, date, rules)


def from_frame(frame: Any, market: Any, horizon: Any, date: Any, rules: Conventions) -> Book:
    return _read(lambda: sheets.frame_sheet(frame), market, horizon, date, rules)


def _read(
    table: Callable[[], sheets.Sheet], market: Any, horizon: Any, date: Any, rules: Conventions
) -> Book:
    horizon, problems = times.horizon(horizon), Problems()
    if isinstance(market, Market):
        source = MarketFile(market, tuple(market.assets), None)
    elif isinstance(market, str | os.PathLike):
        source = read_market(market, rules, problems)
    else:
        raise TypeError(f"market must be a Market or a file's path, not {type(market).__name__}.")
    if date is not None:
        try:
            today = times.valuation_date(date, rules.day_first)
        except Unreadable as error:
            raise ValueError(f"date {error}.") from None
        if source.date not in (None, today) and not problems:
            problems.add(str(market), f"is dated {source.date}, not {today}; leave one date out")
        source = source._replace(date=today)
    in_book = Problems()
    try:
        positions = read_positions(table(), source, rules, in_book)
    except FileError as error:
        in_book += error.args
    if problems or in_book or source.market is None:
        raise FileError(*problems, *in_book)
    return positions, source.market, horizon
