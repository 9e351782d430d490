"""Today's value of each position: its mark, a closed form, or a precise simulation."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from nestpy import allocation
from nestpy._engine.run import Run, Simulator
from nestpy._market.market import Market
from nestpy._portfolio.book_value import FIRST_STATE, BookValue
from nestpy._portfolio.decomposition import Viewpoint
from nestpy._portfolio.inner import Segments
from nestpy._statistics.moments import merge
from nestpy.instruments._position import Position

# Fixed, so that a book has one present value. No run's keys are derived from it.
_KEY = 0x70726573656E74
_PILOT_PAIRS, _LEAST_PAIRS, _QUIET_PAIRS = 1024, 4096, 32_768
_ROUNDING = 1e-9  # Of a position's notional.
_LEAST_EFFORT = 5e8  # Modelled nanoseconds that any book may take.
_USUAL_SAMPLES = 20_000  # And for a large book, as long as this many repricings.
_CHUNK, _TASK_COST = 1 << 15, 5e7

Piece = tuple[int, int, int]  # A simulation, its first sample and how many.


@dataclass(frozen=True)
class Valuation:
    """Each position's value, the variance of its error, and the modelled time that it took."""

    values: np.ndarray
    variances: np.ndarray
    effort: float = 0.0

    @property
    def total(self) -> float:
        return math.fsum(self.values)

    @property
    def error(self) -> float:
        return math.sqrt(self.variances.sum())


class Today(Simulator):
    """The book as seen from today, which is a single scenario."""

    def __init__(self, positions: Sequence[Position], market: Market) -> None:
        self._marked = {
            k: p.quantity * p.mark for k, p in enumerate(positions) if p.mark is not None
        }
        self.book_value = BookValue(positions, Viewpoint(market, 0.0), skip=self._marked)
        self.inner = self.book_value.inner(shared=False)
        self._state = self.book_value.outer.simulate(0, np.zeros(1, np.int64))
        self._row = np.zeros((1, self.book_value.width))
        self._row[0, FIRST_STATE:] = self._state[self.book_value.kept_rows, 0]

    def known(self) -> np.ndarray:
        values = self.book_value.known(self._state, by_position=True)[:, 0]
        values[list(self._marked)] = list(self._marked.values())
        return values

    def samples(self, stream: int, simulation: int, first: int, count: int) -> np.ndarray:
        out, segments = np.zeros((1, count)), Segments(*np.array([[0], [stream], [first], [count]]))
        self.inner.add_samples(_KEY, self._row, segments, out, only=simulation)
        return out[0]

    def fingerprint(self) -> bytes:
        """Changes when a user's payoff does, as it may by reading a global."""
        seen = [self.known()] if self.book_value.has_custom else []
        for k, simulation in enumerate(self.book_value.simulations):
            if simulation.custom:
                seen.append(self.samples(0, k, 0, _LEAST_PAIRS))
                if not np.array_equal(seen[-1], self.samples(0, k, 0, _LEAST_PAIRS)):
                    raise ValueError(
                        f"the payoff of {simulation.custom.label} gave two results for the same "
                        "paths, so a run could not be repeated. Make it a function of the prices "
                        "alone, with no random numbers of its own"
                    )
        return b"".join(values.sum().tobytes() for values in seen)


def value_today(run: Run, today: Today, target: float, effort: float = 0.0) -> Valuation:
    """Simulate until the standard error is `target`, or the modelled time allowed runs out.

    The run lends its workers, but its budget is not charged: the result belongs to the book.
    """
    values, simulations, costs = today.known(), today.book_value.simulations, today.inner.costs
    variances = np.zeros(len(values))
    if not simulations:
        return Valuation(values, variances)
    _, spreads = _moments(run, today, 0, np.full(len(costs), _PILOT_PAIRS))
    rounding = (_ROUNDING * np.array([each.weight for each in simulations])) ** 2
    # A payoff that did not vary in the pilot may be rare, not certain: look for longer.
    if (quiet := spreads <= rounding).any():
        _, spreads = _moments(run, today, 0, np.where(quiet, _QUIET_PAIRS, _PILOT_PAIRS))
    shares = allocation.position_shares(spreads, costs)
    pairs = max(effort, _LEAST_EFFORT, _USUAL_SAMPLES * today.inner.cost) / shares.cost
    pairs = min(pairs, 1.2 * shares.bias / max(target**2, rounding.sum(), 1e-300))
    # Fresh paths, so that their number does not depend on their outcome.
    counts = np.maximum(pairs * shares.shares, np.where(quiet, _QUIET_PAIRS, _LEAST_PAIRS))
    counts = counts.astype(np.int64)
    means, spreads = _moments(run, today, 1, counts)
    owners = [each.position for each in simulations]
    values[owners] += means
    variances[owners] = spreads / counts
    return Valuation(values, variances, float(np.sum(counts * costs)))


def _moments(
    run: Run, today: Today, stream: int, counts: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The mean and variance of so many samples of each simulation."""
    moments, own, run.sampler = np.zeros((len(counts), 3)), run.sampler, today
    try:
        jobs = ((stream, pieces) for pieces in _tasks(counts, today.inner.costs))
        for k, *piece in itertools.chain.from_iterable(run.map(_piece_moments, jobs)):
            moments[k] = merge(*moments[k], *piece)
    finally:
        run.sampler = own
    return moments[:, 1], moments[:, 2] / (counts - 1)


def _tasks(counts: np.ndarray, costs: np.ndarray) -> Iterator[list[Piece]]:
    pieces: list[Piece] = []
    work = 0.0
    for k, (count, cost) in enumerate(zip(counts.tolist(), costs.tolist(), strict=True)):
        chunk = int(min(max(_TASK_COST / cost, 128), _CHUNK))
        for first in range(0, count, chunk):
            if work >= _TASK_COST:
                yield pieces
                pieces, work = [], 0.0
            pieces.append((k, first, min(chunk, count - first)))
            work += pieces[-1][2] * cost
    yield pieces


def _piece_moments(today: Today, stream: int, pieces: list[Piece]) -> list[tuple[Any, ...]]:
    drawn = ((piece[0], today.samples(stream, *piece)) for piece in pieces)
    return [(k, len(x), x.mean(), x.var() * len(x)) for k, x in drawn]
