"""A fixed set of scenarios, any of which can be given more inner samples."""

import dataclasses

import numpy as np

from nestpy._engine.run import Run
from nestpy._engine.seeds import generator
from nestpy._sampling.requests import chunks, moments
from nestpy._sampling.sampler import Batch, Sampler, ScenarioStream


class RunningMoments:
    """Running moments of the scenarios of ``source`` numbered ``ids``, which ascend."""

    def __init__(self, run: Run, source: ScenarioStream, ids: np.ndarray) -> None:
        self._run, self.source, self.ids = run, source, ids
        self._key = run.key()
        self.mean, self.squares = np.zeros(len(ids)), np.zeros(len(ids))
        self.count = np.zeros(len(ids), np.int64)

    @classmethod
    def new(cls, run: Run, size: int) -> "RunningMoments":
        """``size`` new scenarios, or a random choice of at most that many given ones."""
        given, key = run.sampler.given, run.key()
        if given is None or size >= len(given):
            size = size if given is None else len(given)
            return cls(run, ScenarioStream(key, size, revisited=True), np.arange(size))
        ids = np.sort(generator(key).choice(len(given), size, replace=False))
        return cls(run, ScenarioStream(key, len(given)), ids)

    def __len__(self) -> int:
        return len(self.ids)

    @property
    def variance(self) -> np.ndarray:
        return self.squares / np.maximum(self.count - 1, 1)

    def fresh_samples(self, rows: np.ndarray, inner: int) -> np.ndarray:
        """``[row, inner]`` new samples, which the moments do not take in."""
        return sample_matrix(self._run, self.source, self._run.key(), self.ids[rows], inner)

    def extend(self, rows: np.ndarray, more: np.ndarray | int) -> None:
        """Draw ``more`` further samples, at least one, in each of ``rows``, which ascend."""
        if not len(rows):
            return
        run, had, more = self._run, self.count[rows], np.full(len(rows), more, np.int64)
        spans = [slice(*span) for span in run.spans(len(rows), float(more.mean()))]
        jobs = ((self.source, self._key, self.ids[rows[s]], had[s], more[s]) for s in spans)
        for span, (mean, squares) in zip(spans, run.map(_more_moments, jobs), strict=True):
            run.charge(int(more[span].sum()))
            at, share = rows[span], more[span] / (had[span] + more[span])
            gap = mean - self.mean[at]
            self.squares[at] += squares + gap * had[span] * share * gap
            self.mean[at] += gap * share
            self.count[at] += more[span]


def sample_matrix(
    run: Run,
    source: ScenarioStream,
    key: int,
    ids: np.ndarray,
    inner: int,
    common: bool = False,
    skip: int = 0,
) -> np.ndarray:
    """`raw_samples`, shared among tasks and charged."""
    samples, spans = np.empty((len(ids), inner)), [slice(*s) for s in run.spans(len(ids), inner)]
    jobs = ((source, key, ids[span], inner, common, skip) for span in spans)
    for span, block in zip(spans, run.map(raw_samples, jobs), strict=True):
        run.charge(block.size)
        samples[span] = block
    return samples


def gather(sampler: Sampler, source: ScenarioStream, key: int, ids: np.ndarray) -> Batch:
    """The scenarios with these ascending numbers, to be sampled with ``key``."""
    if sampler.given is not None:
        return Batch(sampler.given[ids], ids, key)
    parts = []
    for begin, end in sampler.pages(source, int(ids[0]), int(ids[-1]) + 1):
        first, stop = ids.searchsorted((begin, end))
        if first < stop:
            parts.append(sampler.scenarios(source, begin, end).values[ids[first:stop] - begin])
    return Batch(np.concatenate(parts), ids, key)


def raw_samples(
    sampler: Sampler,
    source: ScenarioStream,
    key: int,
    ids: np.ndarray,
    inner: int,
    common: bool,
    skip: int = 0,
) -> np.ndarray:
    """A task: ``[scenario, inner]`` samples after the first ``skip``, perhaps on common numbers."""
    batch = dataclasses.replace(gather(sampler, source, key, ids), common=common)
    if not common:
        return np.concatenate(list(chunks(sampler, batch, skip, inner))).reshape(-1, inner)
    # A NumPy pricer repeats its numbers only if every scenario's request is cut the same way.
    samples, width = np.empty((len(ids), inner)), min(inner, sampler.chunk)
    height = sampler.chunk // width
    for top in range(0, len(ids), height):
        part = batch.take(slice(top, top + height))
        for start in range(0, inner, width):
            (drawn,) = chunks(sampler, part, skip + start, min(width, inner - start))
            samples[top : top + height, start : start + width] = drawn.reshape(len(part), -1)
    return samples


def _more_moments(
    sampler: Sampler,
    source: ScenarioStream,
    key: int,
    ids: np.ndarray,
    start: np.ndarray,
    more: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    return moments(sampler, gather(sampler, source, key, ids), start, more)
