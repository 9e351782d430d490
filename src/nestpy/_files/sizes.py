"""From a row's quantity to signed units, by its side and its contract size."""

import math
import re
from collections.abc import Callable
from typing import Any

from nestpy._files import values
from nestpy._files.header import Column, Header
from nestpy._files.problems import Unreadable, keyword, quoted, words

Warn = Callable[..., None]  # Takes what is in doubt, and the numbers of the rows.

_LONG = "buy long bot bought purchase purchased bto btc kauf achat compra acquisto koop 買 买"
_SHORT = "sell short sld sold sale write written sto stc verkauf vente venta venda vendita 売 卖"
_SIDES = dict.fromkeys(_LONG.split(), 1) | dict.fromkeys(_SHORT.split(), -1)
_LETTERS = {"b": 1, "l": 1, "s": -1, "ss": -1, "sh": -1}
_SIGNS = {"+": 1, "1": 1, "+1": 1, "1.0": 1, "-": -1, "-1": -1, "-1.0": -1}
_FILLERS = {"to", "open", "close", "cover", "position", "you", "exempt", "call", "put", "stock"}
_SIDE_TITLES = {"side", "direction", "dir", "sign", "sens", "buysell", "longshort", "bs", "ls"}
# These hold the same words, of a tax lot's age or an analyst's view.
_OTHER_TITLES = re.compile(r"term|period|tax|gain|tenor|duration|rating|recommend|analyst")
# And these may speak of something other than this holding.
_UNSURE_TITLES = re.compile(
    r"signal|view|outlook|strategy|book|desk|fund|counterparty|cpty|client|dealer|last|note|comment"
    r"|bucket|horizon|delta|gamma|vega|barrier|consensus"
)
_SIZE_TITLES = re.compile(
    r"(contract|option|opt|price|qty|quantity)?(mult|multiplier|multiplikator|multiplicateur)"
    r"|(contract|cont|ctr)(size|unit|units|factor)|(shares|units|size)percontract|pointvalue"
    r"|kontraktgr(ö|oe|o)sse"
)
_SIZE_HINTS = re.compile(r"mult|lotsize|contractsize|percontract|perlot|^factor|^ratio|deliverable")
_USUAL_SIZES = {10.0, 50.0, 100.0, 1000.0}
# Root, expiry, call or put, and strike: the OCC's form, and brokers' shortenings of it.
_LISTED = re.compile(r"(O:|[-.+])?[A-Z][A-Z0-9./]{0,5} *\d\d[01]\d[0-3]\d[CP]\d[\d.]{0,7}", re.I)
# A broker's own spelling, such as "ACME 18JUN27 95 P", which says less of the contract's size.
_SPELT_OUT = re.compile(r"\S+ .{0,12}\d\d(/|[A-Z]{3}| ').{2,12} ([\d.]+ ?[CP]|[CP] ?[\d.]+)")
_LISTED_SIZE = 100.0


def _side(cell: Any, letters: bool) -> int | None:
    """1 for long and -1 for short. Letters and signs count only where a side is expected."""
    known = _SIDES | _LETTERS if letters else _SIDES
    signs = {known.get(word) for word in words(cell) if word not in _FILLERS}
    if len(signs) == 1 and None not in signs:
        return signs.pop()
    return _SIGNS.get(str(cell)) if letters else None


def _is_named_side(column: Column) -> bool:
    title = words(column.title)
    return bool(_SIDE_TITLES & {keyword(column.title), *title}) or (
        {_SIDES.get(word) for word in title} >= {1, -1}
    )


def _is_named_size(column: Column) -> bool:
    return bool(_SIZE_TITLES.fullmatch(keyword(column.title.partition("(")[0])))


class Sizes:
    """Finds the columns that change a quantity. ``used`` are their places."""

    def __init__(self, header: Header, mark: str | None, warn: Warn) -> None:
        self._header, self._mark, self._doubt = header, mark, warn
        self._sides: list[Column] = []
        self._possible_sides: list[Column] = []
        for column in header.extra:
            title, cells = keyword(column.title), column.distinct
            if _OTHER_TITLES.search(title) or not cells:
                continue
            is_side = _is_named_side(column) or all(_side(cell, False) for cell in cells)
            if is_side and not _UNSURE_TITLES.search(title):
                self._sides.append(column)
            elif sum(bool(_side(c, str(c).isalpha())) for c in cells) * 2 > len(cells) or (
                title in ("short", "isshort", "shortflag")
            ):
                self._possible_sides.append(column)
            elif re.fullmatch(r"short(quantity|qty|shares)|(quantity|qty|shares)short", title):
                warn(f"column {quoted(column.title)} is ignored; make shorts negative quantities")
        self._sides.sort(key=lambda column: not _is_named_side(column))
        self._sizes = [c for c in header.extra if _is_named_size(c)]
        self._counts = [c for c in header.extra if keyword(c.title) in ("contracts", "lots")]
        self._possible_sizes = [] if self._sizes else list(filter(self._may_be_size, header.extra))
        self._symbols = [
            column
            for column in header.labels
            if any(_LISTED.fullmatch(str(cell)) for cell in column.distinct)
        ]
        self.used = {column.place for column in self._sides + self._sizes}

    def units(self, quantity: float, instrument: Any, number: Any, row: list[Any]) -> float:
        size = self._size(quantity, instrument, number, row)
        return self._signed(quantity, number, row) * size

    def _signed(self, quantity: float, number: Any, row: list[Any]) -> float:
        sign = None
        for column in self._sides:
            if (cell := column.cell(row)) is None or not quantity:
                continue
            title, side = quoted(column.title), _side(cell, True)
            if side is None:
                warn = f"{quoted(cell)} in column {title} is not read as a side; use buy or sell"
            elif sign not in (None, side):
                warn = f"column {title} contradicts another side column, and is overruled"
            elif side > 0 > quantity:
                warn = f"column {title} says long, but the negative quantity is kept as a short"
            elif side < 0 < quantity and sign is None and not _is_named_side(column):
                warn = f"column {title} is read as a side, making a short; if it is none, drop it"
            else:
                warn = ""
            if warn:
                self._doubt(warn, number)
            sign = sign or side
        for column in self._possible_sides if sign is None and quantity > 0 else ():
            cell = column.cell(row)
            if _side(cell, True) == -1 or keyword(cell) in ("true", "yes", "y", "1", "x"):
                self._doubt(
                    f"column {quoted(column.title)} is ignored, but may mark a short; name it "
                    "side and write buy or sell, or give a negative quantity",
                    number,
                )
        return -abs(quantity) if sign == -1 else quantity

    def _size(self, quantity: float, instrument: Any, number: Any, row: list[Any]) -> float:
        is_stock = instrument._is_share
        given = [(c, size) for c in self._sizes if (size := self._number(c.cell(row))) > 0]
        if given:
            column, size = given[0]
            title = quoted(column.title)
            counts = (abs(self._number(count.cell(row))) for count in self._counts)
            if any(math.isclose(count * size, abs(quantity)) for count in counts):
                return 1.0  # The quantity is already contracts times their size.
            if any(other != size for _, other in given):
                self._doubt(f"the contract sizes differ, and column {title} is used", number)
            if is_stock and size != 1:
                self._doubt(f"column {title} multiplies a stock; for shares, write 1", number)
            return size
        if number in self._header.listed:
            return _LISTED_SIZE
        for column in self._symbols if hasattr(instrument, "option_type") else ():
            if _LISTED.fullmatch(str(column.cell(row))):
                self.used.add(column.place)
                self._doubt(
                    f"column {quoted(column.title)} has a listed option's symbol, so the quantity "
                    "is read as contracts of 100; for another size, add a multiplier column",
                    number,
                )
                return _LISTED_SIZE
        for column in self._sizes:
            if not is_stock or self._number(column.cell(row) or 0) != 0:
                warn = f"column {quoted(column.title)} has no positive number, so 1 is used"
                self._doubt(warn, number)
        for column in self._possible_sizes:
            cell = column.cell(row)
            size = self._number(cell)
            if cell is not None and size not in (0, 1) and (size > 0 or not is_stock):
                self._doubt(
                    f"column {quoted(column.title)} is ignored, but suggests that the quantity "
                    "counts contracts; if so, give their size in a column named multiplier",
                    number,
                )
        return 1.0

    def _may_be_size(self, column: Column) -> bool:
        """By its name, by counting in contracts, or by a round number on the options alone."""
        for cell in column.distinct:
            if keyword(cell) in ("contract", "contracts", "lots") or _SPELT_OUT.fullmatch(
                str(cell)
            ):
                return True
        if len(column.distinct) > 20 and not _SIZE_HINTS.search(keyword(column.title)):
            return False
        sizes = {size for cell in column.distinct if (size := self._number(cell)) > 0}
        if _SIZE_HINTS.search(keyword(column.title)):
            return bool(sizes)
        if re.search(r"price|spot|cost|value|last|close|pct|percent|day", keyword(column.title)):
            return False
        strike = self._header.index.get("strike")
        return strike is not None and all(
            self._number(column.cell(row)) in _USUAL_SIZES
            if strike < len(row) and self._number(row[strike]) > 0
            else column.cell(row) is None or self._number(column.cell(row)) == 1
            for _, row in self._header.body
        )

    def _number(self, cell: Any) -> float:
        try:
            return values.number(cell, self._mark)
        except Unreadable:
            return math.nan
