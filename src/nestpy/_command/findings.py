"""Everything that a run of ``nestpy risk`` works out."""

import argparse
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from nestpy._api.estimate import estimate
from nestpy._base import checks
from nestpy._command.options import MEASURES
from nestpy._engine.method import METHODS
from nestpy._portfolio.book import Portfolio
from nestpy._portfolio.contributions import Contributions
from nestpy._portfolio.scenarios import Stress
from nestpy._statistics.estimate import Estimate

_CONTRIBUTIONS_SHARE = 4  # Of the budget, one part in so many, if the run kept its tail.
_WORST = 10


@dataclass
class Findings:
    """``figures`` are the VaR and ES of each level in turn. The rest is at the first level."""

    book: Portfolio
    figures: list[Estimate]
    stresses: dict[str, Stress]
    shares: Contributions | None = None
    groups: list[dict[str, Any]] = field(default_factory=list)
    losses: np.ndarray | None = None  # By scenario and position.
    worst: list[dict[str, Any]] = field(default_factory=list)

    @property
    def diversification(self) -> list[float]:
        """The groups' own VaRs less the book's, and the same for ES."""
        return [
            sum(group[whole._question.name].value for group in self.groups) - whole.value
            for whole in self.figures[:2]
        ]

    def to_dict(self) -> dict[str, Any]:
        book, moves, figures = self.book, self.book.history, self.figures
        names = [measure.name for measure in MEASURES]
        levels = [
            {name: each.to_dict() for name, each in zip(names, figures[k : k + 2], strict=True)}
            for k in range(0, len(figures), 2)
        ]
        found = {
            "positions": len(book.positions),
            "ignored_columns": list(book.ignored_columns),
            "horizon": book.horizon,
            "present_value": book.present_value,
            "present_value_error": book.present_value_error,
            "seed": figures[0].seed,
            **levels[0],
            "contributions": None if self.shares is None else self.shares.to_dict()["positions"],
        }
        more = {
            "levels": levels if len(levels) > 1 else None,
            "notes": list(book.notes),
            "history": moves and {"scenarios": len(moves.dates), "lost_dates": moves.lost},
            "worst_scenarios": self.worst,
            "groups": [g | {name: g[name].to_dict() for name in names} for g in self.groups],
            "diversification": self.groups and dict(zip(names, self.diversification, strict=True)),
            "stresses": [
                {"name": name, "value": stress.value, "standard_error": stress.standard_error}
                for name, stress in self.stresses.items()
            ],
        }
        return found | {key: value for key, value in more.items() if value}


def work_out(book: Portfolio, options: argparse.Namespace, shared: dict[str, Any]) -> Findings:
    """``shared`` are the keywords that every run takes."""
    if book.history and (count := len(book.history.dates)) * (1 - max(options.level)) < 1 - 1e-9:
        checks.warn(
            f"{count:,} scenarios are too few for a level of {max(options.level):g}, whose VaR and "
            "ES are only the worst of them. Give a longer history, or a lower --level."
        )
    parts = book._table.rows_by(options.by) if options.by else {}
    # A tolerance makes the budget a cap, which the figures that have no tolerance must not spend.
    budget = options.budget or book._default_budget()
    if options.tolerance:
        budget = min(budget, book._default_budget())
    stresses = book.stress(budget=budget, **shared) if book._table.market.stresses else {}
    asked = {"budget": options.budget, "tolerance": options.tolerance, **shared}
    found = Findings(book, _var_and_es(book, options.level, options.method, asked), stresses)
    if options.top or parts:
        es = found.figures[1]
        share = budget // (1 if es._tail is None else _CONTRIBUTIONS_SHARE)
        found.shares = book.contributions(options.level[0], total=es, budget=share, **shared)
        for name, rows in parts.items():
            own = _var_and_es(book._part(rows), options.level[:1], options.method, asked)
            found.groups.append(
                {"name": name, "positions": len(rows)}
                | {each._question.name: each for each in own}
                | {"contribution": float(found.shares.values[rows].sum())}
            )
    if book.history or options.losses:
        found.losses, errors = book._position_losses(budget, **shared)
        totals = found.losses.sum(axis=1)
        for k in np.argsort(-totals, kind="stable")[:_WORST] if book.history else ():
            dates = {"start": book.history.starts[k], "date": book.history.dates[k]}
            found.worst.append(
                dates | {"value": float(totals[k]), "standard_error": float(errors[k])}
            )
    return found


def _var_and_es(book: Portfolio, levels: list[float], method: Any, asked: Any) -> list[Estimate]:
    """From one run, unless the method answers only the first and leaves ES to the default."""
    measures = [measure(level) for level in levels for measure in MEASURES]
    if method is None or METHODS[method]._answers(measures[1].aim):
        return list(estimate(book, measures, method=method, **asked))
    return [
        estimate(book, [measure], method=None if measure.aim.sizes else method, **asked)[0]
        for measure in measures
    ]
