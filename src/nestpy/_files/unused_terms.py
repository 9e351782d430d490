"""Warnings for what a table says, but its positions do not carry."""

import math
import re
from collections.abc import Sequence
from typing import Any

from nestpy._base import checks
from nestpy._files.header import Column, Header
from nestpy._files.problems import keyword, quoted, words
from nestpy._files.sheets import Row
from nestpy._market.market import Market
from nestpy._market.processes import FX
from nestpy.instruments._instrument import underlyings_of
from nestpy.instruments._position import Position

CURRENCY = re.compile(
    "USD|EUR|JPY|GBP|GBX|CHF|CAD|AUD|NZD|CNY|CNH|RMB|HKD|SGD|TWD|KRW|INR|IDR|MYR|THB|PHP|VND|SEK"
    "|NOK|DKK|ISK|PLN|CZK|HUF|RON|RUB|UAH|TRY|ILS|AED|SAR|QAR|KWD|EGP|ZAR|NGN|BRL|MXN|ARS|CLP|COP"
    "|PEN|[$€£¥]",
    re.I,
)
_CURRENCY_TITLE = re.compile(r"currency|ccy|crncy|^curr?$|währung|devise|moneda|valuta")
_REPORTED = re.compile(r"base|account|report|portfolio|fund|book|home|risk|exposure")
_SUMMARY_WORDS = {"summary", "total", "totals", "subtotal", "sum", "aggregate", "net", "summe"}
_LOT_WORDS = {"lot", "lots", "taxlot", "detail"}
_MOST_ROWS = 8
_HOME = "the book's currency"


class Doubts:
    """Gathers the rows that share a doubt, so that each is one warning."""

    def __init__(self) -> None:
        self._rows: dict[str, list[Any]] = {}

    def add(self, warn: str, *numbers: Any) -> None:
        self._rows.setdefault(warn, []).extend(numbers)

    def warn(self, name: str) -> None:
        for warn, numbers in self._rows.items():
            rows = ", ".join(map(str, numbers[:_MOST_ROWS]))
            if len(numbers) > _MOST_ROWS:
                rows += f" and {len(numbers) - _MOST_ROWS:,} more"
            place = f", row{'s' * (len(numbers) > 1)} {rows}" if numbers else ""
            checks.warn(f"{name}{place}: {warn}.")


def find_unused_terms(
    header: Header, positions: Sequence[Position], market: Market, held_warnings: Doubts
) -> None:
    """``positions`` has one for each row of the header's body."""
    rows = list(zip(header.body, positions, strict=True))
    paid = [position.instrument.paid_in(market) for position in positions]
    exchanges = {name.upper() for name, asset in market.assets.items() if isinstance(asset, FX)}
    at_home = [row for row, currency in zip(header.body, paid, strict=True) if not currency]
    for column in header.extra:
        if not _currencies(column):
            continue
        unconverted = []
        for ((number, row), position), currency in zip(rows, paid, strict=True):
            said = column.cell(row)
            said = said if said == "GBp" else str(said).upper()
            own = {name.upper() for name in underlyings_of(position.instrument)} & exchanges
            if said in own or said == (currency or "").upper():
                continue
            if said in exchanges or (currency and CURRENCY.fullmatch(said)):
                held_warnings.add(
                    f"column {quoted(column.title)} says {said}, but the amounts are taken to be "
                    f"in {currency or _HOME}; an asset's currency is set in the market",
                    number,
                )
            elif not currency:
                unconverted.append((number, row))
        if len(found := _currencies(Column(column.place, column.title, unconverted))) > 1:
            held_warnings.add(f"column {quoted(column.title)} is ignored, so {_added(found)}")
    places = [header.index[name] for name in ("strike", "barrier", "mark") if name in header.index]
    prices = "".join(str(row[k]) for _, row in at_home for k in places if k < len(row))
    if len(signs := set("$€£¥").intersection(prices)) > 1:
        held_warnings.add(_added(signs))
    alike: dict[Any, list[tuple[Row, float]]] = {}
    for numbered, position in rows:
        alike.setdefault(position.instrument, []).append((numbered, position.quantity))
    for group in alike.values():
        if len(group) > 1 and any(_has_summary(column, group) for column in header.labels):
            held_warnings.add(
                "these look like a summary and its lots, and all count; keep one or the other",
                *(number for (number, _), _ in group),
            )


def currency_column(header: Header) -> Column | None:
    """The one that best says what each position is quoted in, and not what it is reported in."""
    titled = [c for c in header.extra if _CURRENCY_TITLE.search(keyword(c.title))]
    found = [c for c in titled if _currencies(c) and not _REPORTED.search(keyword(c.title))]
    return min(found, key=lambda column: len(column.title), default=None)


def _added(currencies: set[str]) -> str:
    return (
        f"amounts in {', '.join(sorted(currencies))} are added unconverted; give the market an FX "
        "for each foreign one, and its assets a currency"
    )


def _currencies(column: Column) -> set[str]:
    cells = {cell for cell in column.distinct if isinstance(cell, str)}
    codes = sum(bool(CURRENCY.fullmatch(cell)) for cell in cells)
    if codes * 2 <= len(cells):
        if not _CURRENCY_TITLE.search(keyword(column.title)):
            return set()
        cells = {cell for cell in cells if not any(map(str.isdigit, cell))}
    return {cell if cell == "GBp" else cell.upper() for cell in cells}  # GBp are pence.


def _has_summary(column: Column, group: list[tuple[Row, float]]) -> bool:
    """Whether this column sets a summary apart from other rows in the same instrument."""
    cells = [column.cell(row) for (_, row), _ in group]
    labels = [set(words(cell or "")) for cell in cells]
    summaries = [bool(label & _SUMMARY_WORDS) for label in labels]
    lots = [bool(label & _LOT_WORDS) for label in labels]
    if any(summaries) and any(lots) and summaries != lots:
        return True
    # With a weaker sign, the rows set apart must also add up to the others.
    signs = [summaries, lots] + [[cell is None for cell in cells]] * (len(group) > 2)
    total = math.fsum(quantity for _, quantity in group)
    return total != 0 and any(
        math.isclose(2 * sum(q for (_, q), apart in zip(group, sign, strict=True) if apart), total)
        for sign in signs
    )
