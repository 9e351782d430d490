"""The market file, in TOML."""

import dataclasses
import datetime
import json
import re
import tomllib
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from nestpy._base import fields
from nestpy._files import text, times, values
from nestpy._files.context import Conventions, MarketFile
from nestpy._files.correlation import read_correlation
from nestpy._files.problems import (
    FileError,
    Problems,
    Unreadable,
    build,
    choose,
    keyword,
    quoted,
    suggestion,
)
from nestpy._files.terms import Term, terms_of
from nestpy._files.text import FilePath
from nestpy._market.market import Market
from nestpy._market.process import PROCESSES, Process, Rate, State, Step
from nestpy._market.processes import DEFAULT, HullWhite

_TOP_KEYS = ("date", "rate", "correlation", "assets", "stresses")
# Stands in for a date that has been reported, so that every maturity is not reported as well.
_BAD_DATE = datetime.date(2000, 1, 1)


def read_market(path: FilePath, conventions: Conventions, problems: Problems) -> MarketFile:
    content = text.decode(text.read_bytes(path), path, conventions.encoding).content
    content = content.replace("\xa0", " ")
    try:
        document = tomllib.loads(content)
    except (ValueError, RecursionError) as error:
        problems.add(
            str(path),
            f'is not valid TOML: {error}. Write numbers as 0.25, and text such as "25%" in quotes',
        )
        return MarketFile(None, None, _BAD_DATE)
    return _MarketReader(path, content, conventions, problems).market(document)


def write_market(path: FilePath, market: Market, date: datetime.date | None) -> None:
    """For processes whose fields are their keys, as those estimated from a history are."""

    def table(title: str, process: Any) -> str:
        model = next(name for name, kind in PROCESSES.items() if kind is type(process))
        keys = {"model": model} | dataclasses.asdict(process)
        lines = [f"{key} = {json.dumps(x)}" for key, x in keys.items() if x is not None]
        return "\n".join(["", f"[{title}]", *lines])

    lines = [f"date = {date}"] if date else []
    if len(market.correlation) > 1:
        lines += ["correlation = [", *(f"    {row}," for row in market.correlation.tolist()), "]"]
    is_table = isinstance(market.rate, Rate)
    lines.append(table("rate", market.rate) if is_table else f"rate = {market.rate}")
    for name, asset in market.assets.items():
        lines.append(table(f"assets.{json.dumps(name, ensure_ascii=False)}", asset))
    Path(path).write_text("\n".join(lines) + "\n", encoding="utf-8")


def _number(value: Any) -> float:
    return float(values.number(value, None if "," in str(value) else "."))


@dataclasses.dataclass(frozen=True)
class _StandIn(Process, register=False):
    def step(self, state: State, step: Step) -> State:
        return state


class _MarketReader:
    def __init__(
        self, path: FilePath, content: str, conventions: Conventions, problems: Problems
    ) -> None:
        self._path, self._conventions, self._problems = path, conventions, problems
        self._lines = _line_numbers(content)

    def market(self, document: dict[str, Any]) -> MarketFile:
        has_curve = any(keyword(k) == "rate" and isinstance(v, dict) for k, v in document.items())
        top = self._entries(document, (), _TOP_KEYS, ["rate"] if has_curve else ["rate", "assets"])
        date = None
        if "date" in top:
            day_first = self._conventions.day_first
            date = self._read(("date",), times.valuation_date, top["date"], day_first) or _BAD_DATE
        rate, self._date = None, date
        if isinstance(top.get("rate"), dict):
            rate = self._process(("rate",), top["rate"], None)
        elif "rate" in top:
            rate = self._read(("rate",), lambda: fields.fraction("rate", _number(top["rate"]), 1))
        tables = top.get("assets", {} if has_curve else None)
        if not isinstance(tables, dict) or not (tables or has_curve):
            if tables is not None:
                self._report(("assets",), "must hold a table for each asset, as in [assets.ACME]")
            return MarketFile(None, None, date)
        assets = {name: self._asset(name, table) for name, table in tables.items()}
        if has_curve and rate is None:
            rate = HullWhite(0.0, 0.0, 0.0)  # A stand-in that the correlation may have a row for.
        random_rate = bool(getattr(rate, "factors", 0))
        correlation = self._correlation(top.get("correlation"), tuple(assets), random_rate)
        # With stand-ins for what is wrong, the correlation is still checked.
        terms = {name: asset or _StandIn() for name, asset in assets.items()}
        market = build(
            Market,
            {"rate": rate or 0.0, "assets": terms, "correlation": correlation},
            set(),
            lambda field, problem: self._report((field,), problem),
        )
        stresses = self._stresses(top.get("stresses", {}))
        return MarketFile(None if self._problems else market, tuple(assets), date, stresses)

    def _stresses(self, tables: Any) -> dict[str, dict[str, float]]:
        if not isinstance(tables, dict) or not all(isinstance(t, dict) for t in tables.values()):
            return self._report(("stresses",), "must hold a table for each, as in [stresses.crash]")
        found: dict[str, dict[str, float]] = {name: {} for name in tables}
        for name, table in tables.items():
            for key, move in table.items():  # ACME.vol, without quotation marks, is a table.
                inner = (
                    {f".{k}": x for k, x in move.items()} if isinstance(move, dict) else {"": move}
                )
                for end, x in inner.items():
                    found[name][key + end] = self._read(("stresses", name, key), _number, x)
        return found

    def _asset(self, name: str, table: Any) -> Any:
        where = ("assets", name)
        if not isinstance(table, dict):
            return self._report(where, f"must be a table, [assets.{name}], with a spot and so on")
        return self._process(where, table, DEFAULT)

    def _process(self, where: tuple[str, ...], table: dict[str, Any], default: Any) -> Any:
        """An asset, or with no ``default`` model the rate."""
        models = {n: k for n, k in PROCESSES.items() if issubclass(k, Rate) == (default is None)}
        model = next((value for key, value in table.items() if keyword(key) == "model"), None)
        if model is not None:
            kind = self._read((*where, "model"), choose, model, models)
        else:
            given = set(map(keyword, table))
            fit = {n: len(given & set(map(keyword, terms_of(k)))) for n, k in models.items()}
            kind = default
            best = max(fit, key=fit.__getitem__, default=None)
            if best is None:
                return self._report(where, "must be a number")
            if not default or fit[best] > len(given & set(map(keyword, terms_of(default)))):
                self._report((*where, "model"), f'is missing; these keys need model = "{best}"')
                kind = models[best]
        if kind is None:
            return None
        known = terms_of(kind)
        needed = [name for name, term in known.items() if term.required]
        entries = self._entries(table, where, ["model", *known], needed)
        entries.pop("model", None)
        read = {k: self._read((*where, k), self._term, known[k], v) for k, v in entries.items()}
        terms = {key: value for key, value in read.items() if value is not None}
        failed = {*read, *needed} - set(terms)
        return build(kind, terms, failed, lambda key, problem: self._report((*where, key), problem))

    def _term(self, term: Term, value: Any) -> Any:
        if term.choices:
            return choose(value, term.choices)
        if term.text:
            return value
        read = self._years if term.years else _number
        if term.many and isinstance(value, list):
            return tuple(map(read, value))
        return read(value) if term.single else (read(value),)

    def _years(self, value: Any) -> float:
        return times.years(value, self._date, ".", self._conventions.day_first)

    def _correlation(self, value: Any, names: tuple[str, ...], random_rate: bool) -> Any:
        where = ("correlation",)
        if isinstance(value, str) and not values.readings(value):
            file = Path(self._path).parent / value
            try:
                return read_correlation(file, names, random_rate, self._conventions)
            except FileError as error:
                self._problems += error.args
            except (OSError, ValueError) as error:
                self._report(where, f"{quoted(value)} is neither a number nor a file ({error})")
            return None
        if isinstance(value, list) and all(isinstance(row, list) for row in value):
            return self._read(where, lambda: [list(map(_number, row)) for row in value])
        return None if value is None else self._read(where, _number, value)

    def _entries(
        self, table: dict[str, Any], where: tuple[str, ...], keys: Iterable[str], needed: Any
    ) -> dict[str, Any]:
        """The table under its keys' proper spellings."""
        known, entries = {keyword(key): key for key in keys}, {}
        for key, value in table.items():
            name = known.get(keyword(key))
            if name is None and where and keyword(key) in _TOP_KEYS:
                self._report((*where, key), "belongs to the market; move it above the first asset")
            elif name is None:
                self._report((*where, key), f"is unknown; {suggestion(key, known.values())}")
            elif name in entries:
                self._report((*where, key), "is given twice")
            else:
                entries[name] = value
        for name in needed:
            if name not in entries:
                self._report((*where, name), "is missing")
        return entries

    def _read(self, where: tuple[str, ...], parse: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return parse(*arguments)
        except (Unreadable, fields.FieldError) as error:
            return self._report(where, error.args[-1])

    def _report(self, where: tuple[str, ...], problem: str) -> Any:
        key = tuple(map(keyword, where))
        line = self._lines.get(key) or self._lines.get(key[:-1])
        place = f"{self._path}, line {line}" if line else str(self._path)
        self._problems.add(f"{place}, key {quoted('.'.join(where), 80)}", problem)


def _line_numbers(content: str) -> dict[tuple[str, ...], int]:
    """Where each table and key first appears, which tomllib does not say."""
    lines: dict[tuple[str, ...], int] = {}
    table: tuple[str, ...] = ()
    for number, line in enumerate(content.split("\n"), 1):
        if found := re.match(r"\s*(?:\[(?P<table>[^]\[,]+)\]|(?P<key>[^=#\[]+)=)", line[:200]):
            parts = re.findall(r'"[^"]*"|[^."\s]+', found["table"] or found["key"])
            path = tuple(map(keyword, parts))
            if found["table"]:
                table, path = path, ()
            lines.setdefault(table + path, number)
    return lines
