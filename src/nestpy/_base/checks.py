"""Checks on arguments. Each takes a name and a value, and returns the value cleaned."""

import contextlib
import functools
import importlib
import math
import numbers
import os
import reprlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from nestpy._base.errors import BudgetError as BudgetError
from nestpy._base.errors import FieldError, TooLargeError
from nestpy._base.errors import warn as warn


def real(name: str, value: Any) -> float:
    """A finite float."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value[()]
    if isinstance(value, bool | np.timedelta64) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be one number, not {reprlib.repr(value)}")
    if not math.isfinite(value):
        raise FieldError(name, f"must be finite, not {value}")
    return float(value)


def positive(name: str, value: Any) -> float:
    if real(name, value) <= 0:
        raise FieldError(name, f"must be positive, not {value}")
    return float(value)


def non_negative(name: str, value: Any) -> float:
    if real(name, value) < 0:
        raise FieldError(name, f"must be zero or more, not {value}")
    return float(value)


def whole(name: str, value: Any, least: int = 1, most: int | None = None) -> int:
    """An int from ``least`` to ``most``; a float such as ``4e6`` will do."""
    highest = 2**62 - 1 if most is None else most
    if not real(name, value).is_integer() or not least <= value <= highest:
        limit = "2**62" if most is None else most
        raise FieldError(name, f"must be a whole number from {least} to {limit}, not {value}")
    return int(value)


def fraction(name: str, value: Any) -> float:
    """A float strictly between 0 and 1, such as a level."""
    number = real(name, value)
    if not 0 < number < 1:
        guess = number / 100 if 1 < number < 100 else 0.99
        remedy = f"For {guess * 100:.10g}%, pass {guess:.10g}."
        raise FieldError(name, f"must lie strictly between 0 and 1, not {value}. {remedy}")
    # A float32 0.99 means 0.99, not the 0.99000001 that would move the rank.
    return float(str(value)) if isinstance(value, np.floating) else number


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def choice(name: str, value: Any, choices: tuple[str, ...]) -> str:
    if not isinstance(value, str) or value.lower() not in choices:
        raise FieldError(name, f"must be one of {', '.join(map(repr, choices))}, not {value!r}")
    return value.lower()


def elementwise(check: Callable[..., float]) -> Callable[..., np.ndarray]:
    """The same check for an array, which passes if its extremes and its least whole entry do."""

    def checked(name: str, values: Any, **limits: int) -> np.ndarray:
        try:
            array = np.asarray(values, dtype=float)
        except (TypeError, ValueError):
            raise TypeError(
                f"{name} must be a number or an array of numbers, not {values!r}"
            ) from None
        if array.size:
            check(name, array.min(), **limits)
            check(name, array.max(), **limits)
            check(name, array.flat[np.argmax(array % 1)], **limits)
        return array

    return checked


def real_array(name: str, values: Any) -> np.ndarray:
    """A C-ordered, writable float64 array, copied only if ``values`` is not one already."""
    if np.ma.is_masked(values):
        raise ValueError(f"{name} has masked entries. Fill them or leave their rows out.")
    try:
        array = np.asarray(values)
        if array.dtype.kind not in "biufO":
            raise TypeError(f"found {array.dtype}")
        return np.require(array, np.float64, ("C", "W", "A", "E"))
    except (TypeError, ValueError) as error:
        raise TypeError(f"{name} must be a rectangular array of real numbers ({error}).") from None


def require_finite(name: str, rows: np.ndarray, first: int = 0) -> None:
    """Refuse NaN and infinity, showing the scenario. Row 0 is scenario ``first``."""
    finite = np.isfinite(rows)
    if not finite.all():
        row = int(np.argmin(finite.reshape(len(rows), -1).all(axis=1)))
        raise ValueError(
            f"{name} is not finite in scenario {first + row}: {show(rows[row])}. "
            "Fix the source of the NaN or infinity: leaving the scenario out would bias the risk."
        )


def require_correlations(matrix: np.ndarray, slack: float, names: tuple[str, ...] = ()) -> None:
    """Refuse a square matrix with an entry that no correlation matrix has, give or take slack."""
    for wrong, rule in (
        (~(np.abs(matrix) <= 1 + slack), "must be from -1 to 1"),
        (np.diag(np.abs(np.diag(matrix) - 1) > slack), "must be 1 on the diagonal"),
        (np.abs(np.nan_to_num(matrix) - matrix.T) > slack, "must be symmetric"),
    ):
        if wrong.any():
            i, j = np.argwhere(wrong)[0]
            entry = f"[{i}, {j}] ({names[i]}, {names[j]})" if names else f"[{i}, {j}]"
            mirror = f" and [{j}, {i}] is {matrix[j, i]:.10g}" if i != j else ""
            problem = f"{rule}, but entry {entry} is {matrix[i, j]:.10g}{mirror}"
            raise FieldError("correlation", problem)


def show(row: np.ndarray) -> str:
    """A scenario, on one line."""
    return np.array2string(np.asarray(row), threshold=20, max_line_width=10_000, separator=", ")


def optional_module(name: str, purpose: str) -> Any:
    """Import a library that nestpy does not require, or say how to install it."""
    try:
        return importlib.import_module(name)
    except ImportError as error:
        package = name.partition(".")[0]
        raise ImportError(f"{purpose} needs {package}. Run: pip install {package}") from error


def require_memory(size: float, what: str, remedy: str) -> None:
    """Refuse at once a request for ``size`` bytes that this machine does not have."""
    available = _memory_limit()
    if size > available:
        raise TooLargeError(
            f"{what} would need {size / 1e9:,.1f} GB of memory, and this machine has "
            f"{available / 1e9:,.1f} GB. {remedy}"
        )


@functools.cache
def _memory_limit() -> float:
    limits = [1e12]  # Where the system does not say, refuse only what no workstation holds.
    with contextlib.suppress(AttributeError, ValueError, OSError):
        limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    for container_limit in ("memory.max", "memory/memory.limit_in_bytes"):
        with contextlib.suppress(ValueError, OSError):
            limits.append(int(Path("/sys/fs/cgroup", container_limit).read_text()))
    return min(limits)
