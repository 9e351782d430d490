"""A table of positions and a market, read together so that all their faults show at once."""

import dataclasses
import os
from collections.abc import Callable
from typing import Any

from nestpy._base import checks
from nestpy._files import brokers, sheets, times
from nestpy._files.context import AssetNames, Conventions, MarketFile
from nestpy._files.header import NO_VALUE, Header
from nestpy._files.history import History
from nestpy._files.market import read_market
from nestpy._files.positions import _label, _parts, read_positions
from nestpy._files.problems import FileError, Problems, Unreadable
from nestpy._files.text import FilePath
from nestpy._files.unused_terms import currency_column
from nestpy._market.market import Market
from nestpy.instruments._position import Position

Book = tuple[list[Position], Market, float]

_STALE_DAYS = 5
_SIGNS = {"$": "USD", "€": "EUR", "£": "GBP"}


def from_file(book: FilePath, sheet: str | None, rules: Conventions) -> Callable[[], sheets.Sheet]:
    if not isinstance(book, str | os.PathLike):
        raise TypeError(
            f"book must be a file's path, not {type(book).__name__}. For a DataFrame, use "
            "Portfolio.from_frame."
        )
    return lambda: sheets.read_sheet(book, brokers.score(rules.columns), rules.encoding, sheet)


def read(
    table: Callable[[], sheets.Sheet],
    market: Any,
    horizon: Any,
    date: Any,
    rules: Conventions,
    options: dict[str, Any],
) -> Book:
    """``options`` lose their ``rate``, and their ``history`` is read."""
    if horizon is None:
        raise TypeError('horizon is needed, such as "10d".')
    horizon, problems, notes = times.horizon(horizon), Problems(), list[str]()
    try:
        today = None if date is None else times.valuation_date(date, rules.day_first)
    except Unreadable as error:
        raise ValueError(f"date {error}.") from None
    history, rate = options.get("history"), options.pop("rate", None)
    if history is not None and not isinstance(history, History):
        history = options["history"] = History(history, **dataclasses.asdict(rules))
    sheet, used = None, None

    def rewritten(names: AssetNames) -> sheets.Sheet:
        return brokers.from_symbols(brokers.renamed(table(), rules.columns), names, notes)

    if market is None and history is not None:
        sheet = rewritten(history._names)
        held, used = _held(sheet, history, problems)
        market, day, note = history._estimate(rate, held, today)
        today, notes = today or day, [note, *notes]
        if (today - day).days > _STALE_DAYS:
            checks.warn(f"The spots are those of {day}, but today is {today}. Update the history.")
    elif rate is not None:
        raise ValueError("The rate is for a market estimated from a history. Leave one out.")
    if isinstance(market, Market):
        source = MarketFile(market, tuple(market.assets), None)
    elif isinstance(market, str | os.PathLike):
        source = read_market(market, rules, problems)
    else:
        raise TypeError(f"market must be a Market or a file's path, not {type(market).__name__}.")
    if today is not None:
        if source.date not in (None, today) and not problems:
            problems.add(str(market), f"is dated {source.date}, not {today}; leave one date out")
        source = source._replace(date=today)
    in_book = Problems()
    try:
        positions = read_positions(
            sheet or rewritten(AssetNames(source.names)), source, rules, in_book
        )
    except FileError as error:
        in_book += error.args
    if problems or in_book or source.market is None:
        raise FileError(*problems, *in_book)
    positions.notes, positions.market = notes, source
    positions.ignored_columns = tuple(title for title in positions.ignored_columns if title != used)
    positions.is_replayed = history is not None or options.get("returns") is not None
    return positions, source.market, horizon


def _held(
    sheet: sheets.Sheet, history: History, problems: Problems
) -> tuple[dict[str, str | None], str | None]:
    """The book's assets with their currencies, and the title of the column that gave those."""
    header, held = Header(sheet, Problems()), dict[str, str | None]()
    place = header.index.get("underlying")
    column = currency_column(header)
    for number, row in header.body:
        cell = row[place] if place is not None and place < len(row) else None
        said = str((column and column.cell(row)) or history.currency)
        currency = _SIGNS.get(said, said.upper())
        if said == "GBp" or currency == "GBX":
            problems.add(header.place(number), "is in pence; give its prices in pounds, and GBP")
        elif currency != history.currency and not history._names.match(currency):
            problems.add(
                header.place(number),
                f"is in {said}, which is not in the history. Add its exchange rate, or if it is "
                f"the book's own currency, give --currency {said} (History's currency=)",
            )
        for name in () if cell is None else map(_label, _parts(cell)):
            try:
                name = history._names.find(name)
            except Unreadable as error:
                if name.lower() not in NO_VALUE:
                    problems.add(header.place(number), str(error))
                continue
            is_home = currency in (history.currency, name)
            held[name] = held.get(name) or (None if is_home else currency)
    if problems:
        raise FileError(*problems)
    return held, column.title if column else None
