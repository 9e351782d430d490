"""A market's correlation, as a checked matrix in the order of its assets."""

import math
from collections.abc import Sequence, Sized
from typing import Any

import numpy as np

from nestpy._base import checks
from nestpy._base.fields import FieldError
from nestpy._market import labels

_EXACT = 1e-9
_ROUNDING = 1e-6  # Of six decimals, or of arithmetic in float32.
_FEWEST_DECIMALS = 3  # A matrix with fewer was more likely made up than rounded.


def checked_correlation(correlation: Any, names: tuple[str, ...], random_rate: bool) -> np.ndarray:
    if random_rate and isinstance(correlation, Sized) and getattr(correlation, "ndim", 2) > 0:
        axes = labels.column_labels(correlation), list(getattr(correlation, "axes", [()])[0])
        found = [label for axis in axes if labels.are_names(axis, names) for label in axis]
        names = with_rate(names, found, len(correlation))
    matrix = _as_matrix(_in_order(correlation, names), len(names))
    if not names:
        return matrix
    checks.require_correlations(matrix, _ROUNDING, names)
    return _semidefinite(matrix)


def with_rate(names: tuple[str, ...], found: Sequence[Any], rows: int) -> tuple[str, ...]:
    """The assets, and then the rate if a matrix has that label or, with none, a row to spare."""
    if not found:
        return (*names, "rate") if rows == len(names) + 1 else names
    spare = (label for label in found if isinstance(label, str) and label not in names)
    return (*names, *[label for label in spare if label.strip().lower() == "rate"][:1])


def _in_order(table: Any, names: tuple[str, ...]) -> Any:
    """If only the rows or only the columns have labels, the others follow them."""
    if not hasattr(table, "columns"):
        return table
    axes = {"row": list(getattr(table, "index", ())), "column": labels.column_labels(table)}
    orders = [
        labels.places("correlation", axis, found, names)
        for axis, found in axes.items()
        if labels.are_names(found, names)
    ]
    cells = np.asarray(table)
    if len(orders) == 1 and len(set(cells.shape)) > 1:
        raise FieldError("correlation", f"has shape {cells.shape}; label its rows and its columns")
    return cells[np.ix_(orders[0], orders[-1])] if orders else cells


def _as_matrix(correlation: Any, size: int) -> np.ndarray:
    try:
        matrix = np.array(0.0 if correlation is None else correlation, dtype=float, order="C")
    except (TypeError, ValueError):
        raise FieldError("correlation", "must be one number or a square matrix of them") from None
    if matrix.ndim == 0:
        if not abs(matrix) <= 1:
            raise FieldError("correlation", f"must be from -1 to 1, not {matrix:g}")
        return np.where(np.eye(size, dtype=bool), 1.0, matrix)
    if matrix.shape != (size, size):
        raise FieldError(
            "correlation", f"has shape {matrix.shape}; {size} assets need {size} by {size}"
        )
    return matrix


def _semidefinite(matrix: np.ndarray) -> np.ndarray:
    """The matrix, or a valid one that differs from it by no more than its rounding explains.

    Rounding scatters the zero eigenvalues of a singular matrix to both sides of zero. Setting the
    negative ones to zero again is the spectral method of Rebonato and Jaeckel (1999).
    """
    values, vectors = np.linalg.eigh((matrix + matrix.T) / 2)
    flaw = max(np.abs(matrix - matrix.T).max(), np.abs(np.diag(matrix) - 1).max())
    if values[0] >= -_EXACT * len(matrix) and flaw <= _EXACT:
        return matrix
    root = vectors * np.sqrt(np.maximum(values, 0))
    root /= np.linalg.norm(root, axis=1, keepdims=True)
    valid = np.clip(root @ root.T, -1, 1)
    np.fill_diagonal(valid, 1)
    if np.abs(valid - matrix).max() > (2 + math.sqrt(len(matrix))) * _rounding_of(matrix):
        raise FieldError(
            "correlation",
            f"is not positive semidefinite: its smallest eigenvalue is {values[0]:.4g}. "
            "Check the entries, give more decimals, or shrink them towards zero",
        )
    return valid


def _rounding_of(matrix: np.ndarray) -> float:
    """Half a unit in the last decimal that the entries use."""
    used = (d for d in range(6) if np.abs(matrix - matrix.round(d)).max() < _ROUNDING / 10)
    decimals = next(used, 0)
    return 0.5 * 10.0**-decimals if decimals >= _FEWEST_DECIMALS else _ROUNDING
