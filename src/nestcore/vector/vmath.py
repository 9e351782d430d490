"""Branch-free exp, log, sine and cosine, which LLVM vectorises where it cannot vectorise libm."""

import functools
import math
from typing import Any

from llvmlite import ir
from numba import float64, int64, uint64
from numba.extending import intrinsic

from nestcore.jit.compile import inline

LN2_HIGH = 6.93147180369123816490e-01  # 32 significant bits, so multiples of it are exact.
LN2_LOW = 1.90821492927058770002e-10
_LOG2_E = 1 / math.log(2)
ROUNDER = 1.5 * 2.0**52  # Adding it rounds to an integer and leaves that in the low bits.
_ROUNDER_BITS = 0x4338 << 48
_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD
_BIAS = 1023
_LONG_POLYNOMIAL = 7  # From here on, odd and even powers are summed side by side.
MANTISSA = (1 << 52) - 1
_SMALLEST_NORMAL = 2.0**-1022

# Taylor series, highest power first, shortened by Chebyshev economisation on the reduced ranges.
_EXP = (
    2.510516133011793e-08, 2.7620086444314007e-07, 2.7557255490655828e-06,
    2.4801521299825273e-05, 0.00019841269874766522, 0.0013888888917211503,
    0.008333333333326148, 0.04166666666662413, 0.1666666666666667,
    0.5000000000000001,
)  # fmt: skip
_EXPM1 = tuple(1 / math.factorial(k) for k in range(14, 1, -1))
ATANH = (
    0.14617215387903906, 0.15331654847213036, 0.1818289130604684,
    0.2222221110197793, 0.28571428626198575, 0.39999999999898955,
    0.666666666666667,
)  # fmt: skip
_SIN = (
    1.5918126308255536e-10, -2.50511318079383e-08, 2.7557316102419175e-06,
    -0.00019841269836758446, 0.008333333333330948, -0.16666666666666663,
)  # fmt: skip
_COS = (
    -1.136799532288456e-11, 2.087588668201465e-09, -2.7557315566011727e-07,
    2.4801587293692622e-05, -0.0013888888888880775, 0.04166666666666663,
    -0.5,
)  # fmt: skip


@intrinsic
def to_bits(typing: Any, x: Any) -> Any:
    """The bits of a float64, as an int64."""
    return int64(float64), lambda _, builder, __, args: builder.bitcast(args[0], ir.IntType(64))


@intrinsic
def from_bits(typing: Any, bits: Any) -> Any:
    """The float64 with these bits."""
    return float64(int64), lambda _, builder, __, args: builder.bitcast(args[0], ir.DoubleType())


def _multiply_add(builder: Any, *operands: Any) -> Any:
    double = ir.DoubleType()
    signature = ir.FunctionType(double, [double] * 3)
    fused = builder.module.declare_intrinsic("llvm.fmuladd", [double], signature)
    return builder.call(fused, operands)


@intrinsic
def fma(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """``a * b + c``, in one instruction where the CPU has it."""
    signature = float64(float64, float64, float64)
    return signature, lambda _, builder, __, args: _multiply_add(builder, *args)


@intrinsic
def select(typing: Any, condition: Any, yes: Any, no: Any) -> Any:
    """``yes if condition else no`` for floats, without a branch."""
    return float64(condition, float64, float64), lambda _, builder, __, args: builder.select(*args)


@intrinsic
def horner(typing: Any, x: Any, coefficients: Any) -> Any:
    """A polynomial from a tuple of floats, highest power first, with no loop left to unroll."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        def chain(x: Any, terms: list[Any]) -> Any:
            return functools.reduce(lambda total, c: _multiply_add(builder, total, x, c), terms)

        x, terms = args[0], [builder.extract_value(args[1], k) for k in range(len(coefficients))]
        if len(terms) < _LONG_POLYNOMIAL:
            return chain(x, terms)
        square = builder.fmul(x, x)
        odd, even = (chain(square, terms[::-1][first::2][::-1]) for first in (1, 0))
        return _multiply_add(builder, odd, x, even)

    return float64(float64, coefficients), generate


@inline
def shift_down(bits: int, places: int) -> int:
    """``>>`` that fills with zeros. AVX2 has no vector form of the signed one."""
    return int64(uint64(bits) >> uint64(places))


@inline
def exp(x: float) -> float:
    """``e**x`` to about one unit in the last place, with libm's results at the limits."""
    return exp_of_sum(x, -0.0)  # Adding this zero, unlike the other, compiles to nothing.


@inline
def exp_of_sum(x: float, rest: float) -> float:
    """``e**(x + rest)``, where ``rest`` is too small to be added to ``x``."""
    x = select(x > 710.0, 710.0, select(x < -746.0, -746.0, x))
    shifted = fma(x, _LOG2_E, ROUNDER)
    k = shifted - ROUNDER
    r = fma(k, -LN2_LOW, fma(k, -LN2_HIGH, x)) + rest
    series = 1.0 + fma(r * r, horner(r, _EXP), r)
    # Two factors, so that overflow and subnormal results come out of the arithmetic itself.
    biased = to_bits(shifted) - _ROUNDER_BITS + 2 * _BIAS
    half = shift_down(biased, 1)
    return series * from_bits(half << 52) * from_bits((biased - half) << 52)


@inline
def split_power(x: float, power: float) -> tuple[float, float]:
    """``f`` and ``k`` such that ``x * 2**power = (1 + f) * 2**k``, with ``f`` nearest to zero."""
    moved = to_bits(x) + ((_BIAS << 52) - _SQRT_HALF_BITS)  # The exponent now steps at sqrt(1/2).
    f = from_bits((moved & MANTISSA) + _SQRT_HALF_BITS) - 1.0
    return f, from_bits(shift_down(moved, 52) | _ROUNDER_BITS) - (ROUNDER + _BIAS - power)


@inline
def log_scaled(x: float, power: float) -> float:
    """``log(x * 2**power)`` for a positive, finite ``x`` that is not subnormal."""
    f, k = split_power(x, power)
    s = f / (2.0 + f)
    correction = s * fma(-s * s, horner(s * s, ATANH), f)  # log(1 + f) = f - correction
    return fma(k, LN2_HIGH, f - fma(k, -LN2_LOW, correction))


@inline
def log(x: float) -> float:
    """The natural logarithm to about one unit in the last place, with NumPy's special cases."""
    tiny = x < _SMALLEST_NORMAL
    value = log_scaled(select(tiny, x * 2.0**54, x), select(tiny, -54.0, 0.0))
    value = select(x < math.inf, value, x)
    return select(x > 0.0, value, select(x == 0.0, -math.inf, math.nan))


@inline
def expm1(x: float) -> float:
    """``e**x - 1``."""
    return select(abs(x) < 0.35, fma(x * x, horner(x, _EXPM1), x), exp(x) - 1.0)


@inline
def log1p(x: float) -> float:
    """``log(1 + x)``."""
    rounded = 1.0 + x
    return log(rounded) + select((x > -1.0) & (x < 1e16), (x - (rounded - 1.0)) / rounded, 0.0)


@inline
def sin_cos(angle: float) -> tuple[float, float]:
    """Sine and cosine of an angle between -pi/4 and pi/4."""
    square = angle * angle
    return fma(angle * square, horner(square, _SIN), angle), fma(square, horner(square, _COS), 1.0)
