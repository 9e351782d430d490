"""Columns that give an option its exercise style and its own volatility, under any usual title."""

import dataclasses
import re
from typing import Any

from nestpy._base.fields import FieldError
from nestpy._files import values
from nestpy._files.header import Column, Header
from nestpy._files.problems import Unreadable, keyword, quoted, words
from nestpy._files.unused_terms import Doubts
from nestpy._market.market import Market
from nestpy.instruments._american import American, Bermudan
from nestpy.instruments._european import European
from nestpy.instruments._position import Position, check_own_volatility

_AMERICAN = re.compile(r"(american|amerikanisch|américaine?|amer)(style|option|call|put)?")
_BERMUDAN = re.compile(r"bermudan?(style|option|call|put)?")
_STYLE_TITLE = re.compile(r"^(option|is)?(exer.*|style|ae|amer.*|earlyex.*)$")
_OWN_VOLATILITY = re.compile(r"(own|option)?(i|imp|impl|implied)?(vol|vola|volatility)|iv|sigma")
_VOLATILITY_WORDS = {"vol", "vols", "vola", "iv", "ivol", "impvol", "impliedvol", "sigma"}


def read_option_terms(
    header: Header, positions: list[Position], market: Market, mark: str | None, doubts: Doubts
) -> set[str]:
    """Change the positions, one for each row, and return the titles of the columns used.

    A cell that is unclear or cannot apply gets a warning, as these titles may mean other things.
    """
    used = set()
    for column in header.extra:
        is_style, is_volatility = _may_be_style(column), _may_be_volatility(column)
        for k, (number, row) in enumerate(header.body if is_style or is_volatility else ()):
            position, cell = positions[k], column.cell(row)
            if not cell or not _is_option(position.instrument):
                continue
            try:
                if is_volatility:
                    own = _volatility(column, cell, mark)
                    position = dataclasses.replace(position, volatility=own or None)
                    check_own_volatility(position, market)
                else:
                    styled = _with_style(column, keyword(cell), position.instrument)
                    position = dataclasses.replace(position, instrument=styled)
            except (Unreadable, FieldError) as error:
                kept = "with the market's volatility" if is_volatility else "as its instrument says"
                ignored = f"column {quoted(column.title)} is ignored, as it {error.args[-1]}"
                doubts.add(f"{ignored}. The option is priced {kept}", number)
                continue
            if position != positions[k]:
                positions[k] = position
                used.add(column.title)
    return used


def _is_option(instrument: Any) -> bool:
    return any(hasattr(instrument, term) for term in ("option_type", "resets", "coupon_barrier"))


def _may_be_style(column: Column) -> bool:
    seen = set(map(keyword, column.distinct))
    named = any(_AMERICAN.fullmatch(word) or _BERMUDAN.fullmatch(word) for word in seen)
    return (
        named
        or seen == {"a", "e"}
        or bool(re.search("exer|style|^ae$|amer|earlyex", keyword(column.title)))
    )


def _with_style(column: Column, word: str, option: Any) -> Any:
    title = keyword(column.title)
    is_sure = _STYLE_TITLE.match(title)  # "AM" under "Settlement style" is a time of day.
    flag = re.search("american|earlyex", title) and word in ("true", "yes", "y", "1")
    if isinstance(option, American | Bermudan):
        if word == "european" or (is_sure and word == "e"):
            raise Unreadable("says European")
    elif _AMERICAN.fullmatch(word) or flag or (is_sure and word == "a"):
        if type(option) is not European or not option.strike:
            raise Unreadable("asks for early exercise, which only a plain call or put can have")
        return American(option.underlying, option.option_type, option.strike, option.maturity)
    elif _BERMUDAN.fullmatch(word) or word in ("a", "am", "b", "us"):
        raise Unreadable("may mean early exercise; write american, or bermudan with its exercises")
    return option


def _may_be_volatility(column: Column) -> bool:
    title = keyword(column.title)
    return "volatil" in title or bool(_VOLATILITY_WORDS & {title, *words(column.title)})


def _volatility(column: Column, cell: Any, mark: str | None) -> float:
    title = "".join(word for word in words(column.title) if word not in ("pct", "percent"))
    if not _OWN_VOLATILITY.fullmatch(title):
        raise Unreadable("may not be the implied volatility; if it is, name it volatility")
    value = values.number(cell, mark)
    if isinstance(value, values.Percentage) or not value:
        return float(value)
    in_percent = bool(re.search("%|pct|percent", column.title.lower()))
    if in_percent and value >= 2:
        return value / 100
    # Under a bare "Vol", a whole number is more likely a volume.
    if in_percent or value >= (1 if title == "vol" else 2):
        raise Unreadable("may or may not count percent; write 25% for 25 percent")
    return float(value)
