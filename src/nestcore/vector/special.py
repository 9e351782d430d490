"""The functions that pricers call beyond exp and log, in forms that vectorise."""

import math
from typing import Any

import numpy as np
from numba import float64
from numba.extending import intrinsic

from nestcore.jit.compile import inline
from nestcore.vector.normal import central_score, scaled_normal_tail
from nestcore.vector.vmath import (
    ATANH,
    LN2_HIGH,
    LN2_LOW,
    ROUNDER,
    exp,
    exp_of_sum,
    expm1,
    fma,
    horner,
    select,
    sin_cos,
    split_power,
    to_bits,
)

_ROOT_TWO = math.sqrt(2)
_ERF = tuple(
    2 / math.sqrt(math.pi) * (-1) ** k / (math.factorial(k) * (2 * k + 1))
    for k in range(12, -1, -1)
)
# pi / 2 in three parts. The first two have 33 bits, so their multiples below 2**20 are exact.
_QUARTER_TURN = (1.57079632673412561417, 6.07710050630396597660e-11, 2.02226624879595063154e-21)
_LARGE_ANGLE = 1e6


@inline
def erfc(x: float) -> float:
    small = 2.0 * scaled_normal_tail(_ROOT_TWO * abs(x)) * exp(-x * x)
    return select(x < 0.0, 2.0 - small, small)


@inline
def erf(x: float) -> float:
    return select(abs(x) < 0.5, x * horner(x * x, _ERF), math.copysign(1.0 - erfc(abs(x)), x))


@inline
def erfinv(x: float) -> float:
    return central_score(x, (1.0 - x) * (1.0 + x)) * (1 / _ROOT_TWO)


@inline
def expit(x: float) -> float:
    small = exp(-abs(x))
    return select(x < 0.0, small, 1.0) / (1.0 + small)


@inline
def tanh(x: float) -> float:
    less = expm1(-2.0 * abs(x))
    return math.copysign(less / (2.0 + less), x)


@inline
def _turned_sine(x: float, quarters: int) -> float:
    """``sin(x + quarters * pi / 2)``."""
    shifted = fma(x, 2 / math.pi, ROUNDER)
    k, (high, middle, low) = ROUNDER - shifted, _QUARTER_TURN
    sine, cosine = sin_cos(fma(k, low, fma(k, middle, fma(k, high, x))))
    quadrant = to_bits(shifted) + quarters
    value = select(quadrant & 1 == 0, sine, cosine)
    return select(quadrant & 2 == 0, value, -value)


@inline
def sin(x: float) -> float:
    return math.sin(x) if abs(x) > _LARGE_ANGLE else _turned_sine(x, 0)


@inline
def cos(x: float) -> float:
    return math.cos(x) if abs(x) > _LARGE_ANGLE else _turned_sine(x, 1)


@intrinsic
def _fused(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """``a * b + c`` rounded once, even where the CPU has no instruction for it."""
    return float64(float64, float64, float64), lambda _, builder, __, args: builder.fma(*args)


@inline
def _long_log(x: float) -> tuple[float, float]:
    """The logarithm of a positive, finite number, as a sum that is good to about 58 bits."""
    tiny = x < 2.0**-1022
    f, k = split_power(select(tiny, x * 2.0**54, x), select(tiny, -54.0, 0.0))
    inverse = 1.0 / (2.0 + f)
    s = f * inverse
    s_rest = _fused(-s, f, f - 2.0 * s) * inverse
    small = fma(s * s, fma(s, horner(s * s, ATANH), 2.0 * s_rest), fma(k, LN2_LOW, 2.0 * s_rest))
    large = k * LN2_HIGH + 2.0 * s
    small += (k * LN2_HIGH - large) + 2.0 * s
    whole = large + small
    return whole, (large - whole) + small


@inline
def power(x: float, y: float) -> float:
    """``x**y``, with the special cases of C."""
    if y == 2.0:  # These two fold away when y is a constant.
        return x * x
    if y == 0.5:
        return select(x == -math.inf, math.inf, math.sqrt(x) + 0.0)
    size = abs(x)
    high, low = _long_log(size)
    high = select(size == 0.0, -math.inf, select(size < math.inf, high, size))
    product = y * high
    rest = select(abs(product) < 1e3, fma(y, low, _fused(y, high, -product)), 0.0)
    value = select(
        (y == 0.0) | ((size == 1.0) & (y == y)) | (x == 1.0), 1.0, exp_of_sum(product, rest)
    )
    whole = np.floor(y) == y
    value = select(whole & (np.floor(0.5 * y) != 0.5 * y), math.copysign(value, x), value)
    return select(whole | (not x < 0.0) | (size == math.inf), value, math.nan)
