"""A listed option's terms, from the OCC's symbol or a broker's spelling of it."""

import re
from typing import Any

from nestpy._files import times
from nestpy._files.problems import Unreadable

_MONTH = r"(?:JAN|FEB|MAR|APR|MAY|JUN|JUL|AUG|SEP|OCT|NOV|DEC)[A-Z]{0,6}"
# Listed in the United States, so the month comes first.
_DATE = (
    rf"\d\d?/\d\d?/(?:\d\d)?\d\d|\d{{4}}-\d\d-\d\d|\d\d? ?{_MONTH} ?(?:\d\d)?\d\d"
    rf"|{_MONTH} \d\d?,? (?:\d\d|')\d\d"
)
_ROOT = r"(?:O:|[-.+])?(?P<root>[A-Z][A-Z0-9./]{0,5})"
_STRIKE, _TYPE = r"\$?(?P<strike>\d+(?:\.\d+)?)", r"(?P<type>CALL|PUT|C|P)"
_FORMS = [
    re.compile(_ROOT + pattern, re.I)
    for pattern in (
        rf" *(?P<date>\d{{6}})(?P<type>[CP]){_STRIKE}",
        rf" +(?P<date>{_DATE}) +{_STRIKE} *{_TYPE}",
        rf" +(?P<date>{_DATE}) +{_TYPE} *{_STRIKE}",
    )
]
_SIGNS = [
    re.compile(pattern, re.I)
    for pattern in (
        r"\b(calls?|puts?|\d[\d.]* ?[CP]|[CP] ?\d[\d.]*)\b",
        rf"\d/\d|\d-\d\d-|(\b|\d){_MONTH}[ '-]*\d",
    )
]


def option_terms(symbol: Any) -> dict[str, Any] | None:
    found = next(filter(None, (form.fullmatch(str(symbol)) for form in _FORMS)), None)
    if found is None:
        return None
    date, strike = found["date"].replace("'", "20"), found["strike"]
    try:
        maturity = times.as_date("20" + date if date.isdigit() else date, day_first=False)
    except Unreadable:
        maturity = None
    if maturity is None:
        return None
    return {
        "underlying": found["root"].upper(),
        "option_type": found["type"],
        "strike": int(strike) / 1000 if len(strike) == 8 and strike.isdigit() else float(strike),
        "maturity": maturity,
    }


def describes_option(text: str) -> bool:
    """It takes a date as well as a call or a put, as a fund may be named after its calls."""
    return all(sign.search(text) for sign in _SIGNS)
