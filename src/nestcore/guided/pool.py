"""Score a pool of scenarios by the surrogate, sort them into bins, and keep a few."""

import numpy as np

from nestcore.jit.compile import inline, kernel
from nestcore.vector.vmath import select, to_bits

_BLOCK = 256
_OCTAVE_BITS, _OCTAVES = 5, 16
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

    Term ``t`` reads ``columns[t]``. ``scaling[t]`` is its centre, inverse scale and the two limits
    on u, the clipped form of the scaled value x. ``weights[t]`` multiplies x, u**2 and each
    (u - knots[t, k])**2 beyond its knot. ``pair_weights[t, s]``, for s < t, multiplies two u.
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
            linear, square = weights[term, 0], weights[term, 1]
            for i in range(len(total)):
                x = (u[i] - centre) * inverse
                held = select(x < low, low, select(x > high, high, x))
                u[i] = held
                total[i] += linear * x + square * held * held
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
def sift(
    distance: np.ndarray,
    chance: np.ndarray,
    carry: float,
    counts: np.ndarray,
    kept: np.ndarray,
    kept_bins: np.ndarray,
) -> tuple[int, float]:
    """Count each scenario in its bin, and keep it with that bin's chance.

    The sampling is systematic, from a ``carry`` that starts uniform on [0, 1). Returns how many
    were kept, and the carry for the next call.
    """
    size = 0
    for i in range(len(distance)):
        at = np.uint64(_bin(distance[i]))
        counts[at] += 1
        carry += chance[at]
        if carry >= 1.0:
            carry -= 1.0
            kept[size], kept_bins[size] = i, at
            size += 1
    return size, carry
