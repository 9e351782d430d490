"""Dask against threads, the caller's memory, and the figures that limit scaling.

make study S="cluster speed"     # Two one-thread Dask workers against two threads
make study S="cluster memory"    # The caller's peak memory over 1e10 inner samples
make study S="cluster limits"    # The caller's share of the work, and bytes per task

Each takes --budget and --method, and starts any cluster that it needs on loopback.
"""

import argparse
import pickle
import resource
import sys
import time
from concurrent.futures import Executor, Future

from cluster import local_client

import nestpy

LEAST_SECONDS = 20


def job(budget, method, **where):
    """The estimate, and the seconds that it took."""
    began = time.perf_counter()
    options = {"budget": budget, "method": method, "rng": 1, "progress": False}
    estimate = nestpy.loss_probability(nestpy.examples.Put().model, 1.221, **options, **where)
    return estimate, time.perf_counter() - began


def report(**columns):
    print("|", " | ".join(name.replace("_", " ") for name in columns), "|")
    print("|" + "---|" * len(columns))
    print("|", " | ".join(columns.values()), "|")


def speed(budget, method):
    job(4e7, method, workers=2)  # Compiles.
    size = budget or 1.2e9
    local, on_threads = job(size, method, workers=2)
    while on_threads < LEAST_SECONDS and not budget:
        size = round(size * 1.2 * LEAST_SECONDS / on_threads)
        local, on_threads = job(size, method, workers=2)
    with local_client(2) as client:
        _, first = job(4e7, method, executor=client)
        remote, on_dask = job(size, method, executor=client)
    report(
        Budget=f"{size:.2g}",
        Two_threads=f"{on_threads:.1f} s",
        Two_Dask_workers=f"{on_dask:.1f} s",
        Ratio=f"{on_dask / on_threads:.2f}",
        First_small_run_on_new_workers=f"{first:.1f} s",
        Same_bits=str(local == remote),
    )


def memory(budget, method):
    def peak():
        unit = 1 if sys.platform == "darwin" else 1024
        return f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6:,.0f} MB"

    estimate, _ = job(budget or 1e10, method)  # On threads, the caller holds the most.
    report(
        Method=type(estimate.method).__name__,
        Inner_samples=f"{estimate.inner_samples:.3g}",
        Peak_memory=peak(),
    )


class Meter(Executor):
    """Does each bundle on the spot, and adds up its CPU time and its bytes."""

    def __init__(self):
        self.seconds = self.bytes = self.bundles = 0

    def submit(self, function, *args):
        future, began = Future(), time.thread_time()
        future.set_result(function(*args))
        self.bytes += len(pickle.dumps((args, future.result())))
        self.seconds += time.thread_time() - began
        self.bundles += 1
        return future


def limits(budget, method):
    size, meter = budget or 1e9, Meter()
    job(4e7, method, executor=Meter(), workers=2)
    began = time.thread_time()
    estimate, _ = job(size, method, executor=meter, workers=2)
    total = time.thread_time() - began
    with local_client(2) as client:
        job(4e7, method, executor=client)
        began = time.process_time()
        job(size, method, executor=client)
        with_dask = time.process_time() - began
    report(
        Method=type(estimate.method).__name__,
        Budget=f"{size:.2g}",
        CPU_time=f"{total:.1f} s",
        Serial_share=f"{1 - meter.seconds / total:.1%}",
        With_the_Dask_client_and_scheduler=f"{with_dask / (meter.seconds + with_dask):.1%}",
        Bundles=f"{meter.bundles:,}",
        Bytes_per_bundle=f"{meter.bytes / meter.bundles:,.0f}",
    )


if __name__ == "__main__":
    studies = {"speed": speed, "memory": memory, "limits": limits}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("study", choices=studies)
    parser.add_argument("--budget", type=float)
    parser.add_argument("--method", help="a method's name; by default the library's choice")
    arguments = parser.parse_args()
    studies[arguments.study](arguments.budget, arguments.method)
