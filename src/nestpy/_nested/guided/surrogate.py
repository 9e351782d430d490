"""A cheap regression of the loss on the scenario, used only to decide where to look."""

import math
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from nestcore.guided.pool import score
from nestpy._sampling.sampler import Sampler

_MOST_TERMS = 1100
_ROWS_PER_TERM = 12
_MOST_PAIRED = 20
_FULL_SPLINE_TERMS = 200  # Beyond this many terms, columns get fewer knots.
_MOST_KNOTS = 7
_SHAPE_ROWS = 2048  # Enough to place knots by.
_SWEEPS = 4


def features_of(sampler: Sampler, values: np.ndarray) -> np.ndarray:
    features, proxy = sampler.features(values), sampler.proxy(values)
    return np.ascontiguousarray(features if proxy is None else np.column_stack([proxy, features]))


@dataclass(frozen=True)
class Surrogate:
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


def fit(features: np.ndarray, losses: np.ndarray, precision: np.ndarray) -> tuple[Surrogate, float]:
    """The surrogate, by weighted least squares, and its effective number of parameters."""
    precision = precision / precision.sum()
    rows, level = len(losses), float(precision @ losses)
    room = min(rows // _ROWS_PER_TERM, _MOST_TERMS)
    columns = _useful_columns(features, losses - level, room // 2)
    width = len(columns)
    if not width or not np.ptp(losses):
        nothing = np.empty((0, 0))
        return Surrogate(level, columns[:0], nothing, nothing, nothing, nothing), 0.0
    paired = width if width <= _MOST_PAIRED and width * (width + 7) // 2 <= room else 0
    pairs = np.tril_indices(paired, -1)
    spare = min(room - len(pairs[0]), max(_FULL_SPLINE_TERMS, min(3 * width, 600)))
    knot_count = min(max(spare // width - 2, 0), _MOST_KNOTS)

    x = features.T[columns]
    low, high = x.min(axis=1), x.max(axis=1)
    centre = x.mean(axis=1)
    x -= centre[:, None]
    inverse = 1 / np.sqrt(np.einsum("cn,cn->c", x, x) / rows)
    x *= inverse[:, None]
    # Curvature stops a little beyond the data, so that a far outlier is extrapolated linearly.
    limits = 1.25 * (np.column_stack([low, high]) - centre[:, None]) * inverse[:, None]
    scores = np.linspace(-1, 1, knot_count + 2)[1:-1] * 2.8
    knots = np.empty((width, 0))
    if knot_count:
        ordered = np.sort(x[:, :: rows // _SHAPE_ROWS + 1])
        knots = ordered[:, [int(NormalDist().cdf(z) * ordered.shape[1]) for z in scores]]

    per_column = 2 + knot_count
    basis = np.empty((width * per_column + len(pairs[0]), rows))
    splines = basis[: width * per_column].reshape(width, per_column, rows)
    splines[:, 0], splines[:, 1] = x, x
    np.maximum(
        np.subtract(x[:, None], knots[:, :, None], out=splines[:, 2:]), 0, out=splines[:, 2:]
    )
    splines[:, 1:] **= 2
    np.multiply(x[pairs[0]], x[pairs[1]], out=basis[width * per_column :])
    means, root = basis @ precision, np.sqrt(precision * rows)
    basis -= means[:, None]
    basis *= root

    weights, parameters = _shrunk_weights(basis, root * (losses - level), width, per_column)
    pair_weights = np.zeros((paired, paired))
    pair_weights[pairs] = weights[width * per_column :]
    surrogate = Surrogate(
        level - float(means @ weights),
        columns,
        np.column_stack([centre, inverse, limits]),
        np.ascontiguousarray(knots),
        weights[: width * per_column].reshape(width, per_column),
        pair_weights,
    )
    return surrogate, parameters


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
    basis: np.ndarray, deviations: np.ndarray, width: int, per_column: int
) -> tuple[np.ndarray, float]:
    """Ridge regression in which the evidence sets each group's penalty (MacKay, 1992).

    Each column's linear term, its square and its knots are a group apiece, as is each product.
    A group that explains nothing ends with no weight.
    """
    terms, rows = basis.shape
    gram, moment = basis @ basis.T, basis @ deviations
    # Orthonormal terms within each column, so that one penalty suits a whole group.
    turn = np.diag(1 / np.sqrt(np.diag(gram) + 1e-12 * rows))
    for first in range(0, width * per_column, per_column):
        own = slice(first, first + per_column)
        block = gram[own, own] + np.diag(1e-9 * np.diag(gram)[own] + 1e-12 * rows)
        turn[own, own] = np.linalg.inv(np.linalg.cholesky(block))
    gram, moment = turn @ gram @ turn.T, turn @ moment
    place = np.arange(terms)
    in_knots = (place < width * per_column) & (place % per_column > 2)
    group = np.cumsum(~in_knots) - 1

    total = float(deviations @ deviations)
    penalty, live = np.full(terms, 1e-3), place
    weights = np.zeros(terms)
    for _ in range(_SWEEPS):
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
        live = live[penalty[live] < 3]
        if not len(live):
            return np.zeros(terms), 0.0
    return turn.T @ weights, math.fsum(used)
