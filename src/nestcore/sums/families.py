"""Tails, densities and quantiles of the compiled families, in SciPy's parameters.

Each kernel maps the 1-D ``x`` to ``out``, for the law of ``loc + scale * X``. There is one
kernel for each formula, so that a question compiles only what it uses.
"""

import math

import numpy as np
from numpy.typing import NDArray

from nestcore.jit.compile import kernel, wide_kernel
from nestcore.vector.normal import ndtri, normal_tail
from nestcore.vector.vmath import exp, expm1, fma, log, log1p, log_scaled, select

Array = NDArray[np.float64]

_LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)
_TINY = 2.0**-1022
_HUGE = 1e300
_LANES = 256


@wide_kernel
def gaussian_tail(x: Array, out: Array, loc: float, scale: float, upper: bool) -> None:
    factor = (1.0 if upper else -1.0) / scale
    for i in range(x.size):
        out[i] = normal_tail((x[i] - loc) * factor)


@wide_kernel
def score_of_tail(x: Array, out: Array) -> None:
    """The standard normal with upper tail ``x``."""
    for i in range(x.size):
        out[i] = -ndtri(x[i])


@kernel
def score_of_hazard(x: Array, out: Array, upper: bool) -> None:
    """The standard normal whose tail on that side is ``exp(-x)``."""
    sign = 1.0 if upper else -1.0
    for i in range(x.size):
        same = exp(-x[i])
        z = -sign * ndtri(select(same < 0.5, same, -expm1(-x[i])))
        out[i] = select(same < 0.5, z, -z)


@kernel
def softplus(x: Array, out: Array) -> None:
    """``log(1 + e**x)``."""
    for i in range(x.size):
        out[i] = select(x[i] > 0.0, x[i], 0.0) + log1p(exp(-abs(x[i])))


@wide_kernel
def gaussian_density(x: Array, out: Array, loc: float, scale: float) -> None:
    factor, constant = 1.0 / scale, -_LOG_ROOT_TWO_PI - math.log(scale)
    for i in range(x.size):
        z = (x[i] - loc) * factor
        out[i] = exp(fma(-0.5 * z, z, constant))


@wide_kernel
def lognormal_score(x: Array, out: Array, shape: float, loc: float, scale: float) -> None:
    """The standard normal that `lognormal_from_score` turns into ``x``."""
    factor, inverse = 1.0 / scale, 1.0 / shape
    for i in range(x.size):
        y = (x[i] - loc) * factor
        out[i] = log(select(y > 0.0, y, 0.0)) * inverse


@wide_kernel
def lognormal_from_score(x: Array, out: Array, shape: float, loc: float, scale: float) -> None:
    for i in range(x.size):
        out[i] = fma(scale, exp(shape * x[i]), loc)


@wide_kernel
def lognormal_density(x: Array, out: Array, shape: float, loc: float, scale: float) -> None:
    factor, curvature = 1.0 / scale, -0.5 / shape**2
    constant = -_LOG_ROOT_TWO_PI - math.log(shape * scale)
    for i in range(x.size):
        y = (x[i] - loc) * factor
        # A harmless argument outside the support: an exp that underflows is slow.
        log_y = log_scaled(select(y > _TINY, y, 1.0), 0.0)
        out[i] = select(y > _TINY, exp(fma(fma(curvature, log_y, -1.0), log_y, constant)), 0.0)


@kernel
def exponential_tail(x: Array, out: Array, upper: bool) -> None:
    """A tail of any law, from its cumulative hazard ``x = -log P(X > .)``."""
    for i in range(x.size):
        out[i] = exp(-x[i]) if upper else -expm1(-x[i])


@wide_kernel
def lomax_hazard(x: Array, out: Array, shape: float, loc: float, scale: float) -> None:
    factor = 1.0 / scale
    for i in range(x.size):
        y = (x[i] - loc) * factor
        out[i] = shape * log1p(select(y > 0.0, y, 0.0))


@wide_kernel
def lomax_from_hazard(x: Array, out: Array, shape: float, loc: float, scale: float) -> None:
    inverse = 1.0 / shape
    for i in range(x.size):
        out[i] = fma(scale, expm1(x[i] * inverse), loc)


@wide_kernel
def lomax_density(x: Array, out: Array, shape: float, loc: float, scale: float) -> None:
    factor = 1.0 / scale
    for i in range(x.size):
        y = (x[i] - loc) * factor
        out[i] = select(y >= 0.0, shape * factor * exp(-(shape + 1.0) * log1p(abs(y))), 0.0)


@wide_kernel
def weibull_hazard(x: Array, out: Array, shape: float, loc: float, scale: float) -> None:
    factor = 1.0 / scale
    for i in range(x.size):
        y = (x[i] - loc) * factor
        out[i] = select(y > 0.0, exp(shape * log(abs(y))), 0.0)


@wide_kernel
def weibull_from_hazard(x: Array, out: Array, shape: float, loc: float, scale: float) -> None:
    inverse = 1.0 / shape
    for i in range(x.size):
        out[i] = fma(scale, exp(log(x[i]) * inverse), loc)


@wide_kernel
def weibull_density(x: Array, out: Array, shape: float, loc: float, scale: float) -> None:
    factor = 1.0 / scale
    for i in range(x.size):
        y = (x[i] - loc) * factor
        log_y = log_scaled(select(y > _TINY, y, 1.0), 0.0)
        value = shape * factor * exp((shape - 1.0) * log_y - exp(shape * log_y))
        out[i] = select(y > _TINY, value, 0.0)


@wide_kernel
def gamma_density(x: Array, out: Array, shape: float, loc: float, scale: float) -> None:
    factor, constant = 1.0 / scale, -math.lgamma(shape) - math.log(scale)
    for i in range(x.size):
        y = (x[i] - loc) * factor
        log_y = log_scaled(select(y > _TINY, y, 1.0), 0.0)
        out[i] = select(y > _TINY, exp(fma(shape - 1.0, log_y, constant - abs(y))), 0.0)


@kernel
def gamma_tail(x: Array, out: Array, shape: float, loc: float, scale: float, upper: bool) -> None:
    """The power series below ``shape + 3``, and Legendre's continued fraction above.

    Both run backwards from a fixed depth in every lane, so that the loops vectorise.
    """
    factor, constant, switch = 1.0 / scale, -math.lgamma(shape), shape + 3.0
    terms, depth = int(28 + 9 * math.sqrt(shape)), int(40 + 2 * math.sqrt(shape))
    y, series, fraction = np.empty(_LANES), np.empty(_LANES), np.empty(_LANES)
    for start in range(0, x.size, _LANES):
        source, target = x[start : start + _LANES], out[start : start + _LANES]
        lanes = source.size
        for i in range(lanes):
            value = (source[i] - loc) * factor
            y[i] = select(value > 0.0, select(value < _HUGE, value, _HUGE), 0.0)
            series[i] = 1.0
            fraction[i] = y[i] + (2.0 * depth + 1.0 - shape)
        for k in range(terms, 0, -1):
            ratio = 1.0 / (shape + k)
            for i in range(lanes):
                series[i] = fma(series[i], y[i] * ratio, 1.0)
        for k in range(depth, 0, -1):
            offset, numerator = 2.0 * k - 1.0 - shape, k * (k - shape)
            for i in range(lanes):
                fraction[i] = y[i] + offset - numerator / fraction[i]
        for i in range(lanes):
            above = y[i] > switch
            front = exp(fma(shape, log(y[i]), constant - y[i]))
            direct = front * select(above, 1.0 / fraction[i], series[i] / shape)
            target[i] = select(above == upper, direct, 1.0 - direct)


@kernel
def tabulated(x: Array, out: Array, cubics: Array, start: float, per_unit: float) -> None:
    """One cubic for each of the equal cells from ``start`` on, in the share of the cell passed.

    The result is NaN outside the cells.
    """
    for i in range(x.size):
        place = (x[i] - start) * per_unit
        out[i] = math.nan
        if 0.0 <= place < len(cubics):
            cell = np.uint64(place)
            t = place - cell
            inner = fma(fma(cubics[cell, 3], t, cubics[cell, 2]), t, cubics[cell, 1])
            out[i] = fma(inner, t, cubics[cell, 0])
