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
    """The user's pool, or one that lasts for a run, so that no thread is lost in a later fork."""

    def __init__(self, workers: int, borrowed: ThreadPoolExecutor | None = None) -> None:
        self._workers, self._own = workers, borrowed is None
        self._pool = borrowed or ThreadPoolExecutor(workers, thread_name_prefix="nestpy")
        self._futures: set[Future[Any]] = set()

    def map(
        self, task: Callable[..., Any], sampler: Any, jobs: Iterable[tuple[Any, ...]]
    ) -> Iterator[Any]:
        jobs = iter(jobs)
        head = list(itertools.islice(jobs, 2))
        if self._own and (self._workers == 1 or len(head) < 2):
            yield from (task(sampler, *job) for job in itertools.chain(head, jobs))
            return
        pending: deque[Future[Any]] = deque()
        for job in itertools.chain(head, jobs):
            pending.append(self._pool.submit(task, sampler, *job))
            self._futures.add(pending[-1])
            if len(pending) >= 4 * self._workers:
                yield self._take(pending.popleft())
        while pending:
            yield self._take(pending.popleft())

    def _take(self, future: Future[Any]) -> Any:
        result = future.result()
        self._futures.remove(future)
        return result

    def close(self, abandon: bool) -> None:
        for future in self._futures:
            future.cancel()
        if self._own:
            self._pool.shutdown(wait=not abandon)
