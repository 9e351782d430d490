"""One call's state: its sampler, budget, random keys, doubts and scheduler."""

import contextlib
import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from types import TracebackType
from typing import Any, TypeVar

from nestpy._base import checks
from nestpy._engine.blas import blas_threads_for
from nestpy._engine.executors import scheduler_for
from nestpy._engine.malloc import widen_heap
from nestpy._engine.progress import Progress
from nestpy._engine.seeds import Seed, as_seed, derive_key
from nestpy._engine.threads import Threads
from nestpy._statistics.estimate import Estimate
from nestpy._statistics.intervals import Summary
from nestpy._statistics.measures import Measure

Result = TypeVar("Result")

_TASKS = 16  # Work is cut into at least this many tasks, where they would not be too small.
_SHARED_ROWS = 1 << 15


class Simulator:
    """A model made ready for one run. It is the first argument of every task, and must pickle."""

    thread_safe = True
    task_samples = (1 << 17, 1 << 22)  # The fewest samples worth a task, and the most.
    task_rows = 1 << 15  # The most scenarios in a task.
    abandoned = False  # Set after an error or Ctrl-C, so that long tasks can stop early.


class Run:
    """What a method works with. Use it as a context manager, which raises its doubts on leaving.

    Attributes
    ----------
    sampler
        The first argument of every task. A model's calibration may replace it.
    limit, spent : int
        The cap on `spent` for now, and the inner samples charged so far.
    tolerance : float or None
        The standard error to reach, for methods that pursue it themselves.
    partial : callable or None
        Returns the estimates so far, which Ctrl-C's exception then carries.
    """

    def __init__(
        self,
        sampler: Simulator,
        budget: int,
        *,
        rng: Seed,
        tolerance: float | None = None,
        workers: int | None = None,
        executor: Any = None,
        progress: bool | None = None,
    ) -> None:
        self.sampler: Any = sampler
        self.limit, self.spent, self.tolerance = budget, 0, tolerance
        self.seed = as_seed(rng)
        self.partial: Callable[[], list[Estimate]] | None = None
        self.held_warnings: list[str] = []
        self._keys = itertools.count()
        self._progress = Progress(None if tolerance else budget, progress)
        self._scheduler = scheduler_for(executor, workers, sampler.thread_safe)
        self._settings = contextlib.ExitStack()
        widen_heap()

    @property
    def remaining(self) -> int:
        return self.limit - self.spent

    def key(self) -> int:
        """A key for random streams, independent of every other in this run."""
        return derive_key(self.seed, next(self._keys))

    def require(self, samples: int, need: str) -> None:
        """Refuse to go on unless this many samples remain."""
        if samples > self.remaining:
            raise checks.BudgetError(self.limit, self.spent + samples, need)

    def charge(self, samples: int) -> None:
        if samples > self.remaining:
            raise RuntimeError("A method overspent its budget. This is a fault in nestpy.")
        self.spent += int(samples)
        self._progress.reach(self.spent)

    def preview(self, samples: int) -> None:
        """Show progress for samples that are drawn, but not yet known to fit the budget."""
        self._progress.reach(min(self.spent + samples, self.limit))

    def warn(self, message: str) -> None:
        """Warn when the run ends, unless a longer attempt replaces this one."""
        self.held_warnings.append(message)

    def map(self, task: Callable[..., Result], jobs: Iterable[tuple[Any, ...]]) -> Iterator[Result]:
        """``task(sampler, *job)`` for each job, in order, computed wherever the user asked."""
        return self._scheduler.map(task, self.sampler, jobs)

    def share(
        self, function: Callable[..., Result], jobs: Iterable[tuple[Any, ...]]
    ) -> list[Result]:
        """``function(*job)`` for each job, in this process, on the run's threads if it has any."""
        here = self._scheduler if isinstance(self._scheduler, Threads) else Threads(1)
        return list(here.map(lambda _, *job: function(*job), None, jobs))

    def share_rows(self, function: Callable[..., Any], *arrays: Any) -> None:
        """`share` among stretches of these arrays' last axis, each short enough for the cache."""
        firsts = range(0, arrays[0].shape[-1], _SHARED_ROWS)
        self.share(function, (tuple(a[..., i : i + _SHARED_ROWS] for a in arrays) for i in firsts))

    def spans(self, size: int, samples_each: float) -> Iterator[tuple[int, int]]:
        """Cut ``range(size)`` into ``(first, stop)`` spans of about a task's work each."""
        least, most = self.sampler.task_samples
        samples = min(max(size * samples_each / _TASKS, least), most)
        step = max(min(int(samples / samples_each), self.sampler.task_rows), 1)
        return ((first, min(first + step, size)) for first in range(0, size, step))

    def in_turn(self, parts: Sequence[Callable[[], list[Estimate]]]) -> list[Estimate]:
        """The estimates of all the parts, each made on an equal share of what is left."""
        if len(parts) == 1:
            return parts[0]()
        cap, began, earlier, found = self.limit, self.spent, self.partial, list[Estimate]()
        try:
            for left, part in zip(range(len(parts), 0, -1), parts, strict=True):
                self.limit, self.partial = self.spent + (cap - self.spent) // left, None
                before = self.spent
                found += part()
        except checks.BudgetError as error:
            need = f"{error.args[2]}, on one of {len(parts)} equal shares"
            workable = began + len(parts) * (error.workable - before + 1)
            raise checks.BudgetError(cap, max(workable, cap + 1), need) from None
        finally:
            latest = self.partial or list
            self.limit, self.partial = cap, earlier or (lambda: found + latest())
        return found

    def estimate(
        self,
        measure: Measure,
        summary: Summary,
        method: Any,
        scenarios: int,
        diagnostics: Mapping[str, Any] | None = None,
    ) -> Estimate:
        return Estimate(
            measure, summary, method, int(scenarios), self.spent, self.seed, diagnostics or {}
        )

    def __enter__(self) -> "Run":
        self._settings.enter_context(blas_threads_for(self.sampler))
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        self._settings.close()
        if error is not None:
            self.sampler.abandoned = True
        self._scheduler.close(abandon=error is not None)
        self._progress.close()
        if error is None:
            for message in dict.fromkeys(self.held_warnings):
                checks.warn(message)
