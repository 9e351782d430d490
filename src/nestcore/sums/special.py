"""Branch-free special functions that keep their relative accuracy in the tails."""

import math

from nestcore.jit.compile import inline
from nestcore.vector.normal import normal_tail
from nestcore.vector.vmath import exp, fma, horner, log, select

_ROOT_TWO_PI = math.sqrt(2 * math.pi)
_EXPM1 = tuple(1 / math.factorial(k) for k in range(14, 1, -1))


@inline
def expm1(x: float) -> float:
    """``e**x - 1``."""
    return select(abs(x) < 0.35, fma(x * x, horner(x, _EXPM1), x), exp(x) - 1.0)


@inline
def log1p(x: float) -> float:
    """``log(1 + x)`` for ``x > -1``."""
    rounded = 1.0 + x
    return log(rounded) + select(x < 1e16, (x - (rounded - 1.0)) / rounded, 0.0)


@inline
def normal_score(p: float) -> float:
    """The inverse of `normal_tail`, for ``p`` up to one half."""
    # Abramowitz and Stegun 26.2.23, then the Taylor series of the inverse about that guess.
    t = math.sqrt(-2.0 * log(p))
    z = t - horner(t, (0.010328, 0.802853, 2.515517)) / horner(
        t, (0.001308, 0.189269, 1.432788, 1.0)
    )
    square = z * z
    d = (normal_tail(z) - p) * _ROOT_TWO_PI / exp(-0.5 * square)
    fifth = horner(square, (24.0, 46.0, 7.0)) / 120.0
    fourth = fma(d, fifth, z * fma(6.0, square, 7.0) / 24.0)
    third = fma(d, fourth, fma(2.0, square, 1.0) / 6.0)
    polished = fma(d, fma(d, fma(d, third, 0.5 * z), 1.0), z)
    return select(p > 1e-305, polished, select(p == 0.0, math.inf, z))
