"""Where scenarios come from: a given set, an endless generator, or a function of normals."""

import threading
from abc import ABC, abstractmethod
from collections import OrderedDict
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from nestpy._base import checks
from nestpy._engine.seeds import generator

_FIRST_PAGE = 512
_PAGE_VALUES = 1 << 21
_RECENT_PAGES = 4
_KEPT_BYTES = 256e6


class ScenarioStream(NamedTuple):
    """A sequence of ``size`` scenarios that any process can regenerate from ``key``.

    ``revisited`` asks that they be kept, within a bound, for a method that returns to them.
    Given scenarios are the same in every stream; only their inner samples follow the key.
    """

    key: int
    size: int
    revisited: bool = False


def rows_per_page(values_each: int) -> int:
    return min(max(1 << (_PAGE_VALUES // values_each).bit_length() >> 1, 16), 1 << 16)


class ScenarioSource(ABC):
    """Scenarios by number, as C-ordered float64 rows that must not be written to.

    Attributes
    ----------
    width : int
        The numbers in a scenario.
    size : int or None
        How many make up the whole distribution. None if they are endless, so that any sample of
        them has an outer error.
    weights : ndarray or None
        The probability of each, summing to 1. None if they are equally likely.
    normals : int
        How many standard normals `from_normals` takes. Zero if the source cannot be steered.
    page_rows : int
        The most scenarios to make or hold at once.
    """

    size: int | None = None
    weights: np.ndarray | None = None
    normals = 0

    def __init__(self, width: int) -> None:
        self.width = width
        self.page_rows = rows_per_page(max(width, self.normals))

    @property
    def endless(self) -> bool:
        return self.size is None

    @abstractmethod
    def between(self, stream: ScenarioStream, first: int, stop: int) -> np.ndarray:
        """Scenarios ``first`` to ``stop``."""

    @abstractmethod
    def take(self, stream: ScenarioStream, ids: np.ndarray) -> np.ndarray:
        """The scenarios with these ascending numbers."""

    def from_normals(self, z: np.ndarray) -> np.ndarray:
        """The scenarios ``[n, width]`` that the standard normals ``z[n, normals]`` stand for."""
        raise NotImplementedError

    def pages(self, stream: ScenarioStream, first: int, stop: int) -> Iterator[tuple[int, int]]:
        """The stretches that are generated together, of those overlapping ``first`` to ``stop``.

        They double in length up to a limit, so short runs waste few scenarios and long runs few
        calls, and scenario i is the same whichever task asks for it.
        """
        while first < stop:
            length = min(max(1 << first.bit_length() >> 1, _FIRST_PAGE), self.page_rows)
            begin = first - first % length
            first = begin + length
            yield begin, min(first, stream.size)

    def count(self, asked: int | None) -> int | None:
        """How many to use, where the user ``asked`` for so many or, with None, did not say."""
        if self.size is not None and asked not in (None, self.size):
            raise ValueError(
                f"scenarios={asked}, but the model has {self.size} given scenarios, which are "
                "all used. Leave scenarios out."
            )
        return self.size or asked

    def subset(self, key: int, most: int) -> tuple[ScenarioStream, np.ndarray]:
        """A stream, and the ascending numbers of up to ``most`` of its scenarios, picked evenly."""
        if self.size is None or most >= self.size:
            stream = ScenarioStream(key, self.size or most, revisited=True)
            return stream, np.arange(stream.size)
        ids = np.sort(generator(key).choice(self.size, most, replace=False))
        return ScenarioStream(key, self.size), ids


class Given(ScenarioSource):
    """The whole outer distribution."""

    def __init__(self, values: np.ndarray, weights: np.ndarray | None = None) -> None:
        super().__init__(values.shape[1])
        self.values, self.size, self.weights = values, len(values), weights

    def between(self, stream: ScenarioStream, first: int, stop: int) -> np.ndarray:
        return self.values[first:stop]

    def take(self, stream: ScenarioStream, ids: np.ndarray) -> np.ndarray:
        return self.values[ids]


class Drawn(ScenarioSource):
    """Endless scenarios from ``generate(rng, n)``.

    ``transform(z)`` gives scenarios of the same law from ``normals`` standard normals each.
    """

    def __init__(
        self,
        width: int,
        generate: Callable[[np.random.Generator, int], np.ndarray],
        transform: Callable[[np.ndarray], np.ndarray] | None = None,
        normals: int = 0,
    ) -> None:
        self.normals = normals
        super().__init__(width)
        self._generate, self._transform, self._pages = generate, transform, _Pages()

    def from_normals(self, z: np.ndarray) -> np.ndarray:
        assert self._transform is not None
        values = np.ascontiguousarray(self._transform(z), np.float64)
        finite = np.isfinite(values).all(axis=1)
        if not finite.all():
            row = finite.argmin()
            raise ValueError(
                f"outer is not finite for the normals {checks.show(z[row])}: "
                f"{checks.show(values[row])}. It must be for any normals, as the tails are sought."
            )
        return values

    def between(self, stream: ScenarioStream, first: int, stop: int) -> np.ndarray:
        parts = [
            self._page(stream, begin, end)[max(first - begin, 0) : stop - begin]
            for begin, end in self.pages(stream, first, stop)
        ]
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def take(self, stream: ScenarioStream, ids: np.ndarray) -> np.ndarray:
        parts = []
        for begin, end in self.pages(stream, int(ids[0]), int(ids[-1]) + 1):
            first, stop = ids.searchsorted((begin, end))
            if first < stop:
                parts.append(self._page(stream, begin, end)[ids[first:stop] - begin])
        return np.concatenate(parts)

    def _page(self, stream: ScenarioStream, begin: int, end: int) -> np.ndarray:
        page = self._pages.find((stream.key, begin, end), stream.revisited, 8 * self.width)
        with page.lock:
            if page.values is None:
                values = self._generate(generator(stream.key, begin), end - begin)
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
