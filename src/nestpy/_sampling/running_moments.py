"""A fixed set of scenarios, any of which can be given more inner samples."""

import dataclasses

import numpy as np

from nestpy._engine.run import Run
from nestpy._sampling.requests import chunks, moments
from nestpy._sampling.sampler import Sampler
from nestpy._sampling.scenarios import ScenarioStream
from nestpy._statistics.moments import merge


class RunningMoments:
    """Running moments of the scenarios of ``stream`` numbered ``ids``, which ascend."""

    def __init__(self, run: Run, stream: ScenarioStream, ids: np.ndarray) -> None:
        self._run, self.stream, self.ids = run, stream, ids
        self._key = run.key()
        self.mean, self.squares = np.zeros(len(ids)), np.zeros(len(ids))
        self.count = np.zeros(len(ids), np.int64)

    @classmethod
    def new(cls, run: Run, size: int) -> "RunningMoments":
        """``size`` new scenarios, or a random choice of at most that many given ones."""
        return cls(run, *run.sampler.source.subset(run.key(), size))

    def __len__(self) -> int:
        return len(self.ids)

    @property
    def variance(self) -> np.ndarray:
        return self.squares / np.maximum(self.count - 1, 1)

    def fresh_samples(self, rows: np.ndarray, inner: int) -> np.ndarray:
        """``[row, inner]`` new samples, which the moments do not take in."""
        return sample_matrix(self._run, self.stream, self._run.key(), self.ids[rows], inner)

    def extend(self, rows: np.ndarray, more: np.ndarray | int) -> None:
        """Draw ``more`` further samples, at least one, in each of ``rows``, which ascend."""
        if not len(rows):
            return
        run, had, more = self._run, self.count[rows], np.full(len(rows), more, np.int64)
        spans = [slice(*span) for span in run.spans(len(rows), float(more.mean()))]
        jobs = ((self.stream, self._key, self.ids[rows[s]], had[s], more[s]) for s in spans)
        for span, (mean, squares) in zip(spans, run.map(_more_moments, jobs), strict=True):
            run.charge(int(more[span].sum()))
            at = rows[span]
            self.count[at], self.mean[at], self.squares[at] = merge(
                had[span], self.mean[at], self.squares[at], more[span], mean, squares
            )


def sample_matrix(
    run: Run,
    stream: ScenarioStream,
    key: int,
    ids: np.ndarray,
    inner: int,
    common: bool = False,
    skip: int = 0,
) -> np.ndarray:
    """`raw_samples`, shared among tasks and charged."""
    samples, spans = np.empty((len(ids), inner)), [slice(*s) for s in run.spans(len(ids), inner)]
    jobs = ((stream, key, ids[span], inner, common, skip) for span in spans)
    for span, block in zip(spans, run.map(raw_samples, jobs), strict=True):
        run.charge(block.size)
        samples[span] = block
    return samples


def raw_samples(
    sampler: Sampler,
    stream: ScenarioStream,
    key: int,
    ids: np.ndarray,
    inner: int,
    common: bool,
    skip: int = 0,
) -> np.ndarray:
    """A task: ``[scenario, inner]`` samples after the first ``skip``, perhaps on common numbers."""
    batch = dataclasses.replace(sampler.gather(stream, ids, key), common=common)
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
    stream: ScenarioStream,
    key: int,
    ids: np.ndarray,
    start: np.ndarray,
    more: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    return moments(sampler, sampler.gather(stream, ids, key), start, more)
