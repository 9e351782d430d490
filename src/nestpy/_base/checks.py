"""Argument checks, and the errors and warnings that they share."""

import contextlib
import functools
import importlib
import math
import numbers
import os
import sys
import warnings
from pathlib import Path
from typing import Any

import numpy as np


class AccuracyWarning(UserWarning):
    """The result is doubtful; the message says why and what to change.

    Examples
    --------
    >>> import warnings, nestpy
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", nestpy.AccuracyWarning)  # Doubts become errors.
    """


class BudgetError(ValueError):
    """The budget is below ``workable``, the least that can answer."""

    def __init__(self, budget: int, workable: int, need: str) -> None:
        super().__init__(budget, workable, need)
        self.workable = workable

    def __str__(self) -> str:
        budget, workable, need = self.args
        return f"budget={budget} is too small for {need}. Use budget={workable} or more."


class TooLargeError(ValueError, MemoryError):
    """A request that cannot fit in memory."""


def warn(message: str) -> None:
    """Raise an `AccuracyWarning` at the user's own line."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] == "nestpy":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, AccuracyWarning, stacklevel=level)


def real(name: str, value: Any) -> float:
    """A finite float."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value[()]
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be one number, not {type(value).__name__}.")
    if not math.isfinite(value):
        raise ValueError(f"{name} must be finite, not {value}.")
    return float(value)


def positive(name: str, value: Any) -> float:
    """A finite float above zero."""
    if real(name, value) <= 0:
        raise ValueError(f"{name} must be above zero, not {value}.")
    return float(value)


def whole(name: str, value: Any, least: int = 1) -> int:
    """An int of at least ``least``; a float such as ``4e6`` will do."""
    if not real(name, value).is_integer() or not least <= value < 2**62:
        raise ValueError(f"{name} must be a whole number from {least} to 2**62, not {value}.")
    return int(value)


def fraction(name: str, value: Any) -> float:
    """A float strictly between 0 and 1, such as a level."""
    number = real(name, value)
    if not 0 < number < 1:
        guess = number / 100 if 1 < number < 100 else 0.99
        raise ValueError(
            f"{name} must lie strictly between 0 and 1, not {value}. "
            f"For {guess * 100:.10g}%, pass {guess:.10g}."
        )
    # A float32 0.99 means 0.99, not the 0.99000001 that would move the rank.
    return float(str(value)) if isinstance(value, np.floating) else number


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
