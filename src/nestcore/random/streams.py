"""Counter-based random numbers: each is a pure function of a key and a position.

The generator is Philox4x32-7, the fewest rounds that pass BigCrush in Salmon, Moraes, Dror and Shaw
(2011). A position is two 64-bit words: ``stream``, usually the scenario, and ``counter``. Keys and
positions are int64.
"""

import math

from nestcore.jit.compile import inline
from nestcore.vector.vmath import (
    MANTISSA,
    from_bits,
    log_scaled,
    select,
    shift_down,
    sin_cos,
    to_bits,
)

_ROUNDS = 7
_LOW = 0xFFFFFFFF
_ONE_BITS = 0x3FF << 52
_SIGN = -(1 << 63)


@inline
def _high(word: int) -> int:
    return shift_down(word, 32)


@inline
def philox(key: int, stream: int, counter: int) -> tuple[int, int]:
    """128 random bits as two int64. Philox's 32-bit words are in little-endian order."""
    c0, c1, c2, c3 = counter, _high(counter), stream, _high(stream)
    k0, k1 = key, _high(key)
    # Only the low half of each variable counts; the rest is masked where it would matter.
    for done in range(_ROUNDS):
        first, second = (c0 & _LOW) * 0xD2511F53, (c2 & _LOW) * 0xCD9E8D57
        n0, n1 = k0 + 0x9E3779B9, k1 + 0xBB67AE85
        if done % 2 == 0:  # One operation mixes in the keys of this round and the next.
            ahead = _LOW if done + 1 < _ROUNDS else 0
            first, second = first ^ (k1 << 32 | n1 & ahead), second ^ (k0 << 32 | n0 & ahead)
        c0, c1, c2, c3, k0, k1 = _high(second) ^ c1, second, _high(first) ^ c3, first, n0, n1
    return (c0 & _LOW) | (c1 << 32), (c2 & _LOW) | (c3 << 32)


@inline
def uniform(bits: int) -> float:
    """One of the 2**52 midpoints in (0, 1), from the low 52 bits."""
    return from_bits((bits & MANTISSA) | _ONE_BITS) - (1.0 - 2.0**-53)


@inline
def uniform_pair(key: int, stream: int, counter: int) -> tuple[float, float]:
    """Two independent uniforms, never 0 or 1."""
    first, second = philox(key, stream, counter)
    return uniform(first), uniform(second)


@inline
def box_muller(first: int, second: int) -> tuple[float, float]:
    """Two independent standard normals from two random int64. They reach 8.57."""
    return on_circle(squared_radius(first), first, second)


@inline
def squared_radius(first: int) -> float:
    """The first half of `box_muller`. In loops of their own, the halves overlap better."""
    return -2.0 * log_scaled(uniform(first), 0.0)


@inline
def on_circle(square: float, first: int, second: int) -> tuple[float, float]:
    radius = math.sqrt(square)
    sine, cosine = sin_cos((uniform(second) - 0.5) * (math.pi / 2))
    # Two spare bits carry the quarter circle to the other three: one reflects, one swaps.
    cosine = from_bits(to_bits(cosine) ^ (first & _SIGN))
    swap = second < 0
    return radius * select(swap, sine, cosine), radius * select(swap, cosine, sine)
