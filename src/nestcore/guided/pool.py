"""Score a pool of scenarios by the surrogate, sort them into bins, and keep a few."""

import numpy as np

from nestcore.jit.compile import inline, kernel
from nestcore.vector.vmath import select, to_bits

_BLOCK = 256
_OCTAVE_BITS, _OCTAVES = 6, 16
_SIDE = _OCTAVES << _OCTAVE_BITS
BINS = 2 * _SIDE


@kernel
def score(
    features: np.ndarray,
    columns: np.ndarray,
    scaling: np.ndarray,
    knots: np.ndarray,
    weights: np.ndarray,
    pair_weights: np.ndarray,
    out: np.ndarray,
) -> None:
    """Add the surrogate's terms in ``features[n, :]`` to ``out[n]``.

    Term ``t`` reads ``columns[t]``. ``scaling[t]`` is its centre, its inverse scale, the two limits
    on u, the clipped form of the scaled value, and the slope beyond each. ``weights[t]`` multiplies
    u, u**2 and each (u - knots[t, k])**2 beyond its knot.
    ``pair_weights[t, s]``, for s < t, multiplies two u.
    """
    paired = len(pair_weights)
    clipped = np.empty((paired + 1, _BLOCK))
    for first in range(0, len(out), _BLOCK):
        total = out[first : first + _BLOCK]
        for term in range(len(columns)):
            u = clipped[min(term, paired)]
            source = features[first : first + _BLOCK, columns[term]]
            for i in range(len(total)):
                u[i] = source[i]
            centre, inverse = scaling[term, 0], scaling[term, 1]
            low, high = scaling[term, 2], scaling[term, 3]
            below, above = scaling[term, 4], scaling[term, 5]
            linear, square = weights[term, 0], weights[term, 1]
            for i in range(len(total)):
                x = (u[i] - centre) * inverse
                held = select(x < low, low, select(x > high, high, x))
                u[i] = held
                total[i] += (linear + square * held) * held + (x - held) * select(
                    x < low, below, above
                )
            for k in range(knots.shape[1]):
                knot, weight = knots[term, k], weights[term, 2 + k]
                if weight:
                    for i in range(len(total)):
                        beyond = select(u[i] > knot, u[i] - knot, 0.0)
                        total[i] += weight * beyond * beyond
            for other in range(term if term < paired else 0):
                weight, v = pair_weights[term, other], clipped[other]
                if weight:
                    for i in range(len(total)):
                        total[i] += weight * u[i] * v[i]


@inline
def _bin(distance: float) -> int:
    # The leading bits of a float are a logarithmic scale, at no cost.
    step = (to_bits(abs(distance) + 1.0) - to_bits(1.0)) >> (52 - _OCTAVE_BITS)
    step = min(max(step, 0), _SIDE - 1)
    return _SIDE + step if distance >= 0 else _SIDE - 1 - step


def bin_centres() -> np.ndarray:
    """The distance at the middle of each bin. Bins widen in step with their distance from 0."""
    octave, step = np.divmod(np.arange(_SIDE), 1 << _OCTAVE_BITS)
    side = 2.0**octave * (1 + (step + 0.5) / (1 << _OCTAVE_BITS)) - 1
    return np.concatenate([-side[::-1], side])


@kernel
def find_bins(scores: np.ndarray, origin: float, unit: float, out: np.ndarray) -> None:
    for i in range(len(scores)):
        out[i] = _bin((scores[i] - origin) * (1 / unit))


@kernel
def sift(
    bins: np.ndarray,
    weights: np.ndarray,
    chance: np.ndarray,
    carry: float,
    position: int,
    group_size: int,
    mass: np.ndarray,
    squares: np.ndarray,
    kept: np.ndarray,
) -> tuple[int, float]:
    """Add each weight to ``mass[group, bin]``, and keep a scenario by weight times chance.

    The first scenario is at ``position`` from the start of group 0. The sampling is systematic,
    from a ``carry`` that starts uniform on [0, 1). Returns how many were kept, and the next carry.
    """
    size = first = 0
    while first < len(bins):
        group = (position + first) // group_size
        stop, row = min((group + 1) * group_size - position, len(bins)), mass[group]
        for i in range(first, stop):
            at, weight = np.uint64(bins[np.uint64(i)]), weights[np.uint64(i)]
            row[at] += weight
            squares[at] += weight * weight
            carry += min(weight * chance[at], 1.0)
            if carry >= 1.0:
                carry -= 1.0
                kept[size] = i
                size += 1
        first = stop
    return size, carry
