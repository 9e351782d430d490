"""Additive quadratic splines, by ridge regression that drops the terms that explain nothing."""

import math
from dataclasses import dataclass

import numpy as np
import scipy

from nestcore.guided.pool import score
from nestpy._nested.guided import tuning


@dataclass(frozen=True)
class Spline:
    """A quadratic spline in each column, and products of pairs. See `score` for the arrays."""

    constant: float
    columns: np.ndarray
    scaling: np.ndarray
    knots: np.ndarray
    weights: np.ndarray
    pair_weights: np.ndarray

    def __call__(self, features: np.ndarray) -> np.ndarray:
        out = np.full(len(features), self.constant)
        terms = self.columns, self.scaling, self.knots, self.weights, self.pair_weights
        score(features, *terms, out)
        return out


def has_room_for_pairs(width: int, terms: int) -> bool:
    return width <= tuning.MOST_PAIRED + 1 and width * (width + 5) // 2 <= terms


def slopes(
    features: np.ndarray, losses: np.ndarray, precision: np.ndarray, terms: int
) -> tuple[np.ndarray, float]:
    """A linear fit's weight on each column, and its effective number of parameters."""
    found, deviations = np.zeros(features.shape[1]), losses - precision @ losses
    columns = _useful_columns(features, deviations, terms)
    if not len(columns) or not np.ptp(losses):
        return found, 0.0
    x, _, inverse = _standardised(features, columns)
    weights, _, parameters = _shrunk_weights(x, deviations, precision, len(columns), 1)
    found[columns] = weights * inverse
    return found, parameters


def fit(
    features: np.ndarray, losses: np.ndarray, precision: np.ndarray, terms: int, pairs: bool = False
) -> tuple[Spline, float]:
    """A spline of at most so many terms, and its effective number of parameters.

    ``precision`` weights the rows, and sums to 1.
    """
    rows, level = len(losses), float(precision @ losses)
    columns = _useful_columns(features, losses - level, max(terms // 2, 1))
    width = len(columns)
    if not width or not np.ptp(losses):
        nothing = np.empty((0, 0))
        return Spline(level, columns[:0], nothing, nothing, nothing, nothing), 0.0
    paired = width * pairs
    first, second = np.tril_indices(paired, -1)
    most = tuning.MOST_KNOTS if width > 1 else tuning.MOST_INDEX_KNOTS
    knot_count = min(max((terms - len(first)) // width - 2, 0), most)

    x, centre, inverse = _standardised(features, columns)
    ordered, edge = np.sort(x), max(tuning.ROWS_PER_TERM, rows // tuning.END_SHARE)
    reach = scipy.special.ndtri(min(edge / rows, 0.5))
    levels = scipy.special.ndtr(np.linspace(reach, -reach, knot_count)) if knot_count > 1 else 0.5
    knots = ordered.take(np.full(knot_count, levels * rows).astype(np.int64), axis=1)

    per_column = 2 + knot_count
    basis = np.empty((width * per_column + len(first), rows))
    own = basis[: width * per_column].reshape(width, per_column, rows)
    own[:, 0], own[:, 1] = x, x
    np.maximum(np.subtract(x[:, None], knots[:, :, None], out=own[:, 2:]), 0, out=own[:, 2:])
    own[:, 1:] **= 2
    np.multiply(x[first], x[second], out=basis[width * per_column :])

    weights, shift, parameters = _shrunk_weights(
        basis, losses - level, precision, width, per_column
    )
    pair_weights = np.zeros((paired, paired))
    pair_weights[first, second] = weights[width * per_column :]
    weights = weights[: width * per_column].reshape(width, per_column)
    ends = ordered[:, [0, min(edge, rows // 2), -1 - min(edge, rows // 2), -1]]
    scaling = np.column_stack([centre, inverse, ends[:, ::3], _end_slopes(ends, knots, weights)])
    return Spline(level - shift, columns, scaling, knots, weights, pair_weights), parameters


def _end_slopes(ends: np.ndarray, knots: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The chord over each column's outermost rows, along which the spline goes on beyond them."""
    bends = np.maximum(ends[:, None] - knots[:, :, None], 0) ** 2
    heights = ends * (weights[:, :1] + weights[:, 1:2] * ends)
    heights += np.einsum("ck,cke->ce", weights[:, 2:], bends)
    rise, run = np.diff(heights)[:, ::2], np.diff(ends)[:, ::2]
    return np.divide(rise, run, np.zeros_like(rise), where=run > 0)


def _standardised(
    features: np.ndarray, columns: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """These columns as rows with mean 0 and variance 1, their means and their inverse scales."""
    x = features.T[columns]
    centre = x.mean(axis=1)
    x -= centre[:, None]
    inverse = 1 / np.sqrt(np.einsum("cn,cn->c", x, x) / len(features))
    x *= inverse[:, None]
    return x, centre, inverse


def _useful_columns(features: np.ndarray, deviations: np.ndarray, most: int) -> np.ndarray:
    """The columns that vary; of too many, those most related to the loss."""
    columns = np.flatnonzero(np.ptp(features, axis=0) > 1e-14 * np.abs(features[0]))
    if len(columns) <= most:
        return columns
    x = features[:, columns] - features[:, columns].mean(axis=0)
    strength = np.zeros(len(columns))
    for term in (x, x * x - (x * x).mean(axis=0)):
        size = np.einsum("nc,nc->c", term, term)
        strength += (deviations @ term) ** 2 / np.where(size > 0, size, np.inf)
    return np.sort(columns[np.argsort(-strength, kind="stable")[:most]])


def _shrunk_weights(
    basis: np.ndarray, deviations: np.ndarray, precision: np.ndarray, width: int, per_column: int
) -> tuple[np.ndarray, float, float]:
    """Ridge regression in which the evidence sets each group's penalty (MacKay, 1992).

    Each column's linear term, its square and its knots are a group apiece, as is each product.
    Overwrites ``basis``. Returns the weights, the fit's mean and the effective parameters.
    """
    terms, rows = basis.shape
    means, root = basis @ precision, np.sqrt(precision * rows)
    basis -= means[:, None]
    basis *= root
    deviations = root * deviations
    gram, moment = basis @ basis.T, basis @ deviations
    # Orthonormal terms within each column, so that one penalty suits a whole group.
    turn = np.diag(1 / np.sqrt(np.diag(gram) + 1e-12 * rows))
    for first in range(0, width * per_column * (per_column > 1), per_column):
        own = slice(first, first + per_column)
        block = gram[own, own] + np.diag(1e-11 * np.diag(gram)[own] + 1e-12 * rows)
        turn[own, own] = np.linalg.inv(np.linalg.cholesky(block))
    gram, moment = turn @ gram @ turn.T, turn @ moment
    place = np.arange(terms)
    in_knots = (place < width * per_column) & (place % per_column > 2)
    group = np.cumsum(~in_knots) - 1

    if not (total := float(deviations @ deviations)):  # The losses that vary have no weight.
        return np.zeros(terms), 0.0, 0.0
    penalty, live = np.full(terms, 1e-3), place
    weights = np.zeros(terms)
    for _ in range(tuning.RIDGE_SWEEPS):
        own_gram = gram[np.ix_(live, live)]
        inverse = np.linalg.inv(own_gram + np.diag(penalty[live]))
        found = inverse @ moment[live]
        weights[:] = 0
        weights[live] = found
        used = 1 - penalty[live] * np.diag(inverse)
        left = total - found @ (2 * moment[live] - own_gram @ found)
        noise = max(left, 1e-12 * total) / (rows - used.sum() - 1)
        strength = np.bincount(group[live], found * found, group[-1] + 1)
        freedom = np.bincount(group[live], used, group[-1] + 1)
        penalty = (noise * freedom / np.maximum(strength, 1e-30 * total))[group] + 1e-9
        live = live[penalty[live] < tuning.DEAD_PENALTY]
        if not len(live):
            return np.zeros(terms), 0.0, 0.0
    weights = turn.T @ weights
    return weights, float(means @ weights), math.fsum(used)
