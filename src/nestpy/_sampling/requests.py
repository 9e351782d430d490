"""Requests of any size, cut into chunks for a sampler and reduced to moments."""

from collections.abc import Iterator

import numpy as np

from nestcore.statistics.moments import accumulate, merge_groups
from nestpy._sampling.sampler import Batch, Sampler


def chunks(
    sampler: Sampler, batch: Batch, start: np.ndarray | int, count: np.ndarray | int
) -> Iterator[np.ndarray]:
    """Samples ``start`` to ``start + count`` of every scenario, end to end, a chunk at a time."""
    rows = np.arange(len(batch))
    start, count = (np.full(len(batch), values, np.int64) for values in (start, count))
    ends = np.cumsum(count)
    total = int(ends[-1]) if len(ends) else 0
    for begin in range(0, total, sampler.chunk):
        end = min(begin + sampler.chunk, total)
        first, last = ends.searchsorted((begin + 1, end))
        part = slice(first, last + 1)
        part_start, part_count = start[part].copy(), count[part].copy()
        skipped = begin - (ends[first] - count[first])
        part_start[0] += skipped
        part_count[0] -= skipped
        part_count[-1] -= ends[last] - end
        yield sampler.draw(batch, rows[part], part_start, part_count)


def moments(
    sampler: Sampler, batch: Batch, start: np.ndarray | int, count: np.ndarray | int
) -> tuple[np.ndarray, np.ndarray]:
    """Each scenario's mean and sum of squared deviations over those samples; zeros for none."""
    return _reduce(chunks(sampler, batch, start, count), np.full(len(batch), count, np.int64))


def section_lengths(inner: int, sections: int) -> np.ndarray:
    """``inner`` samples cut into sections that differ by one at most, the shorter first."""
    return (inner + np.arange(sections)) // sections


def section_moments(
    sampler: Sampler, batch: Batch, inner: int, sections: int
) -> tuple[np.ndarray, np.ndarray]:
    """`moments` of each section of the first ``inner`` samples, as ``[scenario, section]``."""
    lengths = np.tile(section_lengths(inner, sections), len(batch))
    mean, squares = _reduce(chunks(sampler, batch, 0, inner), lengths)
    return mean.reshape(-1, sections), squares.reshape(-1, sections)


def merge_sections(
    mean: np.ndarray, squares: np.ndarray, inner: int
) -> tuple[np.ndarray, np.ndarray]:
    """Whole-scenario moments from `section_moments`."""
    whole = np.empty(len(mean)), np.empty(len(mean))
    merge_groups(section_lengths(inner, mean.shape[1]), mean, squares, *whole)
    return whole


def _reduce(samples: Iterator[np.ndarray], lengths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    mean, squares = np.zeros(len(lengths)), np.zeros(len(lengths))
    group = done = 0
    for chunk in samples:
        group, done = accumulate(chunk, lengths, group, done, mean, squares)
    return mean, squares
