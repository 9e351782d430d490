"""Everything that is wrong with a set of files, gathered so that it can be reported at once."""

import difflib
import functools
import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from nestpy._base.fields import FieldError
from nestpy._files.terms import maker_of, terms_of

_MOST_SHOWN = 1000
# Values that pass every check, to stand in for a bad one while the others are checked.

Report = Callable[[str, str], None]  # Takes a field and what is wrong with it.


class FileError(ValueError):
    """Its ``args`` are the problems, a line each, and each names its file and place."""

    def __str__(self) -> str:
        lines = list(self.args[:_MOST_SHOWN])
        if len(self.args) > _MOST_SHOWN:
            lines.append(f"... and {len(self.args) - _MOST_SHOWN:,} more problems.")
        return "\n".join(lines)


class Unreadable(ValueError):
    """One value cannot be read. The caller knows where it stands."""


class Problems(list[str]):
    def add(self, place: str, problem: str) -> None:
        self.append(f"{place}: {problem}" + "." * (not problem.endswith((".", "?"))))


def quoted(value: Any, longest: int = 40) -> str:
    text = str(value)
    return repr(text if len(text) <= longest else text[: longest - 3] + "...")


def folded(text: Any) -> str:
    """Text without the differences of case and width that people do not mean."""
    return unicodedata.normalize("NFKC", str(text)).strip().casefold()


def keyword(text: Any) -> str:
    """Only the letters and digits, so that "Option Type" is "option_type"."""
    return _keyword(str(text))


@functools.lru_cache(4096)
def _keyword(text: str) -> str:
    return "".join(filter(str.isalnum, folded(text)))


def words(text: Any) -> list[str]:
    """The runs of letters, so that "buySell" and "Buy/Sell" are both "buy" and "sell"."""
    return re.findall(r"[^\W\d_]+", folded(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(text))))


def nearest(word: Any, choices: Iterable[str], cutoff: float = 0.75) -> str | None:
    """The choice that ``word`` is probably a misspelling of."""
    known, word = {keyword(choice): choice for choice in choices}, keyword(word)[:100]
    close = [key for key in known if sorted(key) == sorted(word)]
    close += difflib.get_close_matches(word, known, n=1, cutoff=cutoff)
    return known[close[0]] if close else None


def suggestion(word: Any, choices: Iterable[str]) -> str:
    choices = sorted(choices)
    if close := nearest(word, choices):
        return f"did you mean {close!r}?"
    return f"use one of {', '.join(choices[:12])}{', ...' * (len(choices) > 12)}"


def choose(word: Any, choices: Mapping[str, Any]) -> Any:
    """The choice with this name, however it is capitalised or hyphenated."""
    wanted = keyword(word)
    for name, choice in choices.items():
        if name.replace("-", "") == wanted:
            return choice
    raise Unreadable(f"{quoted(word)} is unknown; {suggestion(word, choices)}")


def build(kind: Any, values: dict[str, Any], failed: set[str], report: Report) -> Any:
    """``kind(**values)``, or None once every field that it refuses has been reported.

    ``failed`` are the fields already reported, among them any that are required and missing.
    """
    values, failed = dict(values), set(failed)
    while True:
        spare = {n: term.stand_in for n, term in terms_of(kind).items() if failed and term.required}
        try:
            made = maker_of(kind)(**spare | values)
        except FieldError as error:
            if error.field in failed:
                return None
            report(error.field, error.args[1])
            failed.add(error.field)
            values.pop(error.field, None)
        else:
            return None if failed else made
