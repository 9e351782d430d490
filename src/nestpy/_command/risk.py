"""``nestpy risk``: from the user's files to the ones that are asked for."""

import argparse
import contextlib
import json
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from nestpy._base import checks
from nestpy._command import page, tables
from nestpy._command.findings import work_out
from nestpy._engine.seeds import as_seed
from nestpy._files.history import History
from nestpy._files.market import write_market
from nestpy._market.processes import ZeroCurve
from nestpy._portfolio.book import Portfolio

_CONNECT_SECONDS = 10


def run(options: argparse.Namespace, held_warnings: Callable[[], list[str]]) -> None:
    book = _read(options)
    # Before the simulation, so that a long run does not end in a failure to save.
    _check_outputs(options)
    figure = _blank_figure(options) if options.plot or options.report else None
    if options.save_market:
        write_market(options.save_market, book.market, book._table.market.date)
        if isinstance(book.market.rate, ZeroCurve):
            checks.warn(
                f"The curve in {options.save_market} is fixed. To simulate its risk, give it "
                'model = "hull-white", a mean_reversion and a volatility.'
            )
    with _cluster(options.scheduler) as executor:
        shared = {"rng": as_seed(options.seed), "workers": options.workers, "executor": executor}
        found = work_out(book, options, shared)
    if options.json:
        print(json.dumps(found.to_dict() | {"warnings": held_warnings()}, indent=2))
    else:
        print(tables.as_text(found, options.top, options.by))
    if options.losses:
        tables.write_losses(found, Path(options.losses))
    if figure is not None:
        page.draw(figure, found, options)
        if options.plot:
            figure.savefig(options.plot, dpi=150)
        if options.report:
            html = page.as_html(found, options, figure, held_warnings())
            Path(options.report).write_text(html, encoding="utf-8")


def _read(options: argparse.Namespace) -> Portfolio:
    rules = {name: getattr(options, name) for name in ("decimal", "day_first", "encoding")}
    pairs = [pair for text in options.columns or () for pair in re.split(r",(?=\s*\w+=)", text)]
    rules["columns"] = {
        ours.strip(): theirs for ours, _, theirs in (p.partition("=") for p in pairs)
    }
    history = None
    if options.history:
        sources = [
            text if Path(text).exists() or "=" not in text else dict([text.split("=", 1)])
            for text in options.history
        ]
        window = {name: getattr(options, name) for name in ("start", "end", "decay")}
        history = History(sources, **window, currency=options.currency or "USD", **rules)
    rules |= {name: getattr(options, name) for name in ("date", "sheet", "rate")}
    return Portfolio.read(options.book, options.market, options.horizon, history=history, **rules)


def _check_outputs(options: argparse.Namespace) -> None:
    inputs = (options.book, options.market, *(options.history or ()))
    taken = {Path(path).resolve() for path in inputs if path}
    for name in ("plot", "report", "losses", "save_market"):
        if given := getattr(options, name):
            path, flag = Path(given), f"--{name.replace('_', '-')}"
            if not path.parent.is_dir():
                raise ValueError(f"{flag} {path}: the folder {path.parent} does not exist.")
            if path.resolve() in taken or (
                path.suffix == ".csv" and path.resolve().parent in taken
            ):
                raise ValueError(f"{flag} {path}: is among this run's files. Choose another place.")
            taken.add(path.resolve())


def _blank_figure(options: argparse.Namespace) -> Any:
    figures = checks.optional_module("matplotlib.figure", "--plot" if options.plot else "--report")
    figure = figures.Figure(figsize=(12, 4.5), layout="constrained")
    kinds = figure.canvas.get_supported_filetypes()
    if options.plot and Path(options.plot).suffix[1:].lower() not in kinds:
        raise ValueError(f"--plot {options.plot} must end in .png, .pdf or .svg.")
    return figure


def _cluster(address: str | None) -> contextlib.AbstractContextManager[Any]:
    if address is None:
        return contextlib.nullcontext()
    if not address.strip():  # Dask would take it as a request to start a cluster of its own.
        raise ValueError("--scheduler is empty. Give an address, such as tcp://HOST:8786.")
    distributed = checks.optional_module("distributed", "--scheduler")
    try:
        return distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(f"--scheduler {address}: no Dask scheduler answered ({error}).") from None
