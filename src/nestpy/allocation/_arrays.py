"""Checks on array arguments, and the shape of results."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nestpy._base import checks

Floats = NDArray[np.float64]

finite, positive = checks.elementwise(checks.real), checks.elementwise(checks.positive)
non_negative = checks.elementwise(checks.non_negative)
fraction, whole = checks.elementwise(checks.fraction), checks.elementwise(checks.whole)


def checked(name: str, values: ArrayLike, wanted: str, holds: Callable[[Floats], Any]) -> Floats:
    """For a condition that has no check of its own."""
    array = finite(name, values)
    if (bad := ~holds(array)).any():
        first = np.broadcast_to(array, bad.shape)[bad][0]
        raise ValueError(f"{name} must be {wanted}, not {first:g}")
    return array


def broadcast(*values: ArrayLike) -> list[Any]:
    """The values at one common shape; plain Python numbers if that shape is scalar."""
    return [x.item() if x.ndim == 0 else x.copy() for x in np.broadcast_arrays(*values)]
