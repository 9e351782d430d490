"""Tables that stand in for the integrals and inverses that a SciPy distribution lacks."""

import math
from collections.abc import Callable

import numpy as np
import scipy

from nestpy._sums.variates import Array

Function = Callable[[Array], Array]

_MOST_NODES = 30_000


def integrate_cells(
    function: Function, nodes: Array, bend: float, noise: float
) -> tuple[Array, Array, Array]:
    """Nodes, the function's values there, and its integrals between them by Simpson's rule.

    Cells are halved until the middle is within the share ``bend`` of the chord, or within
    ``noise`` of it, so kinks and gaps are found wherever they are.
    """
    values = function(nodes)
    middles = function((nodes[:-1] + nodes[1:]) / 2)
    for _ in range(40):
        chord, centres = (values[:-1] + values[1:]) / 2, (nodes[:-1] + nodes[1:]) / 2
        bent = np.abs(middles - chord) > bend * chord + noise
        # A cell with an inflection looks straight, so it goes with its neighbours.
        bent = np.convolve(bent, [True] * 3)[1:-1]
        split = np.flatnonzero(bent & (nodes[:-1] < centres) & (centres < nodes[1:]))
        if split.size == 0 or nodes.size > _MOST_NODES:
            break
        left = function((nodes[split] + centres[split]) / 2)
        right = function((centres[split] + nodes[split + 1]) / 2)
        nodes = np.insert(nodes, split + 1, centres[split])
        values = np.insert(values, split + 1, middles[split])
        middles[split] = left
        middles = np.insert(middles, split + 1, right)
    return nodes, values, np.diff(nodes) * (values[:-1] + 4 * middles + values[1:]) / 6


def sums_from_the_right(cells: Array, beyond: float) -> Array:
    return np.cumsum(np.append(cells, beyond)[::-1])[::-1]


class UnusableDensityError(Exception):
    """The density cannot be tabulated: it has gaps, or does not match its own quartiles."""


class DensityTable:
    """Both tails and their inverses, good to about 1e-7, from the density alone.

    The support is stretched over the real line so that power laws become exponentials. There
    the log-odds of the distribution function is a spline, continued in straight lines.
    """

    def __init__(self, density: Function, support: tuple[float, float], quartiles: Array) -> None:
        self._low, self._high = support
        self._median, self._width = quartiles[1], quartiles[2] - quartiles[0]

        def stretched_density(y: Array) -> Array:
            x, slope = self._unstretch(y)
            return np.nan_to_num(density(x) * slope)

        y = self._stretch(quartiles[1:2]) + np.sinh(np.linspace(-4.8, 4.8, 961))
        x = self._unstretch(y)[0]
        distinct = np.minimum(x - self._low, self._high - x) > 1e-9 * np.abs(x)
        y, height, cells = integrate_cells(stretched_density, y[distinct], 1e-3, 1e-43)
        # Only the stretch around the median: far beyond it, some densities return rubbish.
        stretch = np.cumsum(height <= 1e-40)
        median = np.searchsorted(y, self._stretch(quartiles[1:2])[0]) % y.size
        kept = np.flatnonzero((stretch == stretch[median]) & (height > 1e-40))
        if kept.size < 8:
            raise UnusableDensityError
        y, height, cells = y[kept], height[kept], cells[kept[:-1]]
        first = height[0] * (y[1] - y[0]) / np.log(height[1] / height[0])
        last = height[-1] * (y[-1] - y[-2]) / np.log(height[-2] / height[-1])
        below, above = np.cumsum(np.append(first, cells)), sums_from_the_right(cells, last)
        odds, slope = np.log(below / above), height / below + height / above
        if not (abs(above[0] + first - 1) < 1e-6 and np.all(np.diff(odds) > 0)):
            raise UnusableDensityError
        self._odds = _continued_spline(y, odds, slope)
        self._inverse = _continued_spline(odds, y, 1 / slope)
        if not np.allclose(self.cdf(quartiles), [0.25, 0.5, 0.75], atol=1e-4):
            raise UnusableDensityError

    def cdf(self, x: Array) -> Array:
        return np.asarray(scipy.special.expit(self._log_odds(x)))

    def sf(self, x: Array) -> Array:
        return np.asarray(scipy.special.expit(-self._log_odds(x)))

    def ppf(self, p: Array) -> Array:
        return self._unstretch(self._inverse(scipy.special.logit(p)))[0]

    def isf(self, p: Array) -> Array:
        return self._unstretch(self._inverse(-scipy.special.logit(p)))[0]

    def _log_odds(self, x: Array) -> Array:
        y = self._stretch(np.clip(x, self._low, self._high))
        return np.where(np.isinf(y), y, self._odds(y))

    def _stretch(self, x: Array) -> Array:
        from_low, from_high = math.isfinite(self._low), math.isfinite(self._high)
        if not (from_low or from_high):
            return np.arcsinh((x - self._median) / self._width)
        y = np.log(x - self._low) if from_low else np.zeros_like(x)
        return y - np.log(self._high - x) if from_high else y

    def _unstretch(self, y: Array) -> tuple[Array, Array]:
        """x, and its derivative in y."""
        if math.isfinite(self._low) and math.isfinite(self._high):
            part = (self._high - self._low) * scipy.special.expit(y)
            return self._low + part, part * scipy.special.expit(-y)
        if math.isfinite(self._low):
            return self._low + np.exp(y), np.exp(y)
        if math.isfinite(self._high):
            return self._high - np.exp(-y), np.exp(-y)
        return self._median + self._width * np.sinh(y), self._width * np.cosh(y)


def _continued_spline(x: Array, y: Array, slope: Array) -> Function:
    spline = scipy.interpolate.CubicHermiteSpline(x, y, slope)
    spline.extend(np.array([[0.0], [0.0], [slope[-1]], [y[-1]]]), x[-1:] + 1)
    spline.extend(np.array([[0.0], [0.0], [slope[0]], [y[0] - slope[0]]]), x[:1] - 1)
    return spline
