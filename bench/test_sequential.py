"""`Sequential` against the paper's one-sample-at-a-time loop in Numba."""

import heapq
import math

import numba
import numpy as np
import pytest

import nestpy
from nestcore.margins.queue import sift_down

PUT, THRESHOLD, BUDGET, SCENARIOS = nestpy.examples.Put(), 1.221, 4_000_000, 19_558


@numba.njit
def put_loss(spot, rng):
    left = 0.25 - 1 / 52
    final = spot * math.exp(0.01 * left + 0.2 * math.sqrt(left) * rng.standard_normal())
    return 1.66912 - math.exp(-0.03 * left) * max(95.0 - final, 0.0)


@numba.njit
def heapq_loop(spots, sigma, totals, budget, rng):
    """Algorithm 2 as printed: pop the smallest margin, draw one sample, push it back."""
    queue = [(abs(totals[row]) / sigma[row], row) for row in range(len(spots))]
    heapq.heapify(queue)
    for _ in range(budget):
        _, row = heapq.heappop(queue)
        totals[row] += put_loss(spots[row], rng) - THRESHOLD
        heapq.heappush(queue, (abs(totals[row]) / sigma[row], row))


@numba.njit
def tuned_loop(spots, sigma, totals, budget, rng):
    """The same on the library's own heap, which replaces its top in place, without branches."""
    rows = np.argsort(np.abs(totals) / sigma)
    margins = (np.abs(totals) / sigma)[rows]
    for _ in range(budget):
        row = rows[0]
        totals[row] += put_loss(spots[row], rng) - THRESHOLD
        margins[0] = abs(totals[row]) / sigma[row]
        sift_down(margins, rows, 0)


def by_loop(loop):
    rng = np.random.default_rng(1)
    spots = PUT._outer(rng, SCENARIOS)
    totals = sum(PUT._numpy_inner(spots, rng) - THRESHOLD for _ in range(2))
    loop(spots, PUT._sigma(spots), totals, BUDGET - 2 * SCENARIOS, rng)
    return np.mean(totals > 0)


def by_sequential():
    method = nestpy.methods.Sequential(SCENARIOS)
    options = {"budget": BUDGET, "method": method, "workers": 1, "rng": 1}
    return nestpy.loss_probability(PUT.model_with_sigma, THRESHOLD, **options).value


@pytest.mark.parametrize(
    ("loop", "workload"),
    [(heapq_loop, "heapq"), (tuned_loop, "a tuned heap")],
    ids=["heapq", "tuned"],
)
@pytest.mark.parametrize("peer", ["nestpy", "Numba"])
def test_against_a_heap_loop(timed, loop, workload, peer):
    call = by_sequential if peer == "nestpy" else lambda: by_loop(loop)
    value = timed(f"`Sequential`, against {workload}", peer, call, BUDGET)
    assert value == pytest.approx(PUT.loss_probability(THRESHOLD), abs=0.004)
