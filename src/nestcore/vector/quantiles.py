"""Poisson, binomial and gamma quantiles, which turn one uniform into one draw.

Their loops run as long as the slowest lane needs, which is of the order of a standard deviation.
Parameters out of range give NaN, as in SciPy, and so do means above `LARGEST_MEAN`.
"""

import math

import numpy as np

from nestcore.jit.compile import inline
from nestcore.vector.normal import ndtri
from nestcore.vector.vmath import exp, fma, horner, log, log1p, select

LARGEST_MEAN = 1e12
_STIRLING = (-691 / 360360, 1 / 1188, -1 / 1680, 1 / 1260, -1 / 360, 1 / 12)
_SHIFT = 12  # From here on, that series is exact in double precision.
_NEGLIGIBLE = 1e-17
_MOST_STEPS = 100


@inline
def _log_peak(k: float) -> float:
    """``log(k**k exp(-k) / k!)``, for ``k > 0``."""
    large, rising = select(k < _SHIFT, k + _SHIFT, k), 1.0
    for j in range(1, _SHIFT + 1):
        rising *= k + j
    inverse, log_large = 1.0 / large, log(large)
    peak = -inverse * horner(inverse * inverse, _STIRLING) - 0.5 * (log_large + math.log(math.tau))
    return peak + select(k < _SHIFT, k * log(k) - large * log_large + _SHIFT + log(rising), 0.0)


@inline
def _log_fall(k: float, mean: float) -> float:
    """``log(mean**k exp(-mean) / k!)`` less `_log_peak`: Loader's (2000) way round cancelling."""
    ratio = mean / k
    return k * (log(ratio) - (ratio - 1.0))


@inline
def _first_count(u: float, mean: float) -> float:
    """A count with a negligible share of ``u`` below it, by Chernoff's bound."""
    if mean < 100.0:
        return 0.0
    return max(np.floor(mean - math.sqrt(2.0 * mean * (37.0 - log(max(u, 1e-30))))), 0.0)


@inline
def _search(u: float, k: float, term: float, rate: float, slope: float, mean: float) -> float:
    """Add terms from the ``k``-th on until they reach ``u``."""
    total = term
    while (total < u) & ((k < mean) | (term > _NEGLIGIBLE)):
        term *= (rate - slope * k) / (k + 1.0)
        k, total = k + 1.0, total + term
    return k


@inline
def poisson(u: float, mean: float) -> float:
    if not (u > 0.0) & (u < 1.0) & (mean >= 0.0) & (mean <= LARGEST_MEAN):
        return select(mean >= 0.0, _at_the_ends(u, -1.0, math.inf), math.nan)
    k, log_term = _first_count(u, mean), -mean
    if k > 0.0:
        log_term = _log_peak(k) + _log_fall(k, mean)
    return _search(u, k, exp(log_term), mean, 0.0, mean)


@inline
def binomial(u: float, n: float, p: float) -> float:
    valid = (n >= 0.0) & (n <= LARGEST_MEAN) & (n == np.floor(n)) & (p >= 0.0) & (p <= 1.0)
    if not valid & (u > 0.0) & (u < 1.0):
        return select(valid, _at_the_ends(u, -1.0, n), math.nan)
    failures = p > 0.5  # The rarer outcome is the quicker to count.
    u, p = select(failures, 1.0 - u, u), select(failures, 1.0 - p, p)
    mean, odds = n * p, p / (1.0 - p)
    k, log_term = _first_count(u, mean), n * log1p(-p)
    if k > 0.0:
        log_term = _log_peak(k) + _log_peak(n - k) - _log_peak(n)
        log_term += _log_fall(k, mean) + _log_fall(n - k, n - mean)
    k = min(_search(u, k, exp(log_term), n * odds, odds, mean), n)
    return select(failures, n - k, k)


@inline
def _at_the_ends(u: float, least: float, most: float) -> float:
    return select(u == 0.0, least, select(u == 1.0, most, math.nan))


@inline
def _lower_series(shape: float, x: float) -> float:
    """The lower tail over ``x`` times the density."""
    term = total = 1.0 / shape
    while term > _NEGLIGIBLE * total:
        shape += 1.0
        term *= x / shape
        total += term
    return total


@inline
def _upper_fraction(shape: float, x: float) -> float:
    """The upper tail over ``x`` times the density: Legendre's fraction, summed as Steed does."""
    below, k = x + 1.0 - shape, 0.0
    ratio = term = total = 1.0 / below
    while abs(term) > _NEGLIGIBLE * total:
        k, below = k + 1.0, below + 2.0
        above = k * (k - shape) * ratio
        ratio = 1.0 / (below - above)
        term *= above * ratio
        total += term
    return total


@inline
def gamma(u: float, shape: float) -> float:
    """Halley's method on the log of the nearer tail, which is concave in ``log(x)``."""
    if not (u > 0.0) & (u < 1.0) & (shape > 0.0) & (shape <= LARGEST_MEAN):
        return select(shape > 0.0, _at_the_ends(u, 0.0, math.inf), math.nan)
    peak, log_lower, log_upper, log_shape = _log_peak(shape), log(u), log(1.0 - u), log(shape)
    x = exp((log_lower - peak) / shape + log_shape - 1.0)  # A lower bound, and exact near zero.
    if x < _NEGLIGIBLE:
        return x
    ninth = 1.0 / (9.0 * shape)
    root = fma(ndtri(u), math.sqrt(ninth), 1.0 - ninth)  # Wilson and Hilferty (1931).
    x = max(x, shape * root * root * root)
    for _ in range(_MOST_STEPS):
        if x < shape + 3.0:
            ratio, log_wanted = _lower_series(shape, x), log_lower
        else:
            ratio, log_wanted = -_upper_fraction(shape, x), log_upper
        newton = ratio * (log(abs(ratio) * shape) + peak + _log_fall(shape, x) - log_wanted)
        bend = 1.0 - 0.5 * newton * (shape - x - 1.0 / ratio)
        step = min(max(newton / min(max(bend, 0.5), 2.0), -1.0), 1.0)
        x *= exp(-step)
        if step * step * (1.0 + x) < 1e-10:
            break
    return x
