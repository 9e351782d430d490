"""Randomised quasi-Monte Carlo normals: Sobol points under a fresh digital shift for each block.

Every point of a shifted block is uniform, so a block's mean is unbiased. Blocks are independent,
so their spread gives an honest error. Arrays are ``[dimension, point]``.
"""

import functools
import math

import numpy as np

from nestcore.jit.compile import inline, kernel, wide_kernel
from nestcore.random.streams import philox, uniform
from nestcore.vector.normal import ndtri
from nestcore.vector.vmath import exp, horner, select, sin_cos

_BITS = 52
_LEAST_TAIL = 1e-15  # A normal score of 7.9, which plain sampling can reach too.

# Each dimension after the first: its polynomial, then its first direction numbers (Joe and Kuo,
# "Constructing Sobol sequences with better two-dimensional projections", 2008).
_DIRECTIONS = (
    (3, 1), (7, 1, 3), (11, 1, 3, 1), (13, 1, 1, 1), (19, 1, 1, 3, 3), (25, 1, 3, 5, 13),
    (37, 1, 1, 5, 5, 17), (41, 1, 1, 5, 5, 5), (47, 1, 1, 7, 11, 19), (55, 1, 1, 5, 1, 1),
    (59, 1, 1, 1, 3, 11), (61, 1, 3, 5, 5, 31), (67, 1, 3, 3, 9, 7, 49), (91, 1, 1, 1, 15, 21, 21),
    (97, 1, 3, 1, 13, 27, 49), (103, 1, 1, 1, 15, 7, 5), (109, 1, 3, 1, 15, 13, 25),
    (115, 1, 1, 5, 5, 19, 61), (131, 1, 3, 7, 11, 23, 15, 103), (137, 1, 3, 7, 13, 13, 15, 69),
    (143, 1, 1, 3, 13, 7, 35, 63), (145, 1, 3, 5, 9, 1, 25, 53), (157, 1, 3, 1, 13, 9, 35, 107),
    (167, 1, 3, 1, 5, 27, 61, 31), (171, 1, 1, 5, 11, 19, 41, 61), (185, 1, 3, 5, 3, 3, 13, 69),
    (191, 1, 1, 7, 13, 1, 19, 1), (193, 1, 3, 7, 5, 13, 19, 59), (203, 1, 1, 3, 9, 25, 29, 41),
    (211, 1, 3, 5, 13, 23, 1, 55), (213, 1, 3, 7, 3, 13, 59, 17),
)  # fmt: skip

MOST_STRETCH = 3


@functools.lru_cache(maxsize=16)
def sobol_points(dimensions: int, size: int) -> np.ndarray:
    """The first ``size`` points, a power of two, as integers of 52 bits.

    Dimensions past the table of direction numbers form a Latin hypercube.
    """
    digits = size.bit_length() - 1
    points = np.zeros((dimensions, size), np.int64)
    for row, (polynomial, *numbers) in zip(points, ((1,), *_DIRECTIONS), strict=False):
        degree, numbers = len(numbers), numbers or [1] * digits
        for k in range(len(numbers), digits):
            numbers.append(numbers[k - degree])
            for lag in range(1, degree + 1):
                numbers[k] ^= (polynomial >> (degree - lag) & 1) * (numbers[k - lag] << lag)
        for k in range(digits):
            row[1 << k : 2 << k] = row[: 1 << k] ^ (numbers[k] << (_BITS - 1 - k))
    rest = points[len(_DIRECTIONS) + 1 :]
    rest[:] = np.random.default_rng(0).permuted(rest + points[0], axis=1)
    return points


@kernel
def shift_points(
    key: int, streams: np.ndarray, counters: np.ndarray, points: np.ndarray, out: np.ndarray
) -> None:
    """Uniforms, a block of ``points`` for each stream and counter, end to end."""
    size = points.shape[1]
    for dimension in range(len(points)):
        source = points[dimension]
        for block in range(len(streams)):
            shift = philox(key, streams[block], counters[block] + (dimension << 44))[0]
            target = out[dimension, block * size :]
            for j in range(size):
                target[j] = uniform(source[j] ^ shift)


@inline
def _within_one(x: float) -> float:
    return select(x < 0.0, 0.0, select(x > 1.0, 1.0, x))


@wide_kernel
def stretch_tails(u: np.ndarray, weights: np.ndarray) -> None:
    """Move uniforms toward 0 and 1, with the weights that undo it (Sidi's transformation, 1993).

    ``weights`` comes in holding each point's power. The weight is a multiple of
    ``sin(pi u) ** (2 * power)``, or a mixture of the two nearest whole powers'. Over four or more
    evenly spaced points its mean is exactly 1. It makes the integrand periodic, which they suit.
    """
    for j in range(len(u)):
        power = weights[j]
        one, two, three = _within_one(power), _within_one(power - 1.0), _within_one(power - 2.0)
        series = three * (8 / 15 / math.pi), two * (2 / 3 / math.pi), one * (1 / math.pi)
        weight = three * (16 / 5), (two - three) * (8 / 3), (one - two) * 2.0, 1.0 - one
        near = select(u[j] < 0.5, u[j], 1.0 - u[j])
        sine, cosine = sin_cos((near - 0.25) * math.pi)
        square = 0.5 * (cosine + sine) * (cosine + sine)
        moved = near - 0.5 * (cosine + sine) * (cosine - sine) * horner(square, series)
        moved = select(moved > _LEAST_TAIL, moved, _LEAST_TAIL)
        weights[j], u[j] = horner(square, weight), select(u[j] < 0.5, moved, 1.0 - moved)


@wide_kernel
def to_normals(u: np.ndarray) -> None:
    """Turn a flat array of uniforms into normals."""
    for j in range(len(u)):
        u[j] = ndtri(u[j])


def reflect(reflectors: np.ndarray, z: np.ndarray) -> None:
    """Reflect every point in each of these unit vectors, the last first."""
    if len(reflectors):  # A run that has none is spared the compiling.
        _reflect(reflectors, z)


@kernel
def _reflect(reflectors: np.ndarray, z: np.ndarray) -> None:
    for first in range(0, z.shape[1], 256):
        along = np.empty(min(256, z.shape[1] - first))
        for k in range(len(reflectors) - 1, -1, -1):
            for j in range(len(along)):
                along[j] = 0.0
            for dimension in range(len(z)):
                row, part = z[dimension, first:], 2.0 * reflectors[k, dimension]
                for j in range(len(along)):
                    along[j] += part * row[j]
            for dimension in range(len(z)):
                row, part = z[dimension, first:], reflectors[k, dimension]
                for j in range(len(along)):
                    row[j] -= part * along[j]


def reflectors_onto(directions: np.ndarray) -> np.ndarray:
    """Reflectors that turn the first axes onto ``directions[k, :]``, made orthogonal in turn."""
    reflectors = np.zeros_like(directions, order="C")
    for k, direction in enumerate(directions):
        for earlier in reflectors[:k]:
            direction = direction - 2 * (earlier @ direction) * earlier
        reflectors[k, k:] = direction[k:]
        reflectors[k, k] += math.copysign(np.linalg.norm(direction[k:]) or 1.0, direction[k])
        reflectors[k] /= np.linalg.norm(reflectors[k])
    return reflectors


@kernel
def weighted_means(samples: np.ndarray, weights: np.ndarray, out: np.ndarray) -> None:
    """Each block's mean, for weights that average 1. A constant is kept exactly."""
    size = len(samples) // len(out)
    for block in range(len(out)):
        values, parts = samples[block * size :], weights[block * size :]
        origin = values[0] if parts[0] > parts[1] else values[1]  # Not a point far in a tail.
        even = odd = 0.0
        for j in range(0, size, 2):
            even += parts[j] * (values[j] - origin)
            odd += parts[j + 1] * (values[j + 1] - origin)
        out[block] = origin + (even + odd) / size


@wide_kernel
def tilt_normals(
    shift: np.ndarray, scale: np.ndarray, tilted: np.ndarray, z: np.ndarray, ratio: np.ndarray
) -> None:
    """Scale and shift the points where ``tilted`` is 1.

    ``ratio`` gets, at every point, the density of the tilted law over that of the standard one.
    """
    for j in range(len(ratio)):
        ratio[j] = 0.0
    for dimension in range(len(z)):
        row, centre, spread = z[dimension], shift[dimension], scale[dimension]
        if centre != 0.0 or spread != 1.0:
            widening = math.log(spread)
            for j in range(len(row)):
                row[j] += tilted[j] * (centre + (spread - 1.0) * row[j])
                score = (row[j] - centre) * (1.0 / spread)
                ratio[j] += 0.5 * (row[j] * row[j] - score * score) - widening
    for j in range(len(ratio)):
        ratio[j] = exp(select(ratio[j] < 600.0, ratio[j], 600.0))


def uniform_blocks(
    key: int, streams: np.ndarray, counters: np.ndarray, dimensions: int, size: int
) -> np.ndarray:
    """`shift_points` of blocks of ``size`` Sobol points, in a new array."""
    out = np.empty((dimensions, len(streams) * size))
    shift_points(key, streams, counters, sobol_points(dimensions, size), out)
    return out
