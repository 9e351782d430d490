"""Run tasks on this process's threads, and return their results in order."""

import itertools
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any


def usable_cpus() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class Threads:
    """A pool that lasts for one run, so that no thread is alive to be lost in a later fork."""

    def __init__(self, workers: int) -> None:
        self._workers = workers
        self._pool = ThreadPoolExecutor(workers, thread_name_prefix="nestpy")

    def map(
        self, task: Callable[..., Any], sampler: Any, jobs: Iterable[tuple[Any, ...]]
    ) -> Iterator[Any]:
        jobs = iter(jobs)
        head = list(itertools.islice(jobs, 2))
        if self._workers == 1 or len(head) < 2:
            yield from (task(sampler, *job) for job in itertools.chain(head, jobs))
            return
        pending: deque[Future[Any]] = deque()
        for job in itertools.chain(head, jobs):
            pending.append(self._pool.submit(task, sampler, *job))
            if len(pending) >= 4 * self._workers:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()

    def close(self, abandon: bool) -> None:
        self._pool.shutdown(wait=not abandon, cancel_futures=True)
