"""A book as a `Sampler`."""

import dataclasses
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from nestcore.book.formulas import add_terms
from nestpy._portfolio.book_value import FIRST_STATE, KNOWN, PROXY, BookValue
from nestpy._portfolio.inner import InnerStage, Segments
from nestpy._sampling.sampler import Batch, Sampler
from nestpy._sampling.scenarios import Drawn, Given, ScenarioSource, rows_per_page

_OPTION_COST = 3.0  # Nanoseconds: the unit of a sampler's cost.
_CALL_COST = 2e8  # The most modelled nanoseconds in one call, so that Ctrl-C is heard.
_TILE = 128
_FEW_FEATURES = 8


@dataclass(frozen=True)
class Proxy:
    """The simulated value, roughly: a constant, closed-form guesses and a quadratic in the state.

    `terms` all have target 0, and `linear` and `square` have an entry for each state column.
    """

    terms: np.ndarray
    constant: float
    linear: np.ndarray
    square: np.ndarray

    @classmethod
    def unfitted(cls, book_value: BookValue) -> "Proxy":
        terms, nothing = book_value.guess_terms.copy(), np.zeros(len(book_value.kept_rows))
        terms["target"] = 0
        return cls(terms, 0.0, nothing, nothing)


@dataclass(frozen=True)
class BookScenarios:
    """A row holds the known and the proxy value at the horizon, then the simulations' state."""

    book_value: BookValue
    proxy: Proxy
    log_returns: Mapping[str, np.ndarray] | None

    def source(self) -> ScenarioSource:
        book_value = self.book_value
        source: ScenarioSource
        if self.log_returns is None:
            source = Drawn(book_value.width, self._new, self._steered, book_value.outer.normals)
        else:
            source = Given(self.rows(0, np.arange(len(next(iter(self.log_returns.values()))))))
        source.page_rows = rows_per_page(book_value.width)
        while source.page_rows > _TILE and source.page_rows * book_value.cost > _CALL_COST:
            source.page_rows //= 2
        return source

    def states(self, key: int, ids: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
        """The outer stage's whole state for these scenario numbers, a batch at a time."""
        for part in self.book_value.batches(len(ids)):
            if self.log_returns is None:
                yield part, self.book_value.outer.simulate(key, ids[part])
            else:
                yield part, self.book_value.outer.replay(self.log_returns, ids[part])

    def row_of(self, state: np.ndarray, out: np.ndarray) -> None:
        proxy, kept = self.proxy, state[self.book_value.kept_rows]
        out[:, KNOWN] = self.book_value.known(state)[0]
        guess = np.full((1, state.shape[1]), proxy.constant)
        if len(kept):
            add_terms(proxy.terms, state, guess)
            guess += np.einsum("c,cn->n", proxy.linear, kept)
            guess += np.einsum("c,cn,cn->n", proxy.square, kept, kept)
        out[:, PROXY], out[:, FIRST_STATE:] = guess[0], kept.T

    def rows(self, key: int, ids: np.ndarray) -> np.ndarray:
        out = np.empty((len(ids), self.book_value.width))
        for part, state in self.states(key, ids):
            self.row_of(state, out[part])
        return out

    def _new(self, rng: np.random.Generator, size: int) -> np.ndarray:
        return self.rows(int(rng.integers(1 << 63)), np.arange(size))

    def _steered(self, z: np.ndarray) -> np.ndarray:
        out = np.empty((len(z), self.book_value.width))
        for part in self.book_value.batches(len(z)):
            self.row_of(self.book_value.outer.from_normals(z[part]), out[part])
        return out


class BookSampler(Sampler):
    def __init__(self, outer: BookScenarios, inner: InnerStage, present_value: float) -> None:
        super().__init__(outer.source(), cost=1 + inner.cost / _OPTION_COST)
        book_value = self.book_value = outer.book_value
        self.outer, self.inner, self.present_value = outer, inner, present_value
        self.scenario_cost = book_value.cost / (inner.cost + _OPTION_COST)
        self.noise_free, self.thread_safe = not book_value.simulations, not book_value.has_custom
        self.chunk = int(min(max(_CALL_COST / (inner.cost + 1), _TILE), self.chunk))
        least, most = self.task_samples
        self.task_samples = max(least, _TILE), max(most, _TILE)

    def tuned(self, pairs: np.ndarray, proxy: Proxy) -> "BookSampler":
        outer = dataclasses.replace(self.outer, proxy=proxy)
        return BookSampler(outer, self.inner.with_pairs(pairs), self.present_value)

    def draw(
        self, batch: Batch, rows: np.ndarray, start: np.ndarray, count: np.ndarray
    ) -> np.ndarray:
        self.stop_if_abandoned()
        samples = np.repeat(batch.values[rows, KNOWN] - self.present_value, count)
        segments = Segments(rows, batch.streams[rows], start, count)
        self.inner.add_samples(batch.key, batch.values, segments, samples[None])
        np.subtract(0.0, samples, out=samples)
        if not np.isfinite(samples).all():
            self.reject(batch, rows, count, samples)
        return samples

    def proxy(self, values: np.ndarray) -> np.ndarray:
        return self.present_value - values[:, KNOWN] - values[:, PROXY]

    def some_losses(self, size: int) -> np.ndarray:
        """Proxy losses of a fixed set of scenarios, to judge the loss's scale by."""
        return self.proxy(self.outer.rows(0, np.arange(self.source.size or size)))

    def spread(self) -> float:
        return float(self.some_losses(256).std())

    def features(self, values: np.ndarray) -> np.ndarray:
        # Wide states are already summed up in the proxy, which was fitted position by position.
        return values[:, PROXY : self.width if self.width <= _FEW_FEATURES else FIRST_STATE]
