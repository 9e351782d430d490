"""Any continuous SciPy distribution as a marginal."""

import contextlib
import functools
import math
from typing import Any, NamedTuple

import numpy as np
import scipy

from nestpy._sums.marginals.base import normal_tail
from nestpy._sums.marginals.score_table import TabulatedMarginal
from nestpy._sums.marginals.tables import (
    DensityTable,
    Function,
    UnusableDensityError,
    integrate_cells,
    sums_from_the_right,
)
from nestpy._sums.variates import Array, Shape, Variates

# Powers of two, so that a distribution that computes 1 - p loses nothing.
_DEPTHS = 2.0 ** -np.arange(4, 101, 4)


class _FarTail(NamedTuple):
    """A generalised Pareto tail from the last point where SciPy's tail and quantile agree."""

    probability: float
    start: float
    scale: float  # Negative in the lower tail.
    power: float

    def quantile(self, p: Array) -> Array:
        depth = np.log(self.probability / p)
        return np.asarray(
            self.start + self.scale * depth * scipy.special.exprel(self.power * depth)
        )


class General(TabulatedMarginal):
    """A frozen or a new-style distribution, evaluated by SciPy."""

    cost = 16
    deepest_score = 11.0

    def __init__(self, distribution: Any) -> None:
        self._distribution = distribution
        self._frozen = hasattr(distribution, "ppf")
        low, high = distribution.support()
        self._support = float(low), float(high)
        names = ("cdf", "sf", "ppf", "isf") if self._frozen else ("cdf", "ccdf", "icdf", "iccdf")
        with np.errstate(all="ignore"):
            self._table = self._tabulate_if_needed()
        functions = [getattr(self._table or distribution, name) for name in names]
        self._tails, self._quantiles = functions[:2], functions[2:]
        self._far = self._fit_far_tail(False), self._fit_far_tail(True)

    @property
    def support(self) -> tuple[float, float]:
        return self._support

    @property
    def tail_index(self) -> float:
        # Rounded, so that a power of exactly 1 or 2 falls on the right side of the limit.
        return max(round(self._far[True].power, 3), 0.0)

    def is_heavy(self, upper: bool) -> bool:
        far = self._far[upper]
        return far.power * -math.log(far.probability) > 0.1

    def resolution(self, upper: bool) -> float:
        if math.isfinite(self.support[upper]):
            return 0.0
        p = self.tail(self.quantile(np.array([2.0**-64]), upper), upper)[0]
        return 0.0 if 0 < p < 2.0**-56 else 2.0**-52

    def tail(self, x: Array, upper: bool) -> Array:
        return _call(self._tails[upper], x)

    def density(self, x: Array) -> Array:
        return _call(self._distribution.pdf, x)

    def quantile(self, p: Array, upper: bool) -> Array:
        far = self._far[upper]
        x = _call(self._quantiles[upper], np.maximum(p, far.probability))
        beyond = p < far.probability
        x[beyond] = np.clip(_call(far.quantile, p[beyond]), *self.support)
        return x

    def draw(self, source: Variates, shape: Shape) -> Array:
        if self._table is not None:
            return super().draw(source, shape)
        if self._frozen:
            return _call(lambda _: self._distribution.rvs(shape, source.generator), np.empty(0))
        return np.asarray(self._distribution.sample(shape, rng=source.generator), np.float64)

    def stop_loss(self, x: Array) -> Array:
        spline = self._stop_loss_spline
        first, last = spline.x[0], spline.x[-1]
        value = np.maximum(spline(np.clip(x, first, last)), 0.0) + np.maximum(first - x, 0.0)
        value[x > last] = self._far_stop_loss(x[x > last])
        return np.asarray(value)

    def _far_stop_loss(self, x: Array) -> Array:
        far = self._far[True]
        mean_excess = (far.scale + far.power * (x - far.start)) / (1 - far.power)
        return self.tail(x, True) * np.maximum(mean_excess, 0.0)

    @functools.cached_property
    def _stop_loss_spline(self) -> Any:
        far = self._far[True]
        scores = np.arange(-7, 12, 1 / 16)
        nodes = self.from_score(scores[normal_tail(scores) > far.probability])
        nodes, tail, cells = integrate_cells(
            lambda x: self.tail(x, True),
            np.unique(np.append(nodes, far.start)),
            bend=1e-4,
            noise=1e-3 * far.probability,
        )
        excess = sums_from_the_right(cells, self._far_stop_loss(nodes[-1:])[0])
        return scipy.interpolate.CubicHermiteSpline(nodes, excess, -tail)

    def _fit_far_tail(self, upper: bool) -> _FarTail:
        points = [float(_call(self._quantiles[upper], p)) for p in _DEPTHS[:3]]
        for p in _DEPTHS[3:]:
            x = math.nan
            with contextlib.suppress(ArithmeticError, RuntimeError, ValueError):
                x = float(_call(self._quantiles[upper], p))
            if not (math.isfinite(x) and abs(self.tail(np.array(x), upper) / p - 1) < 1e-4):
                break
            points.append(x)
        probability = float(_DEPTHS[len(points) - 1])
        before, last = points[-2] - points[-3], points[-1] - points[-2]
        if before * last <= 0:  # Rounding has reached the end of the support.
            return _FarTail(probability, points[-1], 0.0, 0.0)
        step = math.log(_DEPTHS[0] / _DEPTHS[1])
        power = math.log(last / before) / step
        scale = last / (step * float(scipy.special.exprel(-power * step)))
        if math.isfinite(self.support[upper]):
            power = min(power, 0.0)
        return _FarTail(probability, points[-1], scale, power)

    def _tabulate_if_needed(self) -> DensityTable | None:
        """SciPy's fallbacks take milliseconds a value, or compute the tail as ``1 - cdf``."""
        if not self._frozen:
            return None
        family, base = type(self._distribution.dist), scipy.stats.rv_continuous
        needed = ["_cdf", "_ppf"] + (["_sf"] if self.support[1] == math.inf else [])
        if all(getattr(family, name) is not getattr(base, name) for name in needed):
            return None
        quartiles = self._distribution.ppf([0.25, 0.5, 0.75])
        with contextlib.suppress(UnusableDensityError):
            return DensityTable(self._distribution.pdf, self.support, quartiles)
        return None


def _call(function: Function, x: Array) -> Array:
    # Overflow far outside the bulk is expected. A NaN is caught where the values are averaged.
    with np.errstate(all="ignore"):
        return np.asarray(function(x), dtype=np.float64)
