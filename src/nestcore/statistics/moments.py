"""Streaming means and variances: Welford's update a block at a time, merged by Chan's formula."""

import numpy as np

from nestcore.jit.compile import inline, kernel, summing_kernel

_SHORT = 16  # Below this, a vector loop is all preamble.


@inline
def merge(
    count: float, mean: float, squares: float, more: float, more_mean: float, more_squares: float
) -> tuple[float, float]:
    """The mean, and sum of squared deviations, of two samples together (Chan et al., 1983)."""
    if count == 0:
        return more_mean, more_squares
    gap, share = more_mean - mean, more / (count + more)
    return mean + gap * share, squares + more_squares + gap * gap * count * share


@inline
def _difference(a: float, b: float) -> float:
    return a - b  # Compiled apart from the sums, so that it is never reordered into them.


@summing_kernel
def _shifted_sums(samples: np.ndarray, first: int, length: int) -> tuple[float, float]:
    shift, total, squares = samples[first], 0.0, 0.0
    for j in range(length):
        gap = _difference(samples[np.uint64(first + j)], shift)
        total += gap
        squares += gap * gap
    return total, squares


@inline
def block_moments(samples: np.ndarray, first: int, length: int) -> tuple[float, float]:
    """Mean and sum of squared deviations of ``samples[first : first + length]``.

    Sums are taken about the first sample, so a large offset costs nothing and a constant is exact.
    """
    shift, total, squares = samples[np.uint64(first)], 0.0, 0.0
    if length < _SHORT:
        for j in range(1, _SHORT):
            if j >= length:
                break
            gap = samples[np.uint64(first + j)] - shift
            total += gap
            squares += gap * gap
    else:
        total, squares = _shifted_sums(samples, first, length)
    offset = total / length
    return shift + offset, max(squares - total * offset, 0.0)


@kernel
def accumulate(
    samples: np.ndarray,
    lengths: np.ndarray,
    group: int,
    done: int,
    mean: np.ndarray,
    squares: np.ndarray,
) -> tuple[int, int]:
    """Fold a stretch of consecutive groups' samples into their moments.

    The stretch begins ``done`` samples into ``group``. Returns where the next one begins.
    """
    read = 0
    while read < len(samples):
        at = np.uint64(group)
        take = min(lengths[at] - done, len(samples) - read)
        if take > 0:
            more_mean, more_squares = block_moments(samples, read, take)
            mean[at], squares[at] = merge(
                done, mean[at], squares[at], take, more_mean, more_squares
            )
        read, done = read + take, done + take
        if done == lengths[at]:
            group, done = group + 1, 0
    return group, done


@kernel
def merge_groups(
    lengths: np.ndarray,
    group_mean: np.ndarray,
    group_squares: np.ndarray,
    mean: np.ndarray,
    squares: np.ndarray,
) -> None:
    """Merge each row of ``(scenarios, groups)`` moments, the groups being of these lengths."""
    for row in range(len(mean)):
        count, centre, spread = 0, 0.0, 0.0
        for group in range(len(lengths)):
            if lengths[group]:
                centre, spread = merge(
                    count,
                    centre,
                    spread,
                    lengths[group],
                    group_mean[row, group],
                    group_squares[row, group],
                )
                count += lengths[group]
        mean[row], squares[row] = centre, spread
