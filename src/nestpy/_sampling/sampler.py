"""The seam between nested methods and models: scenarios by number, and their inner samples."""

from abc import ABC, abstractmethod
from concurrent.futures import CancelledError
from dataclasses import dataclass, field
from typing import NoReturn

import numpy as np

from nestcore.random.tiles import OWN_NORMALS
from nestpy._base import checks
from nestpy._engine.run import Simulator
from nestpy._sampling.scenarios import ScenarioSource, ScenarioStream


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
    """A nested model, ready to run. A subclass supplies the `source` and writes `draw`."""

    replayable = True  # A sample can be drawn again, so one drawn ahead and unused is not charged.
    chunk = 1 << 16  # The most samples to ask of `draw` at once.
    has_sigma = False
    normals = 0  # In one inner sample, if a method may choose them.
    noise_free = False  # Every inner sample of a scenario is its exact loss, so one is enough.
    keeps_tail = False  # Asks that an expected shortfall carry its scenarios; see `Estimate._tail`.
    shift_error = 0.0  # The standard error of an amount that is part of every loss.

    def __init__(self, source: ScenarioSource, cost: float = 1.0) -> None:
        """``cost`` is the work in one inner sample, in units of a one-step option's."""
        self.source, self.width, self.task_rows = source, source.width, source.page_rows
        self.cost = cost
        self.scenario_cost = 4 * self.width / cost  # Making and scoring one, in inner samples.
        least, most = self.task_samples
        self.task_samples = max(int(least / cost), 1), max(int(most / min(cost, cost / 4 + 1)), 1)

    @abstractmethod
    def draw(
        self, batch: Batch, rows: np.ndarray, start: np.ndarray, count: np.ndarray
    ) -> np.ndarray:
        """Samples ``start[k]`` to ``start[k] + count[k]`` of scenario ``rows[k]``, end to end.

        The three are C-ordered int64, and a count may be zero. Every sample returned is finite:
        otherwise call `reject`.
        """

    def draw_watched(self, batch: Batch, each: int) -> tuple[np.ndarray, bool]:
        """So many samples of every scenario, and whether random numbers may have gone into them."""
        rows, step = np.arange(len(batch)), max(self.chunk // each, 1)
        parts = [rows[first : first + step] for first in range(0, len(rows), step)]
        drawn = [self.draw(batch, part, 0 * part, np.full(len(part), each)) for part in parts]
        return np.concatenate(drawn), not self.noise_free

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

    def scenarios(self, stream: ScenarioStream, first: int, stop: int) -> Batch:
        """Scenarios ``first`` to ``stop`` of a stream. Their values must not be written to."""
        self.stop_if_abandoned()
        return Batch(self.source.between(stream, first, stop), np.arange(first, stop), stream.key)

    def gather(self, stream: ScenarioStream, ids: np.ndarray, key: int) -> Batch:
        """The scenarios with these ascending numbers, to be sampled with ``key``."""
        self.stop_if_abandoned()
        return Batch(self.source.take(stream, ids), ids, key)
