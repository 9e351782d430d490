"""Dask against threads, the caller's memory, and the figures that limit scaling.

make study S="cluster speed"     # Two one-thread Dask workers against two threads
make study S="cluster memory"    # The caller's peak memory over 1e10 inner samples
make study S="cluster limits"    # The caller's share of the work, and bytes per task
make study S="cluster killed"    # The bits of long runs that lose a worker, against local runs

Each takes --budget and --method, and starts any cluster that it needs on loopback.
"""

import argparse
import os
import pickle
import resource
import sys
import time
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
import psutil
from cluster import local_client

import nestpy
from nestpy.extending import Instrument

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


@dataclass(frozen=True)
class RangeNote(Instrument):
    underlying: str

    def cashflows(self, paths):
        for month in np.arange(1, 13) / 12:
            yield month, np.where(abs(paths.price(self.underlying, month) - 100) < 10, 1.0, 0.0)


def killed(budget, method):
    market = nestpy.Market(0.04, {"A": nestpy.GBM(100, 0.25)})
    book = nestpy.Portfolio([nestpy.Position(RangeNote("A"))], market, 10 / 252)
    models = {"Steered put": (nestpy.examples.Put().steered_model, 1), "Own note": (book, 0.2)}
    for name, (model, share) in models.items():
        size = round(share * (budget or 2e8))

        def ask(size=size, model=model, **where):
            options = {"budget": size, "method": method, "rng": 1, "progress": False}
            return nestpy.expected_shortfall(model, 0.99, **options, **where)

        with local_client(2) as client, ThreadPoolExecutor(1) as caller:
            ask(100_000, executor=client)  # Compiles.
            began, local = time.perf_counter(), ask()
            seconds, run = time.perf_counter() - began, caller.submit(ask, executor=client)
            time.sleep(seconds / 2)
            while not (busy := [at for at, tasks in client.processing().items() if tasks]):
                assert not run.done(), "the run ended too soon: raise --budget"
            psutil.Process(client.run(os.getpid, workers=busy[:1])[busy[0]]).kill()
            same = run.result() == local
        report(Model=name, Budget=f"{size:.2g}", Local_run=f"{seconds:.1f} s", Same_bits=str(same))


if __name__ == "__main__":
    studies = {"speed": speed, "memory": memory, "limits": limits, "killed": killed}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("study", choices=studies)
    parser.add_argument("--budget", type=float)
    parser.add_argument("--method", help="a method's name; by default the library's choice")
    arguments = parser.parse_args()
    studies[arguments.study](arguments.budget, arguments.method)
