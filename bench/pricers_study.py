"""Users' pricers beside chunked NumPy, in CPU time on one thread, interleaved, best of several.

make study S="pricers nine"      # fails if the two disagree on a price
make study S="pricers methods"   # Uniform(1) and Sequential beside their peers
make study S="pricers tangled"   # fails if a made-up pricer's vector form differs from Python
make study S="pricers threads"   # the gain from a second thread, on the wall clock
"""

import functools
import time
import warnings

import numpy as np
import test_methods
import test_pricers
import test_sequential
from quant_models import PRICERS
from random_pricers import check_tangled
from scipy import stats
from study import header, main, row

import nestpy

ROUNDS, INPUTS, INNER, CHUNKS = 7, 1 << 24, 1 << 14, (1 << 9, 1 << 11, 1 << 13, 1 << 14)
TANGLED = 150


def best_times(*calls, clock=time.process_time, rounds=ROUNDS):
    def seconds(call):
        began = clock()
        call()
        return clock() - began

    return np.min([[seconds(call) for call in calls] for _ in range(rounds)], axis=0)


def by_numpy(pricer, scenarios, chunk):
    rng = np.random.Generator(np.random.SFC64(1))
    return np.mean([pricer(100.0, rng, chunk).mean() for _ in range(scenarios * INNER // chunk)])


def nine():
    header("Pricer", "nestpy, ns", "NumPy, ns", "Times as fast")
    ratios = []
    for name, (inner, on_numpy, options) in PRICERS.items():
        inputs = options.get("normals", 1) + options.get("uniforms", 0)
        scenarios = max(INPUTS // (inputs * INNER), 2)
        samples, model = scenarios * INNER, nestpy.Model([100.0] * scenarios, inner, **options)
        assert model.vectorisation(), model.vectorisation()
        ours = functools.partial(nestpy.simulate, model, inner=INNER, rng=1, workers=1)
        trials = [functools.partial(by_numpy, on_numpy, 1 + scenarios // 16, n) for n in CHUNKS]
        chunk = CHUNKS[best_times(*trials, rounds=3).argmin()]
        peer = functools.partial(by_numpy, on_numpy, scenarios, chunk)
        found = ours()
        error = (2 * found.variance.mean() / samples) ** 0.5
        assert abs(found.mean.mean() - peer()) < 4.5 * error, name
        mine, theirs = best_times(ours, peer) * 1e9 / samples
        ratios.append(theirs / mine)
        row(name, f"{mine:.1f}", f"{theirs:.1f}", f"{ratios[-1]:.2f}")
    row("Geometric mean", "", "", f"{stats.gmean(ratios):.2f}")


def methods():
    header("Workload", "nestpy, ns", "Peer, ns", "Times as fast")
    for inner in (1, 8, 1024):
        samples = test_pricers.NORMALS
        shares = [
            test_pricers.tail_share(None, "Put", peer, samples // inner, inner)
            for peer in ("nestpy", "NumPy")
        ]
        _compare(f"`Uniform({inner})` against NumPy", samples, *shares)
    heap = functools.partial(test_sequential.by_loop, test_sequential.heapq_loop)
    ours, samples = test_sequential.by_sequential, test_sequential.BUDGET
    _compare("`Sequential` against the paper's heap loop", samples, ours, heap)


def _compare(name, samples, ours, peer):
    mine, theirs = best_times(ours, peer) * 1e9 / samples
    row(name, f"{mine:.1f}", f"{theirs:.1f}", f"{theirs / mine:.2f}")


def threads():
    warnings.simplefilter("ignore", nestpy.AccuracyWarning)
    header("Method", "Seconds on one thread", "Speed on two")
    for name, (method, question, model, argument, _, budget) in test_methods.WORKLOADS.items():
        run = functools.partial(question, model, argument, method=method, rng=1)
        run(budget=budget)
        while best_times(functools.partial(run, budget=budget, workers=1), rounds=2)[0] < 1.05:
            budget = int(1.5 * budget)
        calls = [functools.partial(run, budget=budget, workers=workers) for workers in (1, 2)]
        one, two = best_times(*calls, clock=time.perf_counter)
        row(name, f"{one:.1f}", f"{one / two:.2f}")


def tangled():
    for seed in range(TANGLED):
        check_tangled(seed)
    print(f"All {TANGLED} pricers gave Python's bits, in both forms.")


if __name__ == "__main__":
    main(__doc__, nine, methods, tangled, threads)
