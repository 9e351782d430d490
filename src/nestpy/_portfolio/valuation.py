"""Today's value of each position: its mark, a closed form, or a precise simulation."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from nestpy import allocation
from nestpy._engine.run import Run, Simulator
from nestpy._portfolio.tracing import TracedBook
from nestpy._statistics.moments import merge
from nestpy._tracing.program import Program
from nestpy._tracing.values import Traced, argument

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

    def __add__(self, other: "Valuation") -> "Valuation":
        return Valuation(self.values + other.values, self.variances + other.variances)


class Today(Simulator):
    """The ``chosen`` positions of a book with independent paths, as seen from today."""

    def __init__(self, book: TracedBook, chosen: Sequence[bool] | np.ndarray) -> None:
        values = [
            value if wanted else 0.0 for value, wanted in zip(book.today, chosen, strict=True)
        ]
        self.owners = [k for k, value in enumerate(values) if type(value) is Traced]
        self.known = np.array([0.0 if type(value) is Traced else value for value in values], float)
        self.labels = [book.labels[k] for k in self.owners]
        self.notionals = book.notionals[self.owners]
        results = [[argument(values[k])] for k in self.owners]
        self.program = Program(book.graph, results, antithetic=True)
        self.thread_safe = not self.program.callbacks
        self._targets = np.zeros(len(self.owners), np.int64)

    def samples(self, stream: int, simulation: int, first: int, count: int) -> np.ndarray:
        out, requests = np.zeros((1, count)), np.array([[0], [stream], [first], [count]])
        self.program.add_to(out, self._targets, np.zeros((1, 1)), requests, _KEY, only=simulation)
        if not np.isfinite(out).all():
            raise ValueError(
                f"{self.labels[simulation]} is worth {out[~np.isfinite(out)][0]} on some paths. "
                "Make its cashflows finite on every one"
            )
        return out[0]

    def fingerprint(self) -> bytes:
        """Changes when a user's payoff does, as it may by reading a global."""
        seen, callers = [], {call.owner for call in self.program.callbacks}
        for k, label in enumerate(self.labels):
            if label in callers:
                seen.append(self.samples(0, k, 0, _LEAST_PAIRS))
                if not np.array_equal(seen[-1], self.samples(0, k, 0, _LEAST_PAIRS)):
                    raise ValueError(
                        f"the payoff of {label} gave two results for the same paths, so a run "
                        "could not be repeated. Make it a function of the prices alone, with no "
                        "random numbers of its own"
                    )
        return b"".join(values.sum().tobytes() for values in seen)


def rough_value(today: Today, pairs: int) -> Valuation:
    """From the same small number of paths for each position."""
    values, variances = today.known.copy(), np.zeros(len(today.known))
    for k, owner in enumerate(today.owners):
        samples = today.samples(0, k, 0, pairs)
        values[owner], variances[owner] = samples.mean(), samples.var() / (pairs - 1)
    return Valuation(values, variances)


def value_today(run: Run, today: Today, target: float, effort: float = 0.0) -> Valuation:
    """Simulate until the standard error is `target`, or the modelled time allowed runs out.

    The run lends its workers, but its budget is not charged: the result belongs to the book.
    """
    values, owners, costs = today.known.copy(), today.owners, today.program.costs
    variances = np.zeros(len(values))
    if not owners:
        return Valuation(values, variances)
    _, spreads = _moments(run, today, 0, np.full(len(costs), _PILOT_PAIRS))
    rounding = (_ROUNDING * today.notionals) ** 2
    # A payoff that did not vary in the pilot may be rare, not certain: look for longer.
    if (quiet := spreads <= rounding).any():
        _, spreads = _moments(run, today, 0, np.where(quiet, _QUIET_PAIRS, _PILOT_PAIRS))
    shares = allocation.position_shares(spreads, costs)
    pairs = max(effort, _LEAST_EFFORT, _USUAL_SAMPLES * costs.sum()) / shares.cost
    pairs = min(pairs, 1.2 * shares.bias / max(target**2, rounding.sum(), 1e-300))
    # Fresh paths, so that their number does not depend on their outcome.
    counts = np.maximum(pairs * shares.shares, np.where(quiet, _QUIET_PAIRS, _LEAST_PAIRS))
    counts = counts.astype(np.int64)
    means, spreads = _moments(run, today, 1, counts)
    values[owners] += means
    variances[owners] = spreads / counts
    return Valuation(values, variances, float(np.sum(counts * costs)))


def _moments(
    run: Run, today: Today, stream: int, counts: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The mean and variance of so many samples of each simulation."""
    moments, own, run.sampler = np.zeros((len(counts), 3)), run.sampler, today
    try:
        jobs = ((stream, pieces) for pieces in _tasks(counts, today.program.costs))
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
