"""A broker's export, which has symbols, rewritten as a table of positions."""

import dataclasses
import re
from collections.abc import Mapping
from typing import Any

from nestpy._base import checks
from nestpy._files import header, times
from nestpy._files.context import AssetNames
from nestpy._files.problems import FileError, Unreadable, keyword, quoted
from nestpy._files.sheets import HEAD, Score, Sheet

_SYMBOLS = ("occsymbol", "optionsymbol", "symbol", "ticker", "tickersymbol", "financialinstrument")
_QUANTITIES = ("quantity", "qty", "qtyquantity", "shares", "position", "units")
_ROOT = r"(?:O:|[-.+])?(?P<root>[A-Z][A-Z0-9./]{0,5})"
_OPTIONS = [
    re.compile(_ROOT + pattern, re.I)
    for pattern in (
        r" *(?P<date>\d{6})(?P<type>[CP])(?P<strike>\d[\d.]{0,7})",
        r" +(?P<date>\d\d/\d\d/\d{4}|\d\d?[A-Z]{3}\d\d) +(?P<strike>\d[\d.]*) *(?P<type>[CP])",
    )
]
_EUROPEAN_ROOTS = {"SPX", "SPXW", "XSP", "NDX", "NDXP", "RUT", "RUTW", "DJX", "XEO", "VIX"}
_NOT_HELD = re.compile(r"\b(cash|(sub)?totals?|money market|sweep|pending activity)\b|\*\*$", re.I)
_NOT_SHARES = {"option", "options", "opt", "fop", "future", "futures", "fut", "bond", "warrant"}
_TERMS = ("instrument", "underlying", "option_type", "strike", "maturity")


def score(columns: Mapping[str, str] | None) -> Score:
    """A symbol's column, or one that the user has named, counts as two essential ones."""
    known = (*_SYMBOLS, *map(keyword, (columns or {}).values()))
    return lambda rows: max(
        header.score(rows), 2000 * any(_place(row, known) is not None for _, row in rows)
    )


def renamed(sheet: Sheet, columns: Mapping[str, str] | None) -> Sheet:
    """With the user's titles replaced by ours. A column that had our title keeps out of the way."""
    ours = {keyword(v): k for k, v in (columns or {}).items() if k not in ("date", "close")}
    if not ours:
        return sheet
    heads = (cells for _, cells in sheet.rows[:HEAD])
    titles = max(heads, key=lambda row: len(ours.keys() & map(keyword, row)), default=[])
    if missing := [name for title, name in ours.items() if title not in map(keyword, titles)]:
        raise FileError(
            f"{sheet.name}: has no column {quoted((columns or {})[missing[0]])}; correct columns= "
            "(--columns), which takes our name first, as in quantity=Anzahl."
        )
    taken = set(map(keyword, ours.values()))
    new = [ours.get(keyword(t), f"{t} (replaced)" if keyword(t) in taken else t) for t in titles]
    return dataclasses.replace(sheet, rows=[(n, new if r == titles else r) for n, r in sheet.rows])


def from_symbols(sheet: Sheet, assets: AssetNames, notes: list[str]) -> Sheet:
    """The sheet itself, unless its symbols must stand in for the instruments or the underlyings."""
    for at, (_, titles) in enumerate(sheet.rows[:HEAD]):  # noqa: B007
        known, quantity = header.known_names(titles), _place(titles, _QUANTITIES)
        if known >= {"instrument", "underlying"}:
            return sheet
        # Without their fellows, these two can only hold symbols.
        lone = ("instrument",) if known & set(_TERMS[2:]) else ("instrument", "underlying")
        symbol = _place(titles, (*_SYMBOLS, *lone))
        if symbol is not None and quantity is not None:
            break
    else:
        return sheet
    if keyword(titles[symbol]) == "instrument" and any(
        header.kind_named(cells[symbol]) for _, cells in sheet.rows[at + 1 :] if symbol < len(cells)
    ):
        return sheet
    # Our columns go in front, so that a row which has spilt over still shows it.
    names = [next(iter(header.known_names([title])), None) for title in titles]
    given = {name: k for k, name in enumerate(names) if name in _TERMS and k != symbol}
    kept = [k for k in range(len(titles)) if k not in given.values()]
    new = list(titles)
    new[quantity], new[symbol] = "quantity", "symbol" if "id" in known else "id"
    rows, skipped, listed = [(sheet.rows[at][0], [*_TERMS, *(new[k] for k in kept)])], [], {}
    for number, cells in sheet.rows[at + 1 :]:
        padded = cells + [None] * (len(titles) - len(cells))
        name, units = padded[symbol], padded[quantity]
        terms = {term: padded[k] for term, k in given.items()}
        kind = terms.get("instrument") and header.kind_named(terms["instrument"])
        text = " ".join(cell for cell in padded if isinstance(cell, str))
        sorts = {keyword(cell) for k, cell in enumerate(padded) if k != symbol}
        is_blank = units is None or str(units).lower() in header.NO_VALUE
        if cells == titles:
            continue
        # Some brokers give the root as the symbol, and the contract in another column.
        spelt = (own for cell in padded if (own := _option(cell)) and own["underlying"] == name)
        if option := _option(name) or (kind is None and next(spelt, None)):
            is_european = option["underlying"] in _EUROPEAN_ROOTS or "european" in sorts
            terms |= option | {"instrument": "european" if is_european else "american"}
            listed[number] = terms["instrument"].title()
        elif kind is None and not (name and assets.match(str(name))) and (
            _NOT_HELD.search(str(name or text)) or (is_blank and (not name or " " in str(name)))
        ):  # fmt: skip
            skipped.append(f"row {number} {quoted(name or text)}")
            continue
        elif kind is None:
            if other := sorts & _NOT_SHARES or terms.get("instrument"):
                raise FileError(
                    f"{sheet.name}, row {number}: {quoted(name)} is marked "
                    f"{quoted(min(other) if isinstance(other, set) else other)}, so is not "
                    "read as a stock; give an option's OCC symbol, or the instrument and its terms."
                )
            terms |= {"instrument": "stock", "underlying": name}
        elif "underlying" in header.fields_of(kind):
            terms["underlying"] = terms.get("underlying") or name
        rest = [cell for k, cell in enumerate(cells) if k not in given.values()]
        rows.append((number, [*map(terms.get, _TERMS), *rest]))
    if listed:
        notes.append(
            f"Listed options are {' or '.join(sorted(set(listed.values())))}, and 100 to a "
            "contract unless a multiplier column says otherwise."
        )
    if "mark" in known:
        notes.append("Marks are today's values, so their gap to the model is a loss.")
    if skipped:
        checks.warn(f"{sheet.name}: left out as cash, totals or notes: {', '.join(skipped)}.")
    return dataclasses.replace(sheet, rows=rows, repeated={}, listed=frozenset(listed))


def _place(titles: list[Any], wanted: tuple[str, ...]) -> int | None:
    found = [keyword(title) for title in titles]
    return next((found.index(word) for word in wanted if word in found), None)


def _option(symbol: Any) -> dict[str, Any] | None:
    """An option's terms, from the OCC's symbol or a broker's spelling of it."""
    found = next(filter(None, (form.fullmatch(str(symbol)) for form in _OPTIONS)), None)
    if found is None:
        return None
    date, strike = found["date"], found["strike"]
    try:
        maturity = times.as_date("20" + date if date.isdigit() else date, day_first=False)
    except Unreadable:
        maturity = None
    if maturity is None or strike.count(".") > 1:
        return None
    return {
        "underlying": found["root"].upper(),
        "option_type": found["type"],
        "strike": int(strike) / 1000 if len(strike) == 8 and strike.isdigit() else float(strike),
        "maturity": maturity,
    }
