"""The replications of one run, as blocks that can be drawn again instead of being stored."""

import abc
import copy
import dataclasses
import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

from nestpy._engine.run import Run, Simulator
from nestpy._sums.batch import Replications, Totals, require_numbers
from nestpy._sums.moments import Moments
from nestpy._sums.terms import Terms
from nestpy._sums.variates import Array, Variates

Result = TypeVar("Result")

# Smaller blocks would fit the cache, but threads then queue for the GIL between NumPy's calls.
_BLOCK_ROWS, _BLOCK_VALUES = 1 << 15, 1 << 19
_JOB_COST = 1 << 21
_HELD_VALUES, _HELD_COST = 1 << 22, 1 << 24  # The most that one task keeps in memory.
_LONGEST_WAVE = 64  # In jobs.


class SumSimulator(Simulator):
    def __init__(self, terms: Terms) -> None:
        self.terms = terms


@dataclasses.dataclass(frozen=True)
class Recipe:
    """All that a task needs, beside the terms, to draw any block."""

    draw: Callable[[Terms, "Recipe", Variates, int], Replications | Totals]
    upper: bool
    theta: float
    key: int
    size: int

    def batches(self, terms: Terms, blocks: range) -> Iterator[Replications | Totals]:
        rows = block_rows(terms)
        for block in blocks:
            yield self.draw(
                terms, self, Variates(self.key, block), min(rows, self.size - block * rows)
            )


def block_rows(terms: Terms) -> int:
    return max(min(_BLOCK_VALUES // terms.n, _BLOCK_ROWS), 1)


class Sample(abc.ABC):
    """Blocks of replications, the same each time they are read."""

    terms: Terms
    design: Recipe
    held: bool
    """Whether the blocks are in memory, so that reading them again is cheap."""

    @abc.abstractmethod
    def gather(
        self, read: Callable[..., Result], join: Callable[[Iterable[Result]], Result], *args: Any
    ) -> Result:
        """``join(read(batch, *args) for each batch)``; join must accept its own results."""

    def moments(self, quantities: Callable[..., Iterable[Array]], *args: Any) -> Moments:
        """The moments of each array in ``quantities(batch, *args)``."""
        moments = self.gather(_moments_of, Moments.pool, quantities, *args)
        require_numbers(moments.mean)
        return moments


def _moments_of(
    batch: Replications, quantities: Callable[..., Iterable[Array]], *args: Any
) -> Moments:
    return Moments.of(quantities(batch, *args))


class _Held(Sample):
    """Blocks that a task keeps in memory, so that a root search draws them only once."""

    held = True

    def __init__(self, terms: Terms, design: Recipe, blocks: range) -> None:
        self.terms, self.design = terms, design
        self._batches = list(design.batches(terms, blocks))

    def gather(
        self, read: Callable[..., Result], join: Callable[[Iterable[Result]], Result], *args: Any
    ) -> Result:
        return join(read(batch, *args) for batch in self._batches)


class Streamed(Sample):
    """Blocks that the run's workers draw again for each reading. Each is charged once.

    ``reading`` is the cost of reading one replication, as in `Terms.cost`.
    """

    held = False

    def __init__(self, run: Run, design: Recipe, reading: int = 0) -> None:
        self.terms, self.design, self._run = run.sampler.terms, design, run
        self._rows = block_rows(self.terms)
        self._blocks = range(-(-design.size // self._rows))
        self._step = max(_JOB_COST // ((self.terms.cost + reading) * self._rows), 1)
        self._spent_before = run.spent

    @property
    def fits_in_one_task(self) -> bool:
        size = min(len(self._blocks) * self._rows, self.design.size)
        small = size * self.terms.n <= _HELD_VALUES and size * self.terms.cost <= _HELD_COST
        return small or len(self._blocks) == 1

    def hold(self, work: Callable[..., Result], *args: Any) -> Result:
        """``work(sample, *args)`` in one task, which keeps every block."""
        (result,) = self._run.map(_hold, [(self.design, self._blocks, work, args)])
        self._charge(self._blocks.stop)
        return result

    def gather(
        self, read: Callable[..., Result], join: Callable[[Iterable[Result]], Result], *args: Any
    ) -> Result:
        def spans() -> Iterator[range]:
            firsts = range(0, len(self._blocks), self._step)
            return (self._blocks[first : first + self._step] for first in firsts)

        def results() -> Iterator[Result]:
            jobs = ((self.design, span, read, join, args) for span in spans())
            for span, result in zip(spans(), self._run.map(_gather, jobs), strict=True):
                self._charge(span.stop)
                yield result

        return join(results())

    def first_part(self, share: float) -> "Streamed":
        return self._part(0, math.ceil(share * len(self._blocks)))

    def waves(self) -> Iterator["Streamed"]:
        """The sample in growing pieces."""
        first, count = 0, 1
        while first < len(self._blocks):
            yield self._part(first, first + count)
            first, count = first + count, min(4 * count, _LONGEST_WAVE * self._step)

    def _part(self, first: int, stop: int) -> "Streamed":
        part = copy.copy(self)
        part._blocks = self._blocks[first:stop]
        return part

    def _charge(self, blocks_done: int) -> None:
        done = self._spent_before + min(blocks_done * self._rows, self.design.size)
        self._run.charge(max(done - self._run.spent, 0))


def _hold(
    simulator: SumSimulator, design: Recipe, blocks: range, work: Callable[..., Result], args: Any
) -> Result:
    return work(_Held(simulator.terms, design, blocks), *args)


def _gather(
    simulator: SumSimulator,
    design: Recipe,
    blocks: range,
    read: Callable[..., Result],
    join: Callable[[Iterable[Result]], Result],
    args: Any,
) -> Result:
    return join(read(batch, *args) for batch in design.batches(simulator.terms, blocks))
