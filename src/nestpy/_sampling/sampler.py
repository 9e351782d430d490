"""The seam between nested methods and models: scenarios by number, and their inner samples."""

import threading
from abc import ABC, abstractmethod
from collections import OrderedDict
from collections.abc import Iterator
from concurrent.futures import CancelledError
from dataclasses import dataclass, field
from typing import Any, NamedTuple, NoReturn

import numpy as np

from nestcore.random.tiles import OWN_NORMALS
from nestpy._base import checks
from nestpy._engine.seeds import generator
from nestpy._sampling.model import Simulator

_FIRST_PAGE = 512
_PAGE_VALUES = 1 << 21
_RECENT_PAGES = 4
_KEPT_BYTES = 256e6


class ScenarioStream(NamedTuple):
    """A sequence of ``size`` scenarios that any process can regenerate from ``key``.

    ``revisited`` asks that they be kept, within a bound, for a method that returns to them.
    Given scenarios are the same in every source; only their inner samples follow the key.
    """

    key: int
    size: int
    revisited: bool = False


@dataclass(frozen=True)
class Batch:
    """Scenarios ``values[n, width]`` with their numbers ``ids[n]``.

    Inner samples follow from ``key`` and the id; replace the key for fresh ones. With ``common``,
    every scenario gets the same random numbers. ``z[normal, sample]`` replaces them for one
    `Sampler.draw`, where the sampler has `normals`.
    """

    values: np.ndarray
    ids: np.ndarray
    key: int
    common: bool = False
    z: np.ndarray = field(default_factory=lambda: OWN_NORMALS)

    def __len__(self) -> int:
        return len(self.ids)

    @property
    def streams(self) -> np.ndarray:
        return np.zeros_like(self.ids) if self.common else self.ids

    def take(self, rows: np.ndarray | slice) -> "Batch":
        return Batch(self.values[rows], self.ids[rows], self.key, self.common)


class Sampler(Simulator, ABC):
    """A nested model, ready to run. A subclass writes `draw`, and `generate` unless it is given."""

    replayable = True  # A sample can be drawn again, so one drawn ahead and unused is not charged.
    chunk = 1 << 16  # The most samples to ask of `draw` at once.
    has_sigma = False
    normals = 0  # In one inner sample, if a method may choose them.
    noise_free = False  # Every inner sample of a scenario is its exact loss, so one is enough.
    shift_error = 0.0  # The standard error of an amount that is part of every loss.

    def __init__(self, width: int, given: np.ndarray | None = None, cost: float = 1.0) -> None:
        """``cost`` is the work in one inner sample, in units of a one-step option's."""
        self.width, self.given = width, given
        self.cost = cost
        self.scenario_cost = 4 * width / cost  # Making and scoring one, in inner samples.
        self.task_rows = min(max(1 << (_PAGE_VALUES // width).bit_length() - 1, 16), 1 << 15)
        least, most = self.task_samples
        self.task_samples = max(int(least / cost), 1), max(int(most / min(cost, cost / 4 + 1)), 1)
        self._pages = _Pages()

    def generate(self, rng: np.random.Generator, size: int) -> np.ndarray:
        """``size`` new scenarios, as C-ordered float64 ``[size, width]``."""
        raise NotImplementedError

    @abstractmethod
    def draw(
        self, batch: Batch, rows: np.ndarray, start: np.ndarray, count: np.ndarray
    ) -> np.ndarray:
        """Samples ``start[k]`` to ``start[k] + count[k]`` of scenario ``rows[k]``, end to end.

        The three are C-ordered int64, and a count may be zero. Every sample returned is finite:
        otherwise call `reject`.
        """

    def sigma(self, values: np.ndarray) -> np.ndarray:
        """The known inner standard deviation of each scenario, if `has_sigma`."""
        raise NotImplementedError

    def features(self, values: np.ndarray) -> np.ndarray:
        """The columns on which a surrogate of the loss is fitted."""
        return values

    def proxy(self, values: np.ndarray) -> np.ndarray | None:
        """A cheap approximation to each scenario's loss, if the model has one."""
        return None

    def reject(
        self, batch: Batch, rows: np.ndarray, count: np.ndarray, samples: np.ndarray
    ) -> NoReturn:
        """Raise the error for samples of which at least one is not finite."""
        first = int(np.argmin(np.isfinite(samples)))
        row = rows[np.searchsorted(np.cumsum(count), first, side="right")]
        raise ValueError(
            f"inner returned {samples[first]} in scenario {batch.ids[row]}: "
            f"{checks.show(batch.values[row])}. Make it return a finite loss there: leaving the "
            "scenario out would bias the risk."
        )

    def stop_if_abandoned(self) -> None:
        if self.abandoned:
            raise CancelledError

    def scenarios(self, source: ScenarioStream, first: int, stop: int) -> Batch:
        """Scenarios ``first`` to ``stop`` of a source. Their values must not be written to."""
        self.stop_if_abandoned()
        if self.given is not None:
            values = self.given[first:stop]
        else:
            parts = [
                self._page(source, begin, end)[max(first - begin, 0) : stop - begin]
                for begin, end in self.pages(source, first, stop)
            ]
            values = parts[0] if len(parts) == 1 else np.concatenate(parts)
        return Batch(values, np.arange(first, stop), source.key)

    def pages(self, source: ScenarioStream, first: int, stop: int) -> Iterator[tuple[int, int]]:
        """The stretches that are generated together, of those overlapping ``first`` to ``stop``.

        They double in length up to a limit, so short runs waste few scenarios and long runs few
        calls, and scenario i is the same whichever task asks for it.
        """
        while first < stop:
            length = min(max(1 << first.bit_length() >> 1, _FIRST_PAGE), self.task_rows)
            begin = first - first % length
            first = begin + length
            yield begin, min(first, source.size)

    def _page(self, source: ScenarioStream, begin: int, end: int) -> np.ndarray:
        page = self._pages.find((source.key, begin, end), source.revisited, 8 * self.width)
        with page.lock:
            if page.values is None:
                values = self.generate(generator(source.key, begin), end - begin)
                checks.require_finite("outer", values, begin)
                page.values = values
        return page.values


class _Page:
    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.values: np.ndarray | None = None


class _Pages:
    """The pages most recently used, and a bounded store of those that will be revisited."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._recent: OrderedDict[tuple[int, int, int], _Page] = OrderedDict()
        self._kept: dict[tuple[int, int, int], _Page] = {}
        self._kept_bytes = 0

    def find(self, name: tuple[int, int, int], keep: bool, row_bytes: int) -> _Page:
        with self._lock:
            if name in self._kept:
                return self._kept[name]
            page = self._recent.pop(name, None) or _Page()
            if keep and self._kept_bytes < _KEPT_BYTES:
                self._kept[name] = page
                self._kept_bytes += (name[2] - name[1]) * row_bytes
            else:
                self._recent[name] = page
                if len(self._recent) > _RECENT_PAGES:
                    self._recent.popitem(last=False)
            return page

    def __reduce__(self) -> tuple[Any, ...]:
        return _Pages, ()  # Another process regenerates its own.
