"""The findings as pictures, and as one page that needs no other file."""

import argparse
import io
from html import escape
from typing import Any

import numpy as np

from nestpy import plot
from nestpy._api.losses import Losses
from nestpy._base import checks
from nestpy._base.version import __version__
from nestpy._command import tables
from nestpy._command.findings import Findings

_PLOTTED_SCENARIOS = 20_000
_INPUTS = "book market history date start end decay rate columns budget tolerance method"
_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1c2430; max-width: 62rem; margin: 2rem auto;
  padding: 0 1rem; overflow-wrap: anywhere }
h1 { font-size: 1.5rem; margin-bottom: 0 } h2 { font-size: 1.1rem; margin: 1.6rem 0 .4rem }
.tables { display: flex; flex-wrap: wrap; gap: 0 3rem; align-items: start }
table { border-collapse: collapse; margin: 1rem 0; font-variant-numeric: tabular-nums }
th, td { padding: .2rem .7rem; text-align: right; border-bottom: 1px solid #e1e5ea }
th { border-color: #1c2430 } tr > :first-child { text-align: left; padding-left: 0 }
svg { width: 100%; height: auto } .warnings { background: #fff5d9; padding: .7rem 2rem }
"""


def _subject(found: Findings, currency: str | None) -> str:
    date, days = found.book._table.market.date, found.book.horizon * 252
    amounts = f"amounts in {currency or 'the currency of the book'}"
    return f"{f'{date}, ' if date else ''}horizon {days:.4g} trading days, {amounts}"


def draw(figure: Any, found: Findings, options: argparse.Namespace) -> None:
    """The losses, the contributions and, for a history, the losses by date."""
    moves, es, has_bars = found.book.history, found.figures[1], bool(found.shares and options.top)
    top = ["losses", "bars" if has_bars else "losses"]
    panels = figure.subplot_mosaic([top, ["dates"] * 2] if moves else [top])
    figure.set_figheight(7.5 if moves else 4.5)
    figure.suptitle(_subject(found, options.currency), parse_math=False)
    if moves and found.losses is not None:
        totals, ax = found.losses.sum(axis=1), panels["dates"]
        ax.plot(np.array(moves.dates, "datetime64[D]"), totals, color="0.35", linewidth=0.9)
        for number, each in enumerate(found.figures[:2]):
            ax.axhline(each.value, color=f"C{number}", linewidth=1, label=str(each._question))
        ax.set(title="Loss by the last day of each historical move", ylabel="Loss")
        ax.yaxis.set_major_formatter("{x:,.10g}")
        ax.legend(loc="lower left", ncols=2)
    else:
        totals = es._sampler.some_losses(_PLOTTED_SCENARIOS)
    ax = plot.distribution(
        Losses.from_samples(totals[:, None]), *found.figures, ax=panels["losses"]
    )
    caveats = [] if found.book._stages.noise_free else ["approximately"]
    caveats += ["before weights"] if moves and moves.weights is not None else []
    ax.set_title(", ".join(["Loss distribution", *caveats]))
    if found.shares and has_bars:
        plot.contributions(found.shares, top=options.top, ax=panels["bars"])


def as_html(found: Findings, options: argparse.Namespace, figure: Any, warnings: list[str]) -> str:
    picture = io.StringIO()
    settings = {"svg.fonttype": "none", "svg.hashsalt": "nestpy"}  # The same ids on every run.
    with checks.optional_module("matplotlib", "--report").rc_context(settings):
        unsigned = dict.fromkeys(("Creator", "Date", "Format", "Type"))
        figure.savefig(picture, format="svg", metadata=unsigned)
    parts: list[list[tuple[str, ...]]] = [[("Measure", "Loss", "95% interval")]]
    for label, value, *interval, _ in tables.measures(found, options.top):
        if value:
            parts[-1].append((label, value, " ".join(interval)))
        elif label:
            parts.append([(label, "Loss", "95% interval")])
    given = {name: getattr(options, name) for name in _INPUTS.split()}
    inputs = [
        f"{name}: {', '.join(value) if isinstance(value, list) else value}"
        for name, value in given.items()
        if value is not None
    ]
    first, (summary, *notes) = found.figures[0], tables.headline(found, options.by)
    caveat = notes.pop() if found.book.history else ""  # It belongs beside the intervals.
    worth = summary.partition(", horizon")[0]
    inputs += [
        f"seed: {first.seed}",
        f"nestpy {__version__}, {first.method._name()}, {first.inner_samples:,} samples",
    ]
    return "\n".join(
        [
            '<!doctype html>\n<html lang="en"><meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width">',
            f"<title>Risk of {escape(options.book)}</title><style>{_STYLE}</style>",
            f"<h1>Risk of {escape(options.book)}</h1>",
            f"<p>{escape(_subject(found, options.currency))}<br>{escape(worth)}</p>",
            _list("Warnings", warnings),
            f'<div class="tables">{"".join(map(_table, parts))}</div>',
            f"<p>{escape(caveat)}</p>" if caveat else "",
            picture.getvalue()[picture.getvalue().index("<svg") :],
            f'<div class="tables">{"".join(map(_table, tables.others(found, options.by)))}</div>',
            _list("Notes", notes),
            _list("Inputs", inputs),
            "</html>\n",
        ]
    )


def _list(title: str, items: list[str]) -> str:
    listed = "".join(f"<li>{escape(item)}</li>" for item in items)
    return f'<h2>{title}</h2><ul class="{title.lower()}">{listed}</ul>' if items else ""


def _table(table: tables.Table) -> str:
    rows = (
        "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in row)
        for tag, row in zip(["th"] + ["td"] * len(table), table, strict=False)
    )
    return "<table>\n" + "".join(f"<tr>{row}</tr>\n" for row in rows) + "</table>"
