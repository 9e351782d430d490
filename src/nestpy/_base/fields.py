"""Checks on the fields of markets, instruments and positions: `checks`, and those of finance."""

from collections.abc import Iterable, Mapping, Sequence, Set
from typing import Any

import numpy as np

from nestpy._base.checks import choice, flag, non_negative, positive, whole
from nestpy._base.checks import real as finite
from nestpy._base.errors import FieldError

__all__ = ["FieldError", "choice", "finite", "flag", "non_negative", "positive", "whole"]

LONGEST_MATURITY = 100.0
_MOST_DATES = 10_000


def store(owner: object, **values: Any) -> None:
    """Set the cleaned fields of a frozen dataclass."""
    for field, value in values.items():
        object.__setattr__(owner, field, value)


def fraction(field: str, value: Any, limit: float) -> float:
    """A yearly rate, refused from the size at which it must be a percentage."""
    if abs(finite(field, value)) >= limit:
        raise FieldError(
            field, f"is {value:g}, which means {value:.0%}; for {value:g}% write {value / 100:g}"
        )
    return float(value)


def years(field: str, value: Any, past: bool = False) -> float:
    if hasattr(value, "year") or hasattr(value, "days") or isinstance(value, np.timedelta64):
        raise TypeError(f"{field} must be in years from today (days / 365), not {value!r}")
    if finite(field, value) < 0 and not past:
        raise FieldError(field, f"is {-value:g} years in the past; it must be today or later")
    if abs(value) > LONGEST_MATURITY:
        raise FieldError(
            field, f"is {value:g} years from today, over the limit of 100; divide days by 365"
        )
    return float(value)


def name(field: str, value: Any) -> str:
    if not isinstance(value, str):
        raise TypeError(f"{field} must be an asset's name, not {value!r}")
    if not value.strip():
        raise FieldError(field, "is blank; give an asset's name")
    return str(value)


def sequence(field: str, values: Any) -> tuple[Any, ...]:
    if isinstance(values, str | Mapping | Set) or not isinstance(values, Iterable):
        raise TypeError(f"{field} must be a list, not {values!r}")
    items = tuple(values)
    if not items:
        raise FieldError(field, "is empty; give at least one")
    return items


def names(field: str, values: Any) -> tuple[str, ...]:
    items = tuple(name(field, value) for value in sequence(field, values))
    if len(set(items)) < len(items):
        raise FieldError(field, f"must name each asset once, not {items}")
    return items


def rising_times(field: str, values: Any) -> tuple[float, ...]:
    times = tuple(years(field, value) for value in sequence(field, values))
    if np.any(np.diff(times) <= 0):
        raise FieldError(field, "must be times in rising order, with none repeated")
    return times


def schedule(field: str, value: Any, maturity: float) -> int | tuple[float, ...]:
    """A number of evenly spaced dates, or rising times that end at the maturity."""
    if isinstance(value, str) or not isinstance(value, Iterable):
        return whole(field, value, 1, _MOST_DATES)
    times = rising_times(field, value)
    if abs(times[-1] - maturity) > 1e-12:
        raise FieldError(field, f"must end at the maturity, {maturity:g}, not at {times[-1]:g}")
    return times


def times_of(dates: int | Sequence[float], maturity: float) -> Sequence[float]:
    """The times in a `schedule`."""
    return [maturity * (k + 1) / dates for k in range(dates)] if isinstance(dates, int) else dates
