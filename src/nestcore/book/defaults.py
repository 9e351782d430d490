"""Tile kernels for defaults in a Gaussian copula."""

import numpy as np

from nestcore.jit.compile import inline, kernel, wide_kernel
from nestcore.vector.normal import ndtri
from nestcore.vector.quantiles import binomial
from nestcore.vector.vmath import exp


@wide_kernel
def normal_score(tile: np.ndarray, rows: np.ndarray, constants: np.ndarray) -> None:
    """The normal quantile, kept finite."""
    chance, out = tile[rows[0]], tile[rows[1]]
    for j in range(len(out)):
        out[j] = ndtri(min(max(chance[j], 1e-300), 1.0 - 1e-16))


@kernel
def count_defaults(tile: np.ndarray, rows: np.ndarray, constants: np.ndarray) -> None:
    """The binomial quantile, from a uniform, the names alive, and the chance of each."""
    u, alive, chance, out = tile[rows[0]], tile[rows[1]], tile[rows[2]], tile[rows[3]]
    for j in range(len(out)):
        out[j] = binomial(max(u[j], 1e-300), alive[j], min(max(chance[j], 0.0), 1.0))


@inline
def _log_weight(
    tile: np.ndarray, rows: np.ndarray, constants: np.ndarray, size: int, node: int, lane: int
) -> float:
    weight = constants[size + node]
    for g in range(1, len(rows) - 1):
        weight += tile[rows[g], lane] * constants[(g + 1) * size + node]
    return weight


@kernel
def draw_factor(tile: np.ndarray, rows: np.ndarray, constants: np.ndarray) -> None:
    """A quantile of the common factor, from a uniform and the defaults in each group of names.

    The constants are rows: the factor's nodes, their log weights with no defaults, and for each
    group what a default adds to those.
    """
    size = len(constants) // len(rows)
    u, out, first = tile[rows[0]], tile[rows[-1]], 0
    for end in range(1, len(out) + 1):
        same = end < len(out)  # Neighbouring paths mostly have the same defaults.
        for g in range(1, len(rows) - 1):
            same = same and tile[rows[g], end] == tile[rows[g], first]
        if same:
            continue
        most, total, below = -1e300, 0.0, 0.0
        for k in range(size):
            weight = _log_weight(tile, rows, constants, size, k, first)
            if weight > most:
                most, total = weight, total * exp(max(most - weight, -700.0))
            total += exp(weight - most)
        for k in range(size):
            for j in range(first, end):
                out[j] = constants[k] if u[j] * total >= below else out[j]
            below += exp(_log_weight(tile, rows, constants, size, k, first) - most)
        first = end
