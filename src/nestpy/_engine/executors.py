"""Choose where a run's tasks go: its own threads, an executor or a Dask cluster."""

import concurrent.futures
import sys
from concurrent.futures import Executor, ThreadPoolExecutor
from typing import Any

from nestpy._base import checks
from nestpy._engine.pools import DaskPool, Workers
from nestpy._engine.remote import Remote
from nestpy._engine.threads import Threads, usable_cpus


def scheduler_for(executor: Any, workers: int | None, thread_safe: bool) -> Threads | Remote:
    if workers is not None:
        workers = checks.whole("workers", workers)
    if executor is None:
        return Threads(workers or (usable_cpus() if thread_safe else 1))
    alone = not thread_safe and (workers or 1) == 1
    # A client cannot exist unless its module is loaded, so Dask is never imported here.
    if isinstance(executor, getattr(sys.modules.get("distributed"), "Client", ())):
        return Remote(DaskPool(executor, workers), alone)
    if not isinstance(executor, Executor):
        raise TypeError(
            "executor must be a concurrent.futures.Executor or a dask.distributed.Client, not "
            f"{type(executor).__name__}. For a cluster or its address, pass Client(that)."
        )
    pool = Workers(executor, workers or getattr(executor, "_max_workers", None) or usable_cpus())
    isolated = isinstance(executor, getattr(concurrent.futures, "InterpreterPoolExecutor", ()))
    if isinstance(executor, ThreadPoolExecutor) and not isolated:
        return Threads(pool.slots(), executor)
    return Remote(pool, alone)
