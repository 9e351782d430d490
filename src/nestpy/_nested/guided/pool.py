"""The stream of scenarios that get a bin from the surrogate, and mostly nothing more."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nestcore.guided.pool import BINS, bin_centres, find_bins, sift
from nestpy._engine.run import Run
from nestpy._engine.seeds import generator
from nestpy._nested.guided import tuning
from nestpy._nested.guided.surrogate import Surrogate, features_of
from nestpy._nested.guided.tilt import ROUND, Tilt
from nestpy._sampling.sampler import Sampler
from nestpy._sampling.scenarios import ScenarioStream

_CENTRES = bin_centres()


@dataclass(frozen=True)
class Bins:
    """Bins of the surrogate's value, finest within ``unit`` of ``origin``."""

    surrogate: Surrogate
    origin: float
    unit: float

    @property
    def values(self) -> np.ndarray:
        return self.origin + self.unit * _CENTRES

    def of(self, scores: np.ndarray) -> np.ndarray:
        bins = np.empty(len(scores), np.int64)
        find_bins(scores, self.origin, self.unit, bins)
        return bins


@dataclass(frozen=True)
class Pool:
    """``groups`` independent runs of ``group_size`` scenarios, whose weights average 1.

    With a tilt, they come in Sobol blocks of ``block``. A given set is a single group.
    """

    key: int
    groups: int
    group_size: int
    tilt: Tilt | None = None
    block: int = 1

    @classmethod
    def of(cls, run: Run, most: int, tilt: Tilt | None) -> "Pool":
        """The whole of a given set, or nearly ``most`` new scenarios."""
        source, groups = run.sampler.source, tuning.GROUPS
        if not source.endless:
            return cls(run.key(), 1, source.size)
        if tilt is None:
            return cls(run.key(), groups, max(most // groups, 1))
        block = min(most // (ROUND * groups), source.page_rows, tuning.LARGEST_POOL_BLOCK)
        block = max(1 << block.bit_length() >> 1, 1)
        rounds = max(most // (ROUND * block), 2)
        each = max(rounds // groups, 1)
        return cls(run.key(), rounds // each, each * ROUND * block, tilt, block)

    @property
    def size(self) -> int:
        return self.groups * self.group_size

    def spans(self, run: Run) -> Iterator[tuple[int, int]]:
        """A task's stretches: whole pages, so that none is made twice."""
        page, least = run.sampler.source.page_rows, run.sampler.task_samples[0]
        rows = max(least / run.sampler.scenario_cost, self.size / tuning.GROUPS * 4)
        step = page * min(math.ceil(rows / page), 64)
        return ((first, min(first + step, self.size)) for first in range(0, self.size, step))

    def pages(
        self, sampler: Sampler, first: int, stop: int
    ) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
        """The first number, the scenarios and the weights of each page of a stretch."""
        source = sampler.source
        for begin in range(first, stop, source.page_rows):
            sampler.stop_if_abandoned()
            end = min(begin + source.page_rows, stop)
            if self.tilt is not None:
                z, weights = self.tilt.draw(self.key, begin, end, self.block)
                yield begin, source.from_normals(z), weights
                continue
            values = source.between(ScenarioStream(self.key, self.size), begin, end)
            given = source.weights
            yield (
                begin,
                values,
                np.ones(end - begin) if given is None else given[begin:end] * self.size,
            )


class Kept(NamedTuple):
    """The scenarios of a pool that are to get inner samples."""

    values: np.ndarray
    ids: np.ndarray
    weights: np.ndarray
    bins: np.ndarray


class Census(NamedTuple):
    """A pool's weight in each group and bin, and the sum of the squared weights in each bin."""

    size: int
    mass: np.ndarray
    squares: np.ndarray

    @property
    def shares(self) -> np.ndarray:
        return self.mass.sum(axis=0) / self.size

    @property
    def mean_weights(self) -> np.ndarray:
        """In each bin, under the scenarios' own law. It is the largest where none was seen."""
        total = self.mass.sum(axis=0)
        found = np.divide(self.squares, total, np.zeros(BINS), where=total > 0)
        return np.where(total > 0, found, found.max())


def sort_pool(run: Run, pool: Pool, bins: Bins, chance: np.ndarray) -> tuple[Census, Kept]:
    """Score the pool, keeping each scenario with its bin's ``chance`` times its weight."""
    mass, squares, parts = np.zeros((pool.groups, BINS)), np.zeros(BINS), []
    jobs = ((pool, bins, chance, *span) for span in pool.spans(run))
    for group, more, more_squares, kept in run.map(_sort_span, jobs):
        mass[group : group + len(more)] += more
        squares += more_squares
        parts += kept
    # Weights average 1 only in expectation. The rest goes mid-way, where it is in no tail.
    middle = np.cumsum(mass.sum(axis=0)).searchsorted(mass.sum() / 2)
    mass[:, middle] += pool.group_size - mass.sum(axis=1)
    return Census(pool.size, mass, squares), Kept(*map(np.concatenate, zip(*parts, strict=True)))


def _sort_span(
    sampler: Sampler, pool: Pool, bins: Bins, chance: np.ndarray, first: int, stop: int
) -> tuple[int, np.ndarray, np.ndarray, list[Kept]]:
    group, carry = first // pool.group_size, generator(pool.key, -2, first).random()
    mass = np.zeros(((stop - 1) // pool.group_size - group + 1, BINS))
    squares, kept = np.zeros(BINS), []
    for begin, values, weights in pool.pages(sampler, first, stop):
        at, rows = bins.of(bins.surrogate(features_of(sampler, values))), np.empty(len(values), int)
        place = begin - group * pool.group_size, pool.group_size
        size, carry = sift(at, weights, chance, carry, *place, mass, squares, rows)
        rows = rows[:size]
        kept.append(Kept(values.take(rows, 0), begin + rows, weights[rows], at[rows]))
    return group, mass, squares, kept
