"""``nestpy risk``: from two files to a table."""

import argparse
import contextlib
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

from nestpy import plot
from nestpy._api.estimate import estimate
from nestpy._api.losses import simulate
from nestpy._base import checks
from nestpy._base.display import rounded_to
from nestpy._command.options import MEASURES
from nestpy._engine.method import METHODS
from nestpy._engine.seeds import as_seed
from nestpy._portfolio.book import Portfolio
from nestpy._portfolio.contributions import Contributions
from nestpy._portfolio.display import largest_positions
from nestpy._statistics.estimate import Estimate

_CONNECT_SECONDS = 10
_PLOTTED_SCENARIOS = (1000, 20_000)  # The fewest and the most.
_PLOTTED_INNER = 200  # Enough that noise barely widens the histogram.


def run(options: argparse.Namespace, held_warnings: Callable[[], list[str]]) -> None:
    reading = ("date", "decimal", "day_first", "encoding", "sheet")
    conventions = {name: getattr(options, name) for name in reading}
    book = Portfolio.read(options.book, options.market, options.horizon, **conventions)
    figure = _blank_figure(Path(options.plot)) if options.plot else None
    # A tolerance makes the budget a cap, which the figures that have no tolerance must not spend.
    budget = options.budget or book._default_budget()
    if options.tolerance:
        budget = min(budget, book._default_budget())
    with _cluster(options.scheduler) as executor:
        shared = {"rng": as_seed(options.seed), "workers": options.workers, "executor": executor}
        asked = {"budget": options.budget, "tolerance": options.tolerance, **shared}
        var, es = _var_and_es(book, options, asked)
        shares = None
        if options.top:
            shares = book.contributions(options.level, total=es, budget=budget, **shared)
        if options.json:
            print(
                json.dumps(_report(book, var, es, shares) | {"warnings": held_warnings()}, indent=2)
            )
        else:
            print(_table(book, var, es, shares, options.top))
        if figure is not None:
            least, most = _PLOTTED_SCENARIOS
            scenarios = min(max(budget // _PLOTTED_INNER, least), most, budget)
            losses = simulate(book, scenarios=scenarios, inner=budget // scenarios, **shared)
            panels = figure.subplots(1, 1 if shares is None else 2, squeeze=False)[0]
            plot.distribution(losses, var, es, ax=panels[0])
            if shares is not None:
                plot.contributions(shares, top=options.top, ax=panels[1])
            figure.savefig(options.plot, dpi=150)


def _var_and_es(book: Portfolio, options: argparse.Namespace, asked: Any) -> tuple[Estimate, ...]:
    """From one run, unless the method answers only the first and leaves ES to the default."""
    var, es = (measure(options.level) for measure in MEASURES)
    if options.method is None or METHODS[options.method]._answers(es.aim):
        return estimate(book, [var, es], method=options.method, **asked)
    return estimate(book, [var], method=options.method, **asked) + estimate(book, [es], **asked)


def _blank_figure(path: Path) -> Any:
    """Made before the simulation, so that a long run does not end in a failure to save."""
    figures = checks.optional_module("matplotlib.figure", "--plot")
    figure = figures.Figure(figsize=(12, 4.5), layout="constrained")
    if path.suffix[1:].lower() not in figure.canvas.get_supported_filetypes():
        raise ValueError(f"--plot {path} must end in .png, .pdf or .svg.")
    if not path.parent.is_dir():
        raise ValueError(f"--plot {path}: the folder {path.parent} does not exist.")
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


def _report(
    book: Portfolio, var: Estimate, es: Estimate, shares: Contributions | None
) -> dict[str, Any]:
    return {
        "positions": len(book.positions),
        "ignored_columns": list(book.ignored_columns),
        "horizon": book.horizon,
        "present_value": book.present_value,
        "present_value_error": book.present_value_error,
        "seed": var.seed,
        "value_at_risk": var.to_dict(),
        "expected_shortfall": es.to_dict(),
        "contributions": None if shares is None else shares.to_dict()["positions"],
    }


def _table(
    book: Portfolio, var: Estimate, es: Estimate, shares: Contributions | None, top: int
) -> str:
    def shown(value: float) -> str:
        return rounded_to(value, es.standard_error or abs(es.value) * 1e-4)

    def row(label: str, value: float, low: float, high: float, note: str = "") -> tuple[str, ...]:
        return label, shown(value), shown(low), "to", shown(high), note

    rows = [
        row(
            str(each._question),
            each.value,
            *each.confidence_interval(),
            f" {each.method._name()}, {each.inner_samples:,} samples",
        )
        for each in (var, es)
    ]
    if shares is not None:
        largest, labels, rest = largest_positions(shares, top)
        low, high = shares.confidence_interval()
        rows += [("",) * 6, ("Contributions to ES", *("",) * 5)]
        for k, name in zip(largest, labels, strict=False):
            rows.append(row(f"  {name}", shares.values[k], low[k], high[k]))
        rows += [(f"  {label}", shown(rest), *("",) * 4) for label in labels[len(largest) :]]
    label, value, left, _, right, _ = (max(map(len, column)) for column in zip(*rows, strict=True))
    value, left = max(value, len("Loss")), max(left, len("95% interval") - right - 4)
    count, ignored = len(book.positions), ", ".join(map(repr, book.ignored_columns))
    lines = [
        f"{count:,} position{'s' * (count > 1)} worth {shown(book.present_value)}, "
        f"horizon {book.horizon * 252:.4g} trading days, seed {var.seed}",
        *([f"Ignored columns: {ignored}"] if ignored else []),
        "",
        f"{'':{label}}  {'Loss':>{value}}   {'95% interval':>{left + right + 4}}",
    ]
    lines += [
        f"{a:{label}}  {b:>{value}}   {c:>{left}} {d:2} {e:>{right}}  {f}".rstrip()
        for a, b, c, d, e, f in rows
    ]
    return "\n".join(lines)
