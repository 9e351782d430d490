"""Run tasks in other processes, and return their results in order.

Jobs travel in bundles sized by the clock. That changes no result, as each job is still done alone.
"""

import itertools
import math
import pickle
import queue
import uuid
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from nestpy._engine import worker
from nestpy._engine.module_state import can_embed
from nestpy._engine.pickling import StaleError, dumps, dumps_embedding
from nestpy._engine.pools import Workers

_BUNDLE_SECONDS = 0.25
_SECONDS_PER_SLOT = 0.02  # The caller handles every bundle, so more workers need longer ones.
_LONGEST_BUNDLE = 5.0
_BUNDLE_BYTES = 4e6
_MOST_GROWTH = 8
_RUNNING, _HELD = 2, 6  # Bundles per slot: submitted at once, and with those awaiting their turn.


class WorkerTraceback(Exception):
    """Shown as the cause of an error that was raised in another process."""


@dataclass(eq=False)
class _Bundle:
    work: bytes
    size: int
    payload: Any = None
    results: list[Any] | None = None


class _SharedSampler:
    """A pickled sampler. Workers keep it, so a bundle carries it only at first, or on request."""

    def __init__(self, sampler: Any, pool: Workers, embedded: set[str]) -> None:
        self._sampler, self._attributes, self._pool = sampler, dict(vars(sampler)), pool
        self.token, self.sent, self.embedded = uuid.uuid4().hex, 0, embedded
        self.payload = self._pack()

    def _pack(self) -> Any:
        try:
            pickled = dumps_embedding(self._sampler, self.embedded)
        except Exception as error:  # Any object may refuse in its own way.
            raise TypeError(
                f"The model cannot be sent to the executor's workers: {error}. Open files, locks "
                "and connections inside its functions, or use workers= in place of executor=."
            ) from error
        return self._pool.share(pickled)

    def repack(self, error: BaseException, payload: Any) -> bool:
        """Embed a module that a worker lacks, or has stale. True if another try may succeed."""
        if not isinstance(error, worker.LoadError | StaleError):
            return False
        stale = isinstance(error, StaleError)
        if error.name and error.name not in self.embedded and (stale or can_embed(error.name)):
            self.embedded.add(error.name)
            try:
                self.payload = self._pack()
            except TypeError:
                if stale:
                    return False
                raise
        return payload is not self.payload

    def holds(self, sampler: Any) -> bool:
        """False once the sampler is replaced, or any attribute of it is."""
        now, then = vars(sampler), self._attributes
        same = sampler is self._sampler and now.keys() == then.keys()
        return same and all(now[name] is then[name] for name in now)


class Remote:
    """A scheduler on an executor. With ``alone``, no process runs two tasks at once."""

    def __init__(self, pool: Workers, alone: bool) -> None:
        self._pool, self._alone = pool, alone
        self._shared: _SharedSampler | None = None
        self._futures: set[Any] = set()
        self._embedded: set[str] = set()

    def map(
        self, task: Callable[..., Any], sampler: Any, jobs: Iterable[tuple[Any, ...]]
    ) -> Iterator[Any]:
        if self._shared is None or not self._shared.holds(sampler):
            self._shared = _SharedSampler(sampler, self._pool, self._embedded)
        shared, jobs, size = self._shared, iter(jobs), 1
        ahead: deque[tuple[Any, ...]] = deque()
        held: deque[_Bundle] = deque()
        running: dict[Any, _Bundle] = {}
        finished: queue.SimpleQueue[Any] = queue.SimpleQueue()

        def submit(bundle: _Bundle, carry: bool, address: str | None = None) -> None:
            bundle.payload = shared.payload if carry else None
            call = worker.VERSION, shared.token, bundle.payload, bundle.work, self._alone
            future = self._pool.submit(worker.serve, call, address)
            self._futures.add(future)
            running[future] = bundle
            shared.sent += 1
            future.add_done_callback(finished.put)

        try:
            while True:
                slots = self._pool.slots()
                while len(running) < _RUNNING * slots and len(held) < _HELD * slots:
                    # Bundles shrink as the jobs run out, so that workers finish together.
                    ahead.extend(itertools.islice(jobs, max(size * slots - len(ahead), 0)))
                    if not ahead:
                        break
                    part = [ahead.popleft() for _ in range(min(size, -(-len(ahead) // slots)))]
                    held.append(_Bundle(dumps((task, part)), len(part)))
                    submit(held[-1], shared.sent < slots)
                if not held:
                    return
                if held[0].results is not None:
                    yield from held.popleft().results or ()
                    continue
                try:
                    future = finished.get(timeout=0.5)  # Wakes for new workers, and for Ctrl-C.
                except queue.Empty:
                    continue
                outcome, detail = future.result()
                bundle = running.pop(future)
                self._drop([future])
                if outcome == worker.LACKS_SAMPLER:
                    submit(bundle, True, detail)
                elif outcome == worker.FAILED:
                    error = pickle.loads(detail[0])
                    if not shared.repack(error, bundle.payload):
                        raise error from WorkerTraceback(detail[1])
                    submit(bundle, True)
                else:
                    bundle.results = pickle.loads(detail[0])
                    size = _next_size(bundle, len(detail[0]), detail[1], slots)
        finally:
            self._drop(running)

    def _drop(self, futures: Iterable[Any]) -> None:
        for future in self._futures.intersection(futures):
            self._pool.drop(future)  # First, so that Ctrl-C in between leaves it for `close`.
            self._futures.remove(future)

    def close(self, abandon: bool) -> None:
        self._drop(self._futures)
        self._pool.close()


def _next_size(bundle: _Bundle, result_bytes: int, seconds: float, slots: int) -> int:
    wanted = min(max(_BUNDLE_SECONDS, _SECONDS_PER_SLOT * slots), _LONGEST_BUNDLE)
    by_bytes = _BUNDLE_BYTES / (len(bundle.work) + result_bytes)
    return math.ceil(bundle.size * min(wanted / max(seconds, 1e-6), by_bytes, _MOST_GROWTH))
