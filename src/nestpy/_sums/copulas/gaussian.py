"""The Gaussian copula, with the conditional law of Asmussen's proposition 7.1."""

import dataclasses
import math
from typing import Any

import numpy as np

from nestcore.sums.reductions import combine_rows
from nestpy._base import checks
from nestpy._sums.copulas.base import Copula, DependentLaw, Draw
from nestpy._sums.marginals.base import LastTerm, Marginal, normal_tail, score_of
from nestpy._sums.variates import Array, Variates

_ROUNDING = 1e-12


class Gaussian(Copula):
    r"""The copula of a multivariate normal.

    Given the other normal scores, the score of term :math:`k` is normal with mean
    :math:`C_{k,-k} C_{-k}^{-1} Y_{-k}` and variance
    :math:`1 - C_{k,-k} C_{-k}^{-1} C_{-k,k}` (Asmussen, "Conditional Monte Carlo for sums",
    proposition 7.1, which prints the variance without its "1 -").

    Parameters
    ----------
    correlation : float or array_like
        The correlation of every pair of scores, or their correlation matrix. A singular one,
        such as ``1.0``, leaves nothing to condition on, so only `nestpy.methods.Crude` applies.

    Examples
    --------
    >>> import nestpy
    >>> round(nestpy.copulas.Gaussian(0.5).kendall_tau, 4)
    0.3333
    """

    def __init__(self, correlation: Any) -> None:
        self._correlation = _checked(correlation)
        self._exchangeable = self._correlation.ndim == 0
        if self._exchangeable:
            return
        values, vectors = np.linalg.eigh(self._correlation)
        if values[0] < -_ROUNDING * values.size:
            raise ValueError(
                f"correlation is not positive semi-definite: its smallest eigenvalue is "
                f"{values[0]:.3g}. Replace it with the nearest correlation matrix."
            )
        singular = values < 1e-15 * values.size * values[-1]
        self._root = (vectors * np.sqrt(np.where(singular, 0.0, values))) @ vectors.T
        self._precision = None if singular.any() else (vectors / values) @ vectors.T

    @property
    def correlation(self) -> Any:
        """The correlation, or a copy of the matrix."""
        return float(self._correlation) if self._exchangeable else self._correlation.copy()

    @property
    def kendall_tau(self) -> Any:
        """``2 arcsin(correlation) / pi``, a float or a matrix."""
        tau = 2 / math.pi * np.arcsin(self._correlation)
        return float(tau) if self._exchangeable else tau

    def __repr__(self) -> str:
        return f"Gaussian(correlation={self.correlation!r})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Gaussian) and np.array_equal(self._correlation, other._correlation)

    def __hash__(self) -> int:
        return hash(tuple(self._correlation.flat))

    @property
    def _independent(self) -> bool:
        diagonal = 0 if self._exchangeable else len(self._correlation)
        return bool(np.count_nonzero(self._correlation) == diagonal)

    def _check_terms(self, n: int) -> None:
        if not self._exchangeable and len(self._correlation) != n:
            size = len(self._correlation)
            raise ValueError(
                f"correlation is {size} by {size}, but there are {n} terms. "
                "Give it one row and one column for each term."
            )
        if self._exchangeable and 1 + (n - 1) * self.correlation < -_ROUNDING:
            raise ValueError(
                f"{n} terms cannot all have correlation {self.correlation:g}: the smallest "
                f"eigenvalue is {1 + (n - 1) * self.correlation:.3g}. "
                f"Use at least {-1 / (n - 1):.6g}."
            )

    def _freedom(self, n: int) -> Array:
        if not self._exchangeable:
            return np.zeros(n) if self._precision is None else np.diag(self._precision) ** -0.5
        rho = self.correlation
        common = 1 + (n - 1) * rho
        variance = (1 - rho) * common / (common - rho) if common > _ROUNDING else 0.0
        return np.full(n, math.sqrt(variance))

    def _draw(self, source: Variates, n: int, rows: int) -> Draw:
        z = source.normals((n, rows))
        if not self._exchangeable:
            return _GaussianDraw(self, source, _combine(self._root, z))
        mean, rho = z.mean(axis=0), self.correlation
        scores = math.sqrt(1 - rho) * (z - mean) + math.sqrt(max(1 + (n - 1) * rho, 0.0)) * mean
        return _GaussianDraw(self, source, scores)

    def _conditional_means(self, scores: Array, which: slice) -> Array:
        if self._exchangeable:
            rho = self.correlation
            others = scores.sum(axis=0) - scores[which]
            return np.asarray(rho / (1 + (len(scores) - 2) * rho) * others)
        assert self._precision is not None
        weights = self._precision[which] / np.diag(self._precision)[which, None]
        return np.asarray(scores[which] - _combine(weights, scores))


def _combine(weights: Array, rows: Array) -> Array:
    out = np.empty((len(weights), rows.shape[1]))
    combine_rows(np.ascontiguousarray(weights), rows, out)
    return out


def _checked(correlation: Any) -> Array:
    try:
        given = np.asarray(correlation)
    except ValueError:
        given = np.asarray(None)
    if given.dtype.kind not in "fiu":
        raise TypeError(f"correlation must be a number or a square matrix, not {correlation!r}.")
    matrix = given.astype(np.float64)
    if matrix.ndim and (matrix.shape != (len(matrix),) * 2 or matrix.size == 0):
        raise ValueError(
            f"correlation must be a number or a square matrix; its shape is {matrix.shape}."
        )
    slack = 1e-6 if given.dtype == np.float32 else _ROUNDING
    if matrix.ndim:
        checks.require_correlations(matrix, slack)
    elif not abs(matrix) <= 1 + slack:
        raise ValueError(f"correlation must be between -1 and 1, not {matrix:g}.")
    return np.asarray(np.clip((matrix + matrix.T) / 2, -1.0, 1.0))


@dataclasses.dataclass
class _GaussianDraw:
    copula: Gaussian
    source: Variates
    scores: Array

    def terms(self, marginal: Marginal, which: slice) -> Array:
        return marginal.from_score(self.scores[which])

    def law(self, marginal: Marginal, which: slice) -> LastTerm:
        mean = self.copula._conditional_means(self.scores, which)
        deviation = self.copula._freedom(len(self.scores))[which, None]
        return _GaussianLaw(marginal, self.source, mean, deviation)


@dataclasses.dataclass
class _GaussianLaw(DependentLaw):
    mean: Array
    deviation: Array

    def tail(self, x: Array, upper: bool) -> Array:
        return normal_tail((self.marginal.score(x) - self.mean) / self.deviation, upper)

    def _log_density_ratio(self, x: Array) -> Array:
        score = self.marginal.score(x)
        own = (score - self.mean) / self.deviation
        return 0.5 * (score - own) * (score + own) - np.log(self.deviation)

    def upper_quantile(self, p: Array) -> Array:
        score = self.mean + self.deviation * score_of(p, True)
        return self.marginal.from_score(np.minimum(score, 37.0))
