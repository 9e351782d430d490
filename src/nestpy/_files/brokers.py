"""A broker's export, which has symbols, rewritten as a table of positions."""

import dataclasses
import re
from collections.abc import Mapping
from typing import Any

from nestpy._base import checks
from nestpy._files import header
from nestpy._files.context import AssetNames
from nestpy._files.problems import FileError, keyword, quoted, words
from nestpy._files.sheets import HEAD, Score, Sheet
from nestpy._files.symbols import describes_option, option_terms
from nestpy._files.unused_terms import CURRENCY, Doubts

_SYMBOLS = ("occsymbol", "optionsymbol", "symbol", "ticker", "tickersymbol", "financialinstrument")
_QUANTITIES = ("quantity", "qty", "qtyquantity", "shares", "position", "units")
_EUROPEAN = {"SPX", "XSP", "NDX", "RUT", "DJX", "XEO", "VIX"}
_WEEKLY_ROOTS = {"SPXW": "SPX", "NDXP": "NDX", "RUTW": "RUT", "VIXW": "VIX"}
_NOT_HELD = re.compile(r"\b(cash|(sub)?totals?|pending activity)\b|\*\*$", re.I)
_MONEY_FUND = re.compile(r"\b(money market|sweep)\b", re.I)
_NOT_SHARES = re.compile(
    r"\b((option|future|bond|warrant|call|put|swap|forward|bill|note)s?|opt|fop|fut|war"
    r"|fixed income)\b"
)
_TYPE_TITLE = re.compile(r"type|instrument|product|kind")
_CLASS_TITLE = re.compile(r"class|category")
_OWNER_TITLE = re.compile(r"desk|book|strategy|account|portfolio")  # An options desk has shares.
_OTHER_CONTRACT = re.compile(r"\b(futures?|fop|warrants?|war)\b", re.I)
_FUND = re.compile(r"\b(etfs?|funds?)\b")
_TERMS = ("instrument", "underlying", "option_type", "strike", "maturity")
# Too loose for a table of any instruments, but clear in one of shares and listed options.
_TERM_TITLES = {
    "option_type": re.compile(r"right|callorput|putorcall"),
    "strike": re.compile(r"strike(px|level)|exerciseprice"),
    "maturity": re.compile(r"exp(iration|iry)?date|expiration"),
}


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
    given = {name: k for k, name in enumerate(map(_term, titles)) if name in _TERMS and k != symbol}
    kept = [k for k in range(len(titles)) if k not in given.values()]
    new = list(titles)
    new[quantity], new[symbol] = "quantity", "symbol" if "id" in known else "id"
    rows, skipped, listed = [(sheet.rows[at][0], [*_TERMS, *(new[k] for k in kept)])], [], {}
    respelt, doubts = dict[str, str](), Doubts()
    for number, cells in sheet.rows[at + 1 :]:
        padded = cells + [None] * (len(titles) - len(cells))
        name, units = padded[symbol], padded[quantity]
        terms = {term: padded[k] for term, k in given.items() if not _is_blank(padded[k])}
        kind = terms.get("instrument") and header.kind_named(terms["instrument"])
        text = " ".join(cell for cell in padded if isinstance(cell, str))
        if cells == titles:
            continue
        if _place(cells, _SYMBOLS) is not None and _place(cells, _QUANTITIES) is not None:
            raise FileError(
                f"{sheet.name}, row {number}: is the header of another table; keep only the "
                "positions, under one header."
            )
        if option := option_terms(name) or (kind is None and _contract(name, padded, terms)):
            root = _WEEKLY_ROOTS.get(option["underlying"], option["underlying"])
            is_european = root in _EUROPEAN or "european" in map(keyword, padded)
            terms |= option | {"instrument": "european" if is_european else "american"}
            listed[number] = terms["instrument"].title()
        elif kind is None and not (name and assets.match(str(name))) and (
            _NOT_HELD.search(str(name or text)) or _MONEY_FUND.search(text)
            or (CURRENCY.fullmatch(str(name)) and "cash" in words(text))
            or (_is_blank(units) and (not name or " " in str(name)))
        ):  # fmt: skip
            skipped.append(f"row {number} {quoted(name or text)}")
            continue
        elif kind is None:
            others = [
                pair for k, pair in enumerate(zip(titles, padded, strict=False)) if k != symbol
            ]
            if sign := terms.get("instrument") or _not_a_share(others, doubts, number):
                raise FileError(
                    f"{sheet.name}, row {number}: {quoted(name)} is marked {quoted(sign)}, so is "
                    "not read as a stock; give an option's OCC symbol, or the instrument and its "
                    "terms."
                )
            terms |= {"instrument": "stock", "underlying": name}
        elif "underlying" in header.fields_of(kind):
            terms["underlying"] = terms.get("underlying") or name
        if isinstance(written := terms.get("underlying"), str) and not assets.match(written):
            root = _WEEKLY_ROOTS.get(written, written)
            if found := assets.match(root) or assets.respelling(root):
                terms["underlying"] = respelt[written] = found
        rest = [cell for k, cell in enumerate(cells) if k not in given.values()]
        rows.append((number, [*map(terms.get, _TERMS), *rest]))
    if listed:
        notes.append(
            f"Listed options are {' or '.join(sorted(set(listed.values())))}, and 100 to a "
            "contract unless a multiplier column says otherwise."
        )
    notes += [f"{written} is read as {found}." for written, found in respelt.items()]
    if "mark" in known:
        notes.append("Marks are today's values, so their gap to the model is a loss.")
    if skipped:
        checks.warn(f"{sheet.name}: left out as cash, totals or notes: {', '.join(skipped)}.")
    doubts.warn(sheet.name)
    return dataclasses.replace(sheet, rows=rows, repeated={}, listed=frozenset(listed))


def _place(titles: list[Any], wanted: tuple[str, ...]) -> int | None:
    found = [keyword(title) for title in titles]
    return next((found.index(word) for word in wanted if word in found), None)


def _term(title: Any) -> str | None:
    loose = (name for name, form in _TERM_TITLES.items() if form.fullmatch(keyword(title)))
    return next(iter(header.known_names([title])), None) or next(loose, None)


def _is_blank(cell: Any) -> bool:
    return cell is None or str(cell).lower() in header.NO_VALUE


def _contract(root: Any, cells: list[Any], terms: dict[str, Any]) -> dict[str, Any] | None:
    """Some brokers give the root as the symbol, and the option in one other column or in three."""
    if any(_OTHER_CONTRACT.search(str(cell)) for cell in cells):
        return None
    for own in filter(None, map(option_terms, cells)):
        if keyword(own["underlying"]) == keyword(root):
            return own
    said = next((cell for cell in cells if keyword(cell) in ("call", "put")), None)
    said = terms.get("option_type", said)
    if root and keyword(said) in ("call", "put", "c", "p") and terms.keys() >= set(_TERMS[3:]):
        return {"underlying": terms.get("underlying", root), "option_type": said}
    return None


def _not_a_share(cells: list[tuple[Any, Any]], doubts: Doubts, number: Any) -> str | None:
    """The cell which shows that a row holds something else, though its symbol may be a share's."""
    texts = [(title, cell) for title, cell in cells if isinstance(cell, str)]
    is_fund = any(_FUND.search(cell.lower()) for _, cell in texts)
    for title, cell in texts:
        if describes_option(cell):
            return cell
        found, heading = _NOT_SHARES.search(cell.lower()), keyword(title)
        if not found or _FUND.search(cell.lower()) or _OWNER_TITLE.search(heading):
            continue
        # A fund's shares may be classed by the bonds that it holds.
        is_class, is_debt = _CLASS_TITLE.search(heading), found[0].startswith(("bond", "fixed"))
        if _TYPE_TITLE.search(heading) or (is_class and not is_debt):
            return cell
        if (is_class or found[0] == cell.lower()) and not (is_fund and is_debt):
            doubts.add(f"is read as shares, though column {quoted(title)} says {cell!r}", number)
    return None
