"""Plain nested simulation, a block of scenarios at a time."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from nestpy._base import checks
from nestpy._engine.run import Run
from nestpy._nested.equal.table import Counts, StreamedCounts, Table
from nestpy._sampling.requests import section_moments
from nestpy._sampling.sampler import Sampler
from nestpy._sampling.scenarios import ScenarioStream
from nestpy._statistics import atoms


def grow_table(run: Run, scenarios: int, inner: int, sections: int) -> Iterator[Table]:
    """Sample new scenarios, yielding the table so far. The last is the whole of it."""
    require_room(scenarios, sections)
    table, done = _empty_table(run, scenarios, inner, sections), 0
    for block in run.map(_sample_block, _jobs(run, scenarios, inner, sections)):
        run.charge(len(block) * inner)
        done = _insert(table, done, block)
        yield table.head(done)


def grow_tally(
    run: Run, scenarios: int, inner: int, sections: int, threshold: float
) -> Iterator[StreamedCounts]:
    """As `grow_table`, for a loss probability in constant memory."""
    first = _empty_table(run, min(scenarios, atoms.ROWS), inner, sections)
    total, kept = Counts(), 0
    jobs = ((threshold, *job) for job in _jobs(run, scenarios, inner, sections))
    for counts, block in run.map(_count_block, jobs):
        run.charge(int(counts.scenarios) * inner)
        total = total.plus(counts)
        if block is not None:
            kept = _insert(first, kept, block)
        yield StreamedCounts(total, first.head(kept))


def require_room(scenarios: int, sections: int) -> None:
    checks.require_memory(
        # The columns, and room to sort and summarise them.
        scenarios * 8 * (8 + sections),
        f"{scenarios:,} scenarios",
        "Use fewer scenarios, with more inner samples in each.",
    )


def _empty_table(run: Run, scenarios: int, inner: int, sections: int) -> Table:
    mean, squares = np.empty(scenarios), np.empty(scenarios)
    parts = np.empty((scenarios, sections)) if sections > 1 else mean[:, None]
    source, noise_free = run.sampler.source, run.sampler.noise_free
    return Table(mean, squares, parts, inner, not source.endless, noise_free, source.weights)


def _insert(table: Table, done: int, block: Table) -> int:
    rows = slice(done, done + len(block))
    table.mean[rows], table.squares[rows] = block.mean, block.squares
    table.parts[rows] = block.parts
    return rows.stop


def _jobs(run: Run, scenarios: int, inner: int, sections: int) -> Iterator[tuple[Any, ...]]:
    stream = ScenarioStream(run.key(), scenarios)
    return ((stream, *span, inner, sections) for span in run.spans(scenarios, inner))


def _sample_block(
    sampler: Sampler, stream: ScenarioStream, first: int, stop: int, inner: int, sections: int
) -> Table:
    batch = sampler.scenarios(stream, first, stop)
    if inner == 1 and len(batch) <= sampler.chunk:  # There are no moments to take.
        rows, squares = np.arange(len(batch)), np.zeros(len(batch))
        mean = sampler.draw(batch, rows, squares.view(np.int64), np.ones_like(rows))
        return Table(mean, squares, mean[:, None], inner)
    return Table.of_sections(*section_moments(sampler, batch, inner, sections), inner)


def _count_block(
    sampler: Sampler, threshold: float, stream: ScenarioStream, first: int, *rest: int
) -> tuple[Counts, Table | None]:
    block = _sample_block(sampler, stream, first, *rest)
    return block.counts(threshold), block.head(atoms.ROWS - first) if first < atoms.ROWS else None
