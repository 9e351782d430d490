"""The stream of scenarios that get a bin from the surrogate, and mostly nothing more."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from nestcore.guided.pool import BINS, bin_centres, sift
from nestpy._nested.guided.surrogate import Surrogate, features_of
from nestpy._sampling.sampler import Batch, Sampler
from nestpy._sampling.scenarios import ScenarioStream

_CENTRES = bin_centres()


def batches(sampler: Sampler, source: ScenarioStream, first: int, stop: int) -> Iterator[Batch]:
    """Scenarios ``first`` to ``stop``, a page at a time.

    Given scenarios may be sorted, so they are taken in strides: any stretch then resembles the set.
    """
    if sampler.source.size is None:
        for begin, end in sampler.source.pages(source, first, stop):
            yield sampler.scenarios(source, max(begin, first), min(end, stop))
        return
    size = sampler.source.size
    stride = round(size * (math.sqrt(5) - 1) / 2)
    while math.gcd(stride, size) > 1:
        stride += 1
    for begin in range(first, stop, sampler.task_rows):
        sampler.stop_if_abandoned()
        steps = np.arange(min(sampler.task_rows, stop - begin))
        ids = ((source.key + begin * stride) % size + steps * stride) % size
        yield Batch(sampler.source.take(source, ids), ids, source.key)


@dataclass(frozen=True)
class Bins:
    """Bins of the surrogate's value, finest at ``origin`` and there about ``unit / 32`` wide."""

    surrogate: Surrogate
    origin: float
    unit: float

    @property
    def values(self) -> np.ndarray:
        return self.origin + self.unit * _CENTRES

    def of(self, scores: np.ndarray) -> np.ndarray:
        return self._sift(scores.copy(), np.ones(BINS), 0.0, np.zeros(BINS, np.int64))[1]

    def keep(
        self,
        sampler: Sampler,
        span: tuple[ScenarioStream, int, int],
        chance: np.ndarray,
        carry: float,
    ) -> tuple[np.ndarray, Batch, np.ndarray]:
        """The count in each bin, the scenarios kept with their bin's chance, and their bins."""
        counts, parts = np.zeros(BINS, np.int64), []
        for batch in batches(sampler, *span):
            scores = self.surrogate(features_of(sampler, batch.values))
            rows, bins, carry = self._sift(scores, chance, carry, counts)
            parts.append((batch.values[rows], batch.ids[rows], bins.copy()))
        values, ids, bins = (np.concatenate(column) for column in zip(*parts, strict=True))
        return counts, Batch(values, ids, span[0].key), bins

    def _sift(
        self, scores: np.ndarray, chance: np.ndarray, carry: float, counts: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, float]:
        scores -= self.origin
        scores *= 1 / self.unit
        rows, bins = np.empty((2, len(scores)), np.int64)
        size, carry = sift(scores, chance, carry, counts, rows, bins)
        return rows[:size], bins[:size], carry


def count_bins(
    sampler: Sampler, bins: Bins, source: ScenarioStream, first: int, stop: int
) -> np.ndarray:
    return bins.keep(sampler, (source, first, stop), np.zeros(BINS), 0.0)[0]
