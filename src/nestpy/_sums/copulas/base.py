"""What the estimators need from a copula, and the copula of independence."""

import abc
import dataclasses
from typing import Any, Protocol

import numpy as np

from nestcore.sums import reductions
from nestpy._base import checks
from nestpy._engine.seeds import Seed, as_seed, derive_key
from nestpy._sums.marginals.base import LastTerm, Marginal, normal_tail
from nestpy._sums.marginals.families import Normal
from nestpy._sums.variates import Array, Variates

_NODE_PAIRS = 4


class Draw(Protocol):
    """A block of replications of the copula. ``which`` selects terms with one marginal."""

    def terms(self, marginal: Marginal, which: slice) -> Array:
        """Their values, of shape (terms, replications)."""

    def law(self, marginal: Marginal, which: slice) -> LastTerm:
        """The law of each, given all the other terms."""


class Copula(abc.ABC):
    """The dependence between the terms of a `nestpy.Sum`."""

    @property
    @abc.abstractmethod
    def kendall_tau(self) -> Any:
        """Kendall's rank correlation between two terms."""

    def sample(self, size: int, n: int, *, rng: Seed = None) -> Array:
        """Draw from the copula.

        Parameters
        ----------
        size : int
            The number of replications.
        n : int
            The number of terms.
        rng : None, int, SeedSequence or Generator, optional
            The source of randomness.

        Returns
        -------
        ndarray
            Uniforms, of shape ``(size, n)``.

        Examples
        --------
        >>> import nestpy
        >>> nestpy.copulas.Gumbel(2.0).sample(1000, 3, rng=1).shape
        (1000, 3)
        """
        size, n = checks.whole("size", size), checks.whole("n", n)
        self._check_terms(n)
        checks.require_memory(48.0 * size * n, "The sample", "Draw it in pieces.")
        source = Variates(derive_key(as_seed(rng), 0), 0)
        scores = self._draw(source, n, size).terms(Normal(0.0, 1.0), slice(0, n))
        return normal_tail(scores.T, upper=False)

    @property
    @abc.abstractmethod
    def _independent(self) -> bool: ...

    @abc.abstractmethod
    def _draw(self, source: Variates, n: int, rows: int) -> Draw: ...

    def _check_terms(self, n: int) -> None:
        """Raise unless this is a copula of ``n`` terms."""
        return

    def _freedom(self, n: int) -> Array:
        """About how much of its spread each term keeps given the others; zero if they fix it."""
        return np.ones(n)


@dataclasses.dataclass(frozen=True)
class Independence(Copula):
    """Independent terms: ``C(u) = u_1 ... u_n``. It is the default of `nestpy.Sum`.

    Examples
    --------
    >>> import nestpy
    >>> nestpy.copulas.Independence().kendall_tau
    0.0
    """

    @property
    def kendall_tau(self) -> float:
        """Zero."""
        return 0.0

    @property
    def _independent(self) -> bool:
        return True

    def _draw(self, source: Variates, n: int, rows: int) -> Draw:
        return _IndependentDraw(source, rows)


@dataclasses.dataclass
class _IndependentDraw:
    source: Variates
    rows: int

    def terms(self, marginal: Marginal, which: slice) -> Array:
        return marginal.draw(self.source, (which.stop - which.start, self.rows))

    def law(self, marginal: Marginal, which: slice) -> LastTerm:
        return marginal


def sums_of_others(terms: Array) -> Array:
    """Row k of the result is the sum of every row of ``terms`` but row k."""
    out = np.empty(terms.shape)
    reductions.sums_of_others(np.ascontiguousarray(terms), out)
    return out


@dataclasses.dataclass
class DependentLaw(LastTerm):
    """The law of a term given the others: one law for each replication."""

    marginal: Marginal
    source: Variates

    @abc.abstractmethod
    def _log_density_ratio(self, x: Array) -> Array:
        """The log of the conditional density over the marginal one."""

    def density(self, x: Array) -> Array:
        with np.errstate(all="ignore"):
            log_ratio = self._log_density_ratio(x)
            value = np.exp(log_ratio + np.log(self.marginal.density(x)))
        # The ratio is undefined only where a tail of the marginal is zero.
        return np.where(np.isfinite(log_ratio), value, 0.0)

    def stop_loss(self, x: Array) -> Array:
        """``p`` times the integral over ``0 < v < 1`` of ``quantile(p v) - x``, for tail ``p``.

        The nodes are evenly spaced and randomly shifted, so the rule has no bias, and its
        small error is counted in the standard error like any other.
        """
        p = self.tail(x, True)
        shift = np.exp(-self.source.exponentials(x.shape))
        power = min(2 / (1 - self.marginal.tail_index), 16.0)  # v = w**power tames the pole.
        total = np.zeros(x.shape)
        for cell in range(_NODE_PAIRS):
            for w in ((cell + shift) / _NODE_PAIRS, (cell + 1 - shift) / _NODE_PAIRS):
                slope = w ** (power - 1)
                quantile = self.upper_quantile(np.clip(p * slope * w, 1e-290, 1 - 2.0**-53))
                total += slope * np.maximum(quantile - x, 0.0)
        return p * total * (power / (2 * _NODE_PAIRS))
