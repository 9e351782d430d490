"""Branch-free special functions that keep their relative accuracy in the tails."""

import math

from nestcore.compile import inline
from nestcore.vmath import exp, fma, horner, log, select

_ROOT_TWO_PI = math.sqrt(2 * math.pi)
_EXPM1 = tuple(1 / math.factorial(k) for k in range(14, 1, -1))

# exp(z**2 / 2) P(Z > z) / t as a polynomial in 2 t - 1, where t = 5 / (5 + z): the interpolant
# at 22 Chebyshev points, highest power first. Its relative error is below 1e-15.
_MILLS = (
    -1.0784200347438756e-10, 9.894673339443195e-10, 1.0405006450053624e-09,
    -1.1423592869969709e-08, -7.24805805783488e-09, 8.392473244630429e-08,
    6.632063180589436e-08, -5.51461175290049e-07, -7.956652487096422e-07,
    3.3349280810107897e-06, 9.952394767640808e-06, -1.1874689206000356e-05,
    -0.00010897977863603805, -0.00015957397769884589, 0.0005986753499478565,
    0.004159013372214366, 0.013823727741528489, 0.03300407323329384,
    0.0627066313342537, 0.09906112319401485, 0.13307650057801138, 0.1538386099500125,
)  # fmt: skip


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
def normal_tail(z: float) -> float:
    """``P(Z > z)`` for a standard normal."""
    t = 5.0 / (5.0 + abs(z))
    small = t * horner(fma(2.0, t, -1.0), _MILLS) * exp(-0.5 * z * z)
    return select(z < 0.0, 1.0 - small, small)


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
