"""How a pricer's normals are chosen: independently, or in blocks of quasi-random points.

A block's mean is one unbiased, independent sample of the loss, so a method treats it as it would
treat any other, and only counts its cost.
"""

import dataclasses
from dataclasses import dataclass, field

import numpy as np

from nestcore.random import sobol
from nestpy._sampling.requests import moments
from nestpy._sampling.sampler import Batch, Sampler

LEAST_BLOCK = 4
_LARGEST_BLOCK = 1 << 14
_CHUNK_VALUES = 1 << 18  # Normals made at once: few for the cache, but many so that threads gain.
_BLOCK_VALUES = 1 << 21
_JITTER_POINTS, _MOST_JITTER = 32, 0.75  # Enough to move a jump by a stratum or two.


@dataclass(frozen=True)
class InnerDesign:
    """The default is independent samples.

    Attributes
    ----------
    gains : tuple of float
        The variance of an independent mean over a block's, for blocks of 4, 8, 16, ... points.
    stretch : int
        How far the leading normal is drawn toward its tails; see `sobol.stretch_tails`.
    reflectors : ndarray
        They turn the leading normal onto the direction in which the payoff changes most.
    exact : bool
        The pricer draws no random numbers, so one sample is the loss.
    probed : bool
        The tails of the normals were tried, so noise that did not show is not merely rare.
    """

    gains: tuple[float, ...] = ()
    stretch: int = 0
    reflectors: np.ndarray = field(default_factory=lambda: np.empty((0, 0)))
    exact: bool = False
    probed: bool = False

    @property
    def least_block(self) -> int:
        """A payoff that needs much stretching is hit or missed by a small block, which misleads."""
        doublings = min(self.stretch if self.stretch > 1 else 0, len(self.gains) - 2)
        return LEAST_BLOCK << max(doublings, 0) if self.gains else 1

    @property
    def least_samples(self) -> int:
        """The fewest that show a scenario's noise."""
        return 1 if self.exact else 2 * self.least_block

    def block(self, samples: float, blocks: int) -> int:
        """The largest block of which ``samples`` pay for ``blocks``."""
        if not self.gains:
            return 1
        most = min(samples / blocks, _LARGEST_BLOCK, _BLOCK_VALUES / self.reflectors.shape[1])
        return max(1 << int(most).bit_length() >> 1, self.least_block)

    def gain(self, block: int) -> float:
        if block == 1:
            return 1.0
        further = (place := int(block // LEAST_BLOCK).bit_length()) - len(self.gains)
        if further <= 0:
            return self.gains[place - 1]
        # Past the sizes that were measured, half of the last two steps' growth is assumed to go on.
        growth = (self.gains[-1] / (1.0, 1.0, *self.gains)[-3]) ** (1 / 4)
        return float(self.gains[-1] * min(max(growth, 1), 2) ** further)

    def moments(
        self, sampler: Sampler, batch: Batch, block: int, count: np.ndarray | int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each scenario's mean and sum of squared deviations, over ``count`` blocks."""
        return moments(sampler if block == 1 else _Blocks(sampler, self, block), batch, 0, count)


class _Blocks(Sampler):
    """A sampler whose every sample is the mean of a block of another's."""

    def __init__(self, sampler: Sampler, design: InnerDesign, size: int) -> None:
        self._sampler, self._design, self._size = sampler, design, size
        self.chunk = max(_CHUNK_VALUES // (size * sampler.normals), 1)

    def draw(
        self, batch: Batch, rows: np.ndarray, start: np.ndarray, count: np.ndarray
    ) -> np.ndarray:
        sampler, design, means = self._sampler, self._design, np.empty(count.sum())
        numbers = np.arange(len(means)) + np.repeat(start + count - np.cumsum(count), count)
        streams = np.repeat(batch.streams[rows], count)
        z = sobol.uniform_blocks(batch.key, streams, numbers, sampler.normals, self._size)
        weights = np.repeat(self._stretches(batch.key, streams, numbers), self._size)
        sobol.stretch_tails(z[0], weights)
        sobol.to_normals(z.ravel())
        sobol.reflect(design.reflectors, z)
        supplied = dataclasses.replace(batch, z=z)
        samples = sampler.draw(supplied, rows, start * self._size, count * self._size)
        sobol.weighted_means(samples, weights, means)
        return means

    def _stretches(self, key: int, streams: np.ndarray, numbers: np.ndarray) -> np.ndarray:
        """A stretch of its own for each block, so that the strata do not always fall alike.

        If they did, the number of points between two jumps of a payoff would take only two values.
        Such noise is far from normal, and vanishes in some scenarios, so its bias would not cancel.
        """
        stretch, reach = self._design.stretch, min(_MOST_JITTER, _JITTER_POINTS / self._size)
        jitter = reach * sobol.uniform_blocks(~key, streams, numbers, 1, 1)[0]
        return stretch + (jitter if stretch < sobol.MOST_STRETCH else -jitter)
