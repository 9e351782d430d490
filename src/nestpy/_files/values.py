"""Numbers as people write them."""

import math
import numbers
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from decimal import Decimal
from typing import Any

from nestpy._files.problems import Unreadable, quoted

_DASHES = str.maketrans("\u2212\u2013\u2019", "--'")
_LONGEST = 60
_OUTSIDE = re.compile(
    r"(?P<open>\()?(?P<sign>[-+])? ?[$€£¥]? ?(?P<late_sign>-)?"
    r"(?P<digits>[0-9.,](?:[0-9.,' ]*[0-9.,])?)(?:[eE](?P<power>[-+]?[0-9]{1,3}))?"
    r" ?(?P<unit>[%$€£¥])?(?P<last_sign>-)?(?P<close>\))?(?P<last_unit>%)?"
)


def _digits(mark: str, other: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?P<gap>[{other}' ])\d{{3}}(?:(?P=gap)\d{{3}})*"
    in_lakhs = r"|[1-9]\d?(?:,\d\d)+,\d{3}" if other == "," else ""
    return re.compile(rf"(?=.*\d)(?P<whole>\d*|{grouped}{in_lakhs})(?:[{mark}](?P<part>\d*))?")


_DIGITS = {".": _digits(".", ","), ",": _digits(",", ".")}


class Percentage(float):
    """A fraction that was written, or formatted, with a per cent sign."""


def readings(text: str) -> dict[str, float]:
    """What ``text`` means under each decimal mark with which it is a number."""
    # Normalising would make a footnote mark, or a power, into one more digit.
    if len(text) > _LONGEST or any(c.isnumeric() and not c.isdecimal() for c in text):
        return {}
    found = _OUTSIDE.fullmatch(unicodedata.normalize("NFKC", text).translate(_DASHES).strip())
    if not found or bool(found["open"]) != bool(found["close"]):
        return {}
    signs = [found[name] for name in ("open", "sign", "late_sign", "last_sign") if found[name]]
    if len(signs) > 1 or (found["unit"] and found["last_unit"]):
        return {}
    sign = "-" if signs and signs != ["+"] else ""
    percent = "%" in (found["unit"], found["last_unit"])
    power, kind = int(found["power"] or 0) - 2 * percent, Percentage if percent else float
    meanings: dict[str, float] = {}
    for mark, pattern in _DIGITS.items():
        if digits := pattern.fullmatch(found["digits"]):
            whole = re.sub(r"\D", "", digits["whole"])
            if not (found["power"] and whole != digits["whole"]):  # 1.000E+03 has no thousands.
                meanings[mark] = kind(f"{sign}0{whole}.{digits['part'] or 0}e{power}")
    return meanings


def decimal_mark(cells: Iterable[Any]) -> str | None:
    """The mark that most cells show, of those that can be read in only one way."""
    votes = Counter({".": 0, ",": 0})
    for cell in cells:
        marked = isinstance(cell, str) and ("." in cell or "," in cell)
        if marked and len(meanings := readings(cell)) == 1:
            votes.update(meanings.keys())
    ((mark, count),) = votes.most_common(1)
    return mark if count else None


def number(cell: Any, mark: str | None) -> float:
    """A finite number. With no decimal ``mark``, one that depends on it is refused."""
    if isinstance(cell, str):
        value = _from_text(cell, mark)
    elif isinstance(cell, numbers.Real | Decimal) and not isinstance(cell, bool):
        value = cell if isinstance(cell, Percentage) else float(str(cell))  # As a float32 shows.
    else:
        raise Unreadable(f"{quoted(cell)} is not a number")
    if not math.isfinite(value):
        raise Unreadable(f"{quoted(cell)} is not a finite number")
    return value


def _from_text(cell: str, mark: str | None) -> float:
    if cell.startswith("="):
        raise Unreadable(
            f"the formula {quoted(cell)} has no saved result; open and save the workbook in a "
            "spreadsheet program"
        )
    meanings = readings(cell)
    if not meanings:
        raise Unreadable(f"{quoted(cell)} is not a number")
    if mark is None and len(set(meanings.values())) > 1:
        raise Unreadable(
            f"{quoted(cell)} could be {meanings['.']:g} or {meanings[',']:g}; give the decimal "
            'mark with decimal="." or decimal="," (--decimal)'
        )
    if mark is not None and mark not in meanings:
        raise Unreadable(f"{quoted(cell)} does not use this file's decimal mark, {mark!r}")
    return meanings[mark or next(iter(meanings))]
