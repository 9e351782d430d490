"""Fast quantiles for the laws that SciPy inverts by iteration."""

import functools
from typing import Any

import numpy as np

from nestcore.sums.families import tabulated
from nestpy._sums.marginals.base import Marginal, apply, normal_density, normal_tail, score_of
from nestpy._sums.variates import Array

_REACH, _CELLS_PER_SCORE = 6.0, 128
_TOLERANCE = 1e-8  # In normal scores.


class TabulatedMarginal(Marginal):
    """Quantiles from cubics in the normal score. Where a cubic is not good, `quantile` serves."""

    def from_score(self, z: Array) -> Array:
        x = apply(tabulated, z, self._cubics, -_REACH, float(_CELLS_PER_SCORE))
        missed = np.isnan(x)
        if missed.any():
            x[missed] = self._exact(z[missed])
        return x

    def from_nearer_tail(self, p: Array, upper: Any) -> Array:
        return self.from_score(score_of(p, upper))

    def upper_quantile(self, p: Array) -> Array:
        return self.from_score(score_of(p, True))

    def _exact(self, z: Array) -> Array:
        return super().from_nearer_tail(normal_tail(np.abs(z)), z > 0)

    @functools.cached_property
    def _cubics(self) -> Array:
        z = np.linspace(-_REACH, _REACH, int(4 * _REACH * _CELLS_PER_SCORE) + 1)
        values = self._exact(z)
        x, middle = values[::2], values[1::2]
        with np.errstate(all="ignore"):
            slope = normal_density(z[::2]) / (self.density(x) * _CELLS_PER_SCORE)
            rise, left, right = np.diff(x), slope[:-1], slope[1:]
            cubics = [x[:-1], left, 3 * rise - 2 * left - right, left + right - 2 * rise]
            error = np.abs(x[:-1] + rise / 2 + (left - right) / 8 - middle)
            good = error <= _TOLERANCE * _CELLS_PER_SCORE * np.minimum(left, right)
        return np.where(good[:, None], np.stack(cubics, axis=1), np.nan)
