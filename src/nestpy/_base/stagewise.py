"""Parameters that are one number, or one for each of several stages."""

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

from nestpy._base import checks


def as_tuple(value: Any) -> tuple[Any, ...]:
    return () if value is None else value if isinstance(value, tuple) else (value,)


def one_or_many(name: str, value: Any, check: Callable[..., Any], *limits: Any) -> Any:
    if isinstance(value, tuple | list) or np.ndim(value):
        return tuple(check(name, item, *limits) for item in value)
    return check(name, value, *limits)


def checked_counts(name: str, value: Any, least: int) -> Any:
    """Running totals of samples."""
    counts = one_or_many(name, value, checks.whole, least)
    if any(later <= count for count, later in itertools.pairwise(as_tuple(counts))):
        raise ValueError(f"{name} holds running totals, so it must increase: {counts}.")
    return counts
