"""`Sequential` against the paper's loop in Numba, on two threads, and at ten times the budget."""

import heapq
import math

import numba
import numpy as np
import pytest

import nestpy
from nestcore.margin_queue import sift_down

PUT, THRESHOLD, BUDGET, SCENARIOS = nestpy.examples.Put(), 1.221, 4_000_000, 19_558

pytestmark = pytest.mark.filterwarnings("ignore::nestpy.AccuracyWarning")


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


def by_sequential(times=1, workers=1):
    method = nestpy.methods.Sequential(round(SCENARIOS * times**0.8))
    options = {"budget": BUDGET * times, "method": method, "workers": workers, "rng": 1}
    return nestpy.loss_probability(PUT.model_with_sigma, THRESHOLD, **options).value


def measure(benchmark, function, *args):
    value = benchmark.pedantic(function, args, rounds=7, warmup_rounds=1)
    assert value == pytest.approx(PUT.loss_probability(THRESHOLD), abs=0.004)


@pytest.mark.benchmark(group="sequential against a heap loop")
@pytest.mark.parametrize(
    "call",
    [(by_sequential,), (by_loop, heapq_loop), (by_loop, tuned_loop)],
    ids=["nestpy", "heapq loop", "tuned loop"],
)
def test_against_a_heap_loop(benchmark, call):
    measure(benchmark, *call)


@pytest.mark.benchmark(group="sequential by budget and threads")
@pytest.mark.parametrize("workers", [1, 2], ids="{} threads".format)
@pytest.mark.parametrize("times", [1, 10], ids=["4e6", "4e7"])
def test_scaling(benchmark, times, workers):
    measure(benchmark, by_sequential, times, workers)
