"""A run's scenarios and their walks: add scenarios, and raise every margin to a level."""

import math
from collections.abc import Iterator

import numpy as np

from nestcore.margins import walking
from nestcore.margins.queue import place_samples
from nestcore.margins.walking import COUNT, MARGIN, SIGMA, TOTAL
from nestpy._base import checks
from nestpy._engine.run import Run
from nestpy._nested.sequential import tasks
from nestpy._nested.sequential.noise import PooledNoise, pilot_until_trusted
from nestpy._sampling.scenarios import ScenarioStream

SHRINKAGE = 5.0  # The weight b of equation (24), as in the paper's experiments.
QUEUE_SAMPLES = 1 << 17  # The most that are held at once for the priority queue.
_BYTES_PER_SCENARIO = 200  # Two states, and the columns that summarise one.
_TASKS = 16
_LARGEST_LOSS = 1e120


class Walks:
    """Every scenario's walk so far.

    Attributes
    ----------
    state : ndarray
        As in `nestcore.margins.walking`.
    level : float
        The margin that the first `settled` scenarios have reached.
    cost : float
        Their mean number of samples beyond the initial ones.
    """

    def __init__(
        self, run: Run, threshold: float, initial: int, shrinkage: float = SHRINKAGE
    ) -> None:
        self.knows_sigma = tasks.knows_sigma(run.sampler)
        if initial < 2 and not self.knows_sigma:
            raise ValueError(
                "initial=1 cannot estimate a standard deviation. Use initial=2 or more, or give "
                "the model sigma=."
            )
        self.run, self.initial, self._shrinkage = run, initial, shrinkage
        # The number of scenarios is not known yet, and must not change the early ones.
        stream = ScenarioStream(run.key(), 1 << 62, revisited=True)
        self.rule = tasks.MarginRule(stream, threshold, (0.0, 0.0, 0.0, 0.0))
        self.state = np.empty((SIGMA + 1, 0))
        self.level, self.cost, self.settled, self.samples = 0.0, 0.0, 0, 0
        self._noise = PooledNoise()

    def __len__(self) -> int:
        return self.state.shape[1]

    def add(self, scenarios: int, keep_noise: bool = False) -> None:
        """Draw more scenarios, give each its initial samples, and update the pooled noise."""
        run, old = self.run, len(self)
        run.require(scenarios * self.initial, f"{scenarios} scenarios of {self.initial} samples")
        checks.require_memory(
            (old + scenarios) * _BYTES_PER_SCENARIO,
            f"{old + scenarios:,} scenarios",
            "Use fewer scenarios or a smaller budget.",
        )
        parts = [self.state]
        spans = self._spans(old, old + scenarios, self.initial)
        for part in run.map(tasks.begin, ((self.rule, *span, self.initial) for span in spans)):
            run.charge(part.shape[1] * self.initial)
            parts.append(part)
        self.state = np.concatenate(parts, axis=1)
        self.samples += scenarios * self.initial
        if not (self.knows_sigma or keep_noise):
            self._pool_noise(old)
        walking.refresh(self.rule.noise, self.state)

    def _pool_noise(self, old: int) -> None:
        size = float(np.abs(self.state[TOTAL]).max())
        if size and not 1 / _LARGEST_LOSS < size < _LARGEST_LOSS:
            raise ValueError(
                f"Losses are about {size:.0e} from the threshold, so their variance cannot be "
                "computed. Measure them in another unit."
            )
        own = self.sample_sigmas()[0]
        if old < len(self):
            fresh = PooledNoise.of(own[old:] ** 2, self.initial)
            if fresh.variance and (fresh.samples > self._noise.samples or not self._noise.variance):
                self._noise = fresh
        if not old:
            pool = self._noise._replace(samples=self.samples)
            self._noise = pilot_until_trusted(self.run, self.rule.stream, len(self), pool)
        mean_sigma = float(own.mean()) if old else self._noise.mean_sigma
        noise = self._shrinkage, mean_sigma, self._noise.variance, self._noise.kurtosis
        self.rule = self.rule._replace(noise=noise)

    def sample_sigmas(self) -> tuple[np.ndarray, np.ndarray]:
        """Each scenario's own standard deviation, and its shrunk estimate."""
        own, shrunk = np.empty((2, len(self)))
        walking.estimate_sigma(self.state, self.rule.noise, own, shrunk)
        return own, shrunk

    def attempt(self, level: float, cost: float, most: float) -> tuple[np.ndarray, int, bool]:
        """Walk a copy of the state to a level, where the mean cost should be about ``cost``.

        Gives up after about ``most`` samples, and never passes that if samples cannot be replayed.
        Returns the state, the samples added and whether every scenario got there.
        """
        run, state, added = self.run, self.state, 0
        groups = (0, self.settled, cost - self.cost), (self.settled, len(self), cost)
        spans = {
            span: max(each, 1.0) * (span[1] - span[0])
            for first, stop, each in groups
            for span in self._spans(first, stop, each)
        }
        result = np.empty_like(state)
        while spans and added < most:
            share = 1.0 if run.sampler.replayable else (most - added) / sum(spans.values())
            jobs = []
            for (first, stop), work in spans.items():
                allowance = most - added if run.sampler.replayable else work * share
                allowance = int(min(allowance, 2 * run.sampler.task_samples[1]))
                jobs.append((self.rule, first, state[:, first:stop], level, allowance))
            before = added
            for first, part, used in run.map(tasks.walk, jobs):
                stop = first + part.shape[1]
                result[:, first:stop] = part
                added += used
                run.preview(added)
                if part[MARGIN].min() >= level:
                    del spans[first, stop]
            state = result
            if added == before:
                break
        return state, added, not spans

    def accept(self, state: np.ndarray, added: int, level: float) -> None:
        self.run.charge(added)
        self.state, self.level, self.settled = state, level, len(self)
        self.samples += added
        self.cost = self.samples / len(self) - self.initial

    def finish(self, beyond: np.ndarray) -> None:
        """Place every remaining sample by the queue, given a later state that costs too much."""
        ids = np.flatnonzero(beyond[COUNT] > self.state[COUNT])
        part, last = self.state.take(ids, axis=1), beyond[COUNT, ids]
        placed, waiting, level = 0, -1, 0.0
        while placed < self.run.remaining:
            left = self.run.remaining - placed
            lengths = needs = np.minimum(last - part[COUNT], left)
            if needs.sum() > QUEUE_SAMPLES:
                lengths = np.ceil(needs * (QUEUE_SAMPLES / 2 / needs.sum()))
                lengths[waiting] = min(needs[waiting], QUEUE_SAMPLES / 2)
            lengths = lengths.astype(np.int64)
            samples = self._draw_next(ids, part, lengths)
            more, waiting, highest = place_samples(
                samples, lengths, left, self.rule.threshold, self.rule.noise, part
            )
            placed, level = placed + more, max(level, highest)
            self.run.preview(placed)
        state = self.state.copy()
        state[:, ids] = part
        self.accept(state, placed, level)

    def _draw_next(self, ids: np.ndarray, part: np.ndarray, lengths: np.ndarray) -> np.ndarray:
        asked = np.flatnonzero(lengths)
        pages = np.flatnonzero(np.diff(ids[asked] // self.run.sampler.task_rows)) + 1
        jobs = (
            (self.rule.stream, ids[rows], part[COUNT, rows].astype(np.int64), lengths[rows])
            for rows in np.split(asked, pages)
        )
        return np.concatenate(list(self.run.map(tasks.draw_next, jobs)))

    def _spans(self, first: int, stop: int, each: float) -> Iterator[tuple[int, int]]:
        """Fewer, larger tasks than `Run.spans` makes, as each ends in several small rounds."""
        sampler, size = self.run.sampler, stop - first
        least, most = sampler.task_samples
        work = size * (max(each, 0.0) + 8)  # A scenario's own upkeep is worth a few samples.
        count = max(min(work / (6 * least), _TASKS), work / most, size / sampler.task_rows)
        count = min(2 * math.ceil(count / 2) if work > least or count > 1 else 1, size)
        return ((first + size * k // count, first + size * (k + 1) // count) for k in range(count))
