"""Polynomials in a scenario's features, and their fit by weighted least squares."""

import itertools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

_BLOCK_VALUES = 1 << 19  # Of a table of terms: few for the cache, but many so that threads gain.


class Degrees(NamedTuple):
    """The highest power of one column, and the highest degree of a product of several."""

    pure: int
    mixed: int

    @classmethod
    def within(cls, degree: int, width: int, room: int) -> "Degrees":
        """Every power up to ``degree``, with as many products as ``room`` terms allow."""
        fitting = (m for m in range(1, degree + 1) if cls(degree, m).size(width) <= room)
        return cls(degree, max(fitting, default=1))

    def size(self, width: int) -> int:
        return math.comb(width + self.mixed, self.mixed) + width * (self.pure - self.mixed)

    def monomials(self, width: int) -> list[tuple[int, ...]]:
        """The columns that each term multiplies, with every term after its own factors."""
        columns, combinations = range(width), itertools.combinations_with_replacement
        products = [term for n in range(self.mixed + 1) for term in combinations(columns, n)]
        return products + [(c,) * n for n in range(self.mixed + 1, self.pure + 1) for c in columns]


class Basis:
    """Monomials in columns that are scaled by a sample of them."""

    def __init__(self, degrees: Degrees, sample: np.ndarray) -> None:
        self._low, self._high, self._centre = sample.min(0), sample.max(0), sample.mean(0)
        self._scale = np.where(self._high > self._low, sample.std(0), math.inf)
        terms = degrees.monomials(sample.shape[1])
        place = {term: k for k, term in enumerate(terms)}
        self._factors = [(place[term[:-1]], term[-1]) for term in terms[1:]]

    def __len__(self) -> int:
        return len(self._factors) + 1

    def terms(self, features: np.ndarray) -> np.ndarray:
        """``[term, scenario]``. Beyond the sample's range, only the linear terms go on growing."""
        held = ((np.clip(features, self._low, self._high) - self._centre) / self._scale).T.copy()
        table = np.empty((len(self), len(features)))
        table[0] = 1.0
        for row, (earlier, column) in enumerate(self._factors, 1):
            np.multiply(table[earlier], held[column], out=table[row])
        table[1 : 1 + len(held)] = ((features - self._centre) / self._scale).T
        return table


@dataclass(frozen=True)
class Polynomial:
    basis: Basis
    origin: float  # Taken from the means first, so that a large one costs no digits.
    coefficients: np.ndarray

    def __call__(self, features: np.ndarray) -> np.ndarray:
        step = max(_BLOCK_VALUES // len(self.basis), 1024)
        tables = (self.basis.terms(features[i : i + step]) for i in range(0, len(features), step))
        # Not BLAS, whose bits may depend on the threads that a worker gives it.
        values = [np.einsum("t,tn->n", self.coefficients, table) for table in tables]
        return self.origin + np.concatenate(values)


@dataclass(frozen=True)
class BasisFit:
    """A basis fitted to scenarios' inner means, each weighted by its ``count`` of samples."""

    loss: Polynomial
    orthonormal: np.ndarray  # The weighted terms, ``[term, scenario]``, turned to be so.
    left_out: np.ndarray  # Each scenario's value when the fit is made without it.

    @classmethod
    def of(
        cls, degrees: Degrees, features: np.ndarray, mean: np.ndarray, count: np.ndarray
    ) -> "BasisFit":
        basis, origin, root = Basis(degrees, features), float(mean.mean()), np.sqrt(count)
        table = basis.terms(features)
        table *= root
        gram = table @ table.T
        size = np.sqrt(np.diag(gram))
        size[size == 0] = 1.0
        strengths, directions = np.linalg.eigh(gram / np.outer(size, size))
        distinct = strengths > 1e-12 * strengths[-1]  # Features may repeat, or take few values.
        turn = directions[:, distinct] / np.sqrt(strengths[distinct]) / size[:, None]
        table = turn.T @ table
        projection = table @ (root * (mean - origin))
        residual = mean - origin - projection @ table / root
        leverage = np.minimum(np.einsum("tn,tn->n", table, table), 0.9)
        loss = Polynomial(basis, origin, turn @ projection)
        return cls(loss, table, mean - residual / (1 - leverage))

    def error(self, rows: np.ndarray, mean: np.ndarray, count: np.ndarray) -> float:
        """The standard error of the fit's average over these scenarios (White, 1980)."""
        root = np.sqrt(count)
        pull = (self.orthonormal[:, rows] @ root[rows] / count[rows].sum()) @ self.orthonormal
        return float(np.linalg.norm(pull * root * (mean - self.left_out)))
