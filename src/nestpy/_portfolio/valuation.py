"""Today's value of each position: its mark, a closed form, or a precise simulation."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nestpy import allocation
from nestpy._portfolio.inner import InnerStage, Segments
from nestpy._portfolio.ledger import FIRST_STATE, Ledger
from nestpy._portfolio.market import Market
from nestpy._portfolio.parts import Viewpoint
from nestpy._portfolio.position import Position

# Fixed, so that a book has one present value. No run's keys are derived from it.
_KEY = 0x70726573656E74
_FIRST_PAIRS = 1024
_LEAST_EFFORT = 1e9  # Modelled nanoseconds that any book may take.
_USUAL_SAMPLES = 50_000  # And for a large book, as long as this many repricings.
_CHUNK, _CALL_COST = 1 << 15, 1e8


@dataclass(frozen=True)
class Valuation:
    """Each position's value, and the variance of its simulation error."""

    values: np.ndarray
    variances: np.ndarray

    @property
    def total(self) -> float:
        return math.fsum(self.values)

    @property
    def error(self) -> float:
        return math.sqrt(self.variances.sum())


def value_today(
    positions: Sequence[Position], market: Market, target: float, effort: float = 0.0
) -> Valuation:
    """Simulate until the standard error is `target`, or the modelled time allowed runs out."""
    marked = {k: p.quantity * p.mark for k, p in enumerate(positions) if p.mark is not None}
    ledger = Ledger(positions, Viewpoint(market, 0.0), skip=marked)
    state = ledger.outer.simulate(0, np.zeros(1, np.int64))
    values, variances = ledger.known(state, by_position=True)[:, 0], np.zeros(len(positions))
    values[list(marked)] = list(marked.values())
    if not ledger.simulations:
        return Valuation(values, variances)

    inner, row = ledger.inner(shared=False), np.zeros((1, ledger.width))
    row[0, FIRST_STATE:] = state[ledger.kept_rows, 0]
    spreads = np.array([_moments(inner, row, k, 0, _FIRST_PAIRS)[1] for k in range(inner.size)])
    # A payoff that was zero all through the pilot is rare, not certain: keep it in view.
    typical = np.array([(0.01 * simulation.weight) ** 2 for simulation in ledger.simulations])
    spreads = np.where(spreads > 0, spreads, typical)
    shares = allocation.position_shares(spreads, inner.costs)
    effort = max(effort, _LEAST_EFFORT, _USUAL_SAMPLES * inner.cost)
    pairs = effort / shares.cost
    if target > 0:
        pairs = min(pairs, 1.2 * shares.bias / target**2)
    for k, simulation in enumerate(ledger.simulations):
        # Fresh paths, so that their number does not depend on their outcome.
        count = max(int(pairs * shares.shares[k]), 4 * _FIRST_PAIRS)
        mean, variance = _moments(inner, row, k, 1, count)
        values[simulation.position] += mean
        variances[simulation.position] = variance / count
    return Valuation(values, variances)


def _moments(
    inner: InnerStage, row: np.ndarray, group: int, stream: int, count: int
) -> tuple[float, float]:
    """The mean and variance of one simulation's samples."""
    chunk = int(min(max(_CALL_COST / inner.costs[group], 128), _CHUNK))
    centre = total = squares = 0.0
    for first in range(0, count, chunk):
        size = min(chunk, count - first)
        samples = np.zeros((1, size))
        segments = Segments(*np.array([[0], [stream], [first], [size]]))
        inner.add_samples(_KEY, row, segments, samples, only=group)
        centre = centre if first else float(samples[0, 0])
        samples -= centre
        total, squares = total + samples.sum(), squares + np.einsum("an,an->", samples, samples)
    return centre + total / count, max(squares - total**2 / count, 0.0) / (count - 1)
