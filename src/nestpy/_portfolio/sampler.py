"""A book as a `Sampler`."""

import functools
from typing import NoReturn

import numpy as np

from nestpy._portfolio.proxy import Proxy
from nestpy._portfolio.stages import Stages
from nestpy._sampling.sampler import Batch, Sampler
from nestpy._sampling.scenarios import Drawn, Given, ScenarioSource

_OPTION_COST = 3.0  # Nanoseconds: the unit of a sampler's cost.
_CALL_COST = 2e8  # The most modelled nanoseconds in one call, so that Ctrl-C is heard.
_TABLE_VALUES = 1 << 20
_TILE = 64
_FEW_INPUTS, _FEW_NORMALS = 6, 24
_MOST_SUPPLIED = 64  # Normals that a method may spread evenly. Many more would gain nothing.
_GLANCE = 256  # Scenarios from which the loss's scale is judged.


def _normals(width: int, rng: np.random.Generator, size: int) -> np.ndarray:
    return rng.standard_normal((size, width))


class BookSampler(Sampler):
    """``base`` is today's value of the positions that are not coupled.

    One sample averages ``pairs`` antithetic pairs of each group's paths.
    """

    keeps_tail = True

    def __init__(
        self, book: Stages, pairs: np.ndarray | None = None, fitted: Proxy | None = None
    ) -> None:
        self.book, self.fitted, self.base = book, fitted, 0.0
        self.pairs = np.ones(len(book.groups), np.int64) if pairs is None else pairs
        outer, inner = book.outer.costs.sum(), np.sum(book.inner.costs * self.pairs)
        self.nanoseconds = float(outer + inner)
        source: ScenarioSource
        if book.history is None:
            draw = functools.partial(_normals, book.width)
            source = Drawn(book.width, draw, np.asarray, book.width)
        else:
            source = Given(book.history, book.weights)
        while source.page_rows > 2 * _TILE and source.page_rows * outer > _CALL_COST:
            source.page_rows //= 2
        super().__init__(source, cost=1 + self.nanoseconds / _OPTION_COST)
        scoring = outer + (fitted.cost if fitted else 0.0) + _OPTION_COST * book.width
        self.scenario_cost = scoring / (self.nanoseconds + _OPTION_COST)
        self.noise_free = book.noise_free
        self._places, self.normals = book.inner.leading_normals(self.pairs, _MOST_SUPPLIED)
        self.thread_safe = not book.outer.callbacks and not book.inner.callbacks
        self.chunk = int(min(max(_CALL_COST / (self.nanoseconds + 1), 2 * _TILE), self.chunk))
        least, most = self.task_samples
        self.task_samples = max(least, _TILE), max(most, 2 * _TILE)

    def draw(
        self, batch: Batch, rows: np.ndarray, start: np.ndarray, count: np.ndarray
    ) -> np.ndarray:
        samples, done = np.empty(count.sum()), 0
        for part in self._parts(len(rows)):
            own, table = rows[part], self.book.table(batch.values[rows[part]])
            out = samples[done : done + count[part].sum()]
            out[:] = np.repeat(table[-1] + self.base, count[part])
            requests = np.arange(len(own)), batch.streams[own], start[part], count[part]
            supplied = np.ascontiguousarray(batch.z[:, done : done + len(out)]), self._places
            self.book.add_samples(out[None], table, requests, batch.key, self.pairs, supplied)
            done += len(out)
        if not np.isfinite(samples).all():
            first = np.searchsorted(np.cumsum(count), np.argmin(np.isfinite(samples)), "right")
            self.blame(batch.take(rows[first : first + 1]), int(start[first] + count[first]))
        return samples

    def apart(self, batch: Batch, count: int) -> np.ndarray:
        """Each position's part of the first ``count`` samples of each scenario, before ``base``."""
        book, size = self.book, len(batch)
        out, table = np.empty((book.size, size * count)), book.table(batch.values, apart=True)
        out[book.known] = np.repeat(table[book.inputs :], count, axis=1)
        simulated, counts = np.zeros((len(book.simulated), size * count)), np.full(size, count)
        requests = np.arange(size), batch.streams, 0 * counts, counts
        book.add_samples(simulated, table, requests, batch.key, self.pairs)
        out[book.simulated] = simulated
        return out

    def proxy(self, values: np.ndarray) -> np.ndarray | None:
        return self.rough(values) if self.fitted or self.noise_free else None

    def rough(self, values: np.ndarray) -> np.ndarray:
        """The known losses, and the fit to the simulated ones if there is one."""
        out = np.empty(len(values))
        for part in self._parts(len(values)):
            table = self.book.table(values[part])
            out[part] = self.base + table[-1] + (self.fitted(table) if self.fitted else 0.0)
        return out

    def features(self, values: np.ndarray) -> np.ndarray:
        if 0 < self.book.inputs <= _FEW_INPUTS:
            return np.ascontiguousarray(self.book.table(values)[:-1].T)
        # A wide state is already summed up in the proxy, which was fitted position by position.
        summed_up = self.noise_free or (self.fitted and self.book.steered > _FEW_NORMALS)
        return values[:, : 0 if summed_up else max(self.book.steered, 1)]

    def some_losses(self, size: int) -> np.ndarray:
        """Rough losses of a fixed set of scenarios, to judge the loss's scale by."""
        if self.fitted or self.noise_free:
            return self.rough(self._some(size).values)
        return self._glance(16).mean(axis=1)

    def spread(self) -> float:
        """Roughly, the standard deviation of the loss."""
        if self.fitted or self.noise_free:
            return float(self.some_losses(_GLANCE).std())
        first, second = self._glance(2).T
        common = np.mean((first - first.mean()) * (second - second.mean()))
        return float(max(common, 0.01 * first.var()) ** 0.5)

    def _some(self, size: int) -> Batch:
        return self.gather(*self.source.subset(0, size), 0)

    def _glance(self, count: int) -> np.ndarray:
        batch = self._some(_GLANCE)
        rows = np.arange(len(batch))
        return self.draw(batch, rows, 0 * rows, np.full(len(rows), count)).reshape(-1, count)

    def _parts(self, size: int) -> list[slice]:
        self.stop_if_abandoned()
        step = max(_TABLE_VALUES // (self.book.inputs + 1), 2 * _TILE)
        return [slice(first, first + step) for first in range(0, size, step)]

    def blame(self, batch: Batch, count: int) -> NoReturn:
        """Name the position that is not finite in the first samples of the one scenario."""
        parts = self.apart(batch, count)
        k = int(np.argmin(np.isfinite(parts).all(axis=1)))
        raise ValueError(
            f"{self.book.labels[k]} is not finite in scenario {batch.ids[0]}. Make its cashflows, "
            "its formula and its assets' steps finite on every path."
        )
