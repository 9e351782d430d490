"""Checks on array arguments, and the shape of results."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]


def checked(name: str, values: ArrayLike, wanted: str, holds: Callable[[Floats], Any]) -> Floats:
    try:
        array = np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise TypeError(f"{name} must be a number or an array of numbers, not {values!r}") from None
    bad = ~(np.isfinite(array) & holds(array))
    if bad.any():
        raise ValueError(
            f"{name} must be {wanted}, not {np.broadcast_to(array, bad.shape)[bad][0]:g}"
        )
    return array


def finite(name: str, values: ArrayLike) -> Floats:
    return checked(name, values, "finite", np.isfinite)


def positive(name: str, values: ArrayLike) -> Floats:
    return checked(name, values, "positive and finite", lambda x: x > 0)


def non_negative(name: str, values: ArrayLike) -> Floats:
    return checked(name, values, "finite and at least 0", lambda x: x >= 0)


def fraction(name: str, values: ArrayLike) -> Floats:
    return checked(name, values, "between 0 and 1 (0.99 for 99%)", lambda x: (x > 0) & (x < 1))


def whole(name: str, values: ArrayLike, least: int = 1) -> Floats:
    wanted = f"a whole number of at least {least}"
    return checked(name, values, wanted, lambda x: (x >= least) & (x == np.floor(x)))


def fields(*values: ArrayLike) -> list[Any]:
    """The values at one common shape; plain Python numbers if that shape is scalar."""
    return [x.item() if x.ndim == 0 else x.copy() for x in np.broadcast_arrays(*values)]
