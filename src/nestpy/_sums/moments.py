"""Means of non-negative values, with their errors, pooled over blocks."""

import itertools
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from nestcore.sums import reductions
from nestpy._sums.variates import Array

# What the kernels' rounding leaves uncertain, relative to the mean, however small the variance.
_ROUNDING = 1e-14


class Moments(NamedTuple):
    """Each array has one entry for each quantity. Central moments are in units of the mean."""

    size: int
    mean: Array
    second: Array
    third: Array

    @classmethod
    def of(cls, quantities: Iterable[Array]) -> "Moments":
        """One quantity is held at a time, so that a grid needs the memory of one point."""
        rows = [(values.size, *reductions.moments(values)) for values in quantities]
        return cls(rows[0][0], *np.array(rows).T[1:])

    @classmethod
    def pool(cls, pieces: Iterable["Moments"]) -> "Moments":
        """A few pieces are held at a time, so that memory does not grow with the budget."""
        stream = iter(pieces)
        pooled = next(stream)
        while more := list(itertools.islice(stream, 64)):
            pooled = cls._merge([pooled, *more])
        return pooled

    @classmethod
    def _merge(cls, pieces: list["Moments"]) -> "Moments":
        size = sum(piece.size for piece in pieces)
        share = np.array([piece.size / size for piece in pieces])[:, None]
        means, second, third = np.array([piece[1:] for piece in pieces]).swapaxes(0, 1)
        with np.errstate(invalid="ignore"):
            mean = (share * means).sum(axis=0)
            unit = np.where(mean > 0, mean, 1.0)
            ratio, shift = means / unit, (means - mean) / unit
            second, third = second * ratio**2, third * ratio**3
            third = (share * (third + 3 * second * shift + shift**3)).sum(axis=0)
            return cls(size, mean, (share * (second + shift**2)).sum(axis=0), third)

    @classmethod
    def from_raw(
        cls, size: int, first: float, second: float, third: float, unit: float
    ) -> "Moments":
        """From the mean, mean square and mean cube of one quantity, measured in that unit."""
        if first == 0:
            return cls(size, *np.zeros((3, 1)))
        second, third = second / first**2, third / first**3
        return cls(size, *np.array([[first * unit], [second - 1], [third - 3 * second + 2]]))

    def only(self, k: int) -> "Moments":
        return Moments(self.size, self.mean[[k]], self.second[[k]], self.third[[k]])

    @property
    def relative_error(self) -> Array:
        return np.maximum(np.sqrt(self.second / (self.size - 1)), _ROUNDING)

    @property
    def standard_error(self) -> Array:
        return self.mean * self.relative_error

    @property
    def skewness(self) -> Array:
        """That of the mean: ``1 / sqrt(k)`` when it rests on k equal values."""
        return self.third / (self.size**2 * self.relative_error**3)
