"""What a table is read against: the user's conventions, and the market's names and date."""

import datetime
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from nestpy._base import fields
from nestpy._files.problems import Unreadable, folded, keyword, quoted, suggestion
from nestpy._market.market import Market

_MOST_SUGGESTIONS = 200  # Each compares with every asset, so a wholly wrong market would be slow.


@dataclass(frozen=True)
class Conventions:
    """What the user has said about things that a file may leave open."""

    decimal: str | None = None
    day_first: bool | None = None
    encoding: str | None = None
    columns: Mapping[str, str] | None = None  # The file's title, by our name for the column.

    def __post_init__(self) -> None:
        if self.decimal is not None:
            fields.choice("decimal", self.decimal, (".", ","))
        if not all(
            name and isinstance(title, str) and title
            for name, title in (self.columns or {}).items()
        ):
            raise ValueError(
                f"columns needs a title for each name, as in quantity=Anzahl, not {self.columns}."
            )
        if self.day_first is not None:
            fields.flag("day_first", self.day_first)


class MarketFile(NamedTuple):
    """As much as could be read, so that a faulty market does not hide the book's faults."""

    market: Market | None
    names: tuple[str, ...] | None
    date: datetime.date | None
    stresses: Mapping[str, Mapping[str, float]] | None = None


class AssetNames:
    """The market's names, found in any letter case. With no market, every name passes."""

    def __init__(self, names: Iterable[str] | None, source: str = "market") -> None:
        self._source = source
        self._names = None if names is None else dict.fromkeys(names)
        self._alike: dict[str, list[str]] = {}
        self._misses = 0
        for name in self._names or ():
            self._alike.setdefault(folded(name), []).append(name)

    def match(self, written: str) -> str | None:
        if self._names is None or written in self._names:
            return written or None
        alike = self._alike.get(folded(written), [])
        return alike[0] if len(alike) == 1 else None

    def respelling(self, written: str) -> str | None:
        """The one name that differs only in punctuation, as vendors' for a class of shares do."""
        alike = [name for name in self._names or () if keyword(name) == keyword(written)]
        return alike[0] if len(alike) == 1 else None

    def find(self, written: str) -> str:
        if name := self.match(written):
            return name
        if "|" in written:
            raise Unreadable(f"{quoted(written)} is several assets, but this instrument takes one")
        self._misses += 1
        hint = "add it there"
        if self._names and self._misses <= _MOST_SUGGESTIONS:
            hint = suggestion(written, self._names)
        if self._source == "history":
            hint = f"{hint.rstrip('?')}, or name its file, as in --history {written}=FILE"
        raise Unreadable(f"{quoted(written)} is not in the {self._source}; {hint}")

    def find_all(self, written: list[str]) -> tuple[str, ...]:
        unknown = [name for name in written if self.match(name) is None]
        if len(unknown) > 1:
            raise Unreadable(f"{', '.join(map(quoted, unknown))} are not in the {self._source}")
        return tuple(map(self.find, written))
