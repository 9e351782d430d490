"""Warnings for a history that can be read, but may not mean what it is read as."""

import math
from typing import Any

import numpy as np

from nestpy._base import checks

_SPLIT = 1.4  # Just under three shares for two.
_USUAL_ROWS = 200, 290  # A year. Exchanges open on 240 to 262 days, and two share some 230.
_FEWEST_STEPS = 20
_OTHER_UNIT = 8.0  # Few spreads or exchange rates range so far; a change of unit is 100 or more.


def warn_of_splits(prices: Any) -> None:
    for name, ratio in (prices / prices.shift()).items():
        if (odd := ratio[np.abs(np.log(ratio)) > math.log(_SPLIT)]).size:
            checks.warn(
                f"{name!r} moves by {odd.iloc[0] - 1:+.0%} on {odd.index[0].date()}, which looks "
                "like an unadjusted split. If it is one, give the adjusted close."
            )


def warn_of_spacing(steps: np.ndarray) -> None:
    """``steps`` are the calendar days between rows, each of which counts as one trading day."""
    if len(steps) < _FEWEST_STEPS or _USUAL_ROWS[0] < (rows := 365 / steps.mean()) < _USUAL_ROWS[1]:
        return
    effect, remedy = "understated", "Remove the weekends"
    if rows < _USUAL_ROWS[1]:
        effect, remedy = "overstated", "Give a row for each trading day, in every series"
    checks.warn(
        f"The series share {rows:.0f} dates a year, but each counts as one of 252 trading days, so "
        f"moves and volatilities are {effect}. {remedy}."
    )


def warn_of_unit(name: str, levels: Any, today: float, unit: str) -> None:
    if today and not levels.min() / _OTHER_UNIT < today < levels.max() * _OTHER_UNIT:
        checks.warn(
            f"The history of {name!r} ends at {levels.iloc[-1]:.4g}, but the market has "
            f"{today:.4g}. Give it in {unit}."
        )
