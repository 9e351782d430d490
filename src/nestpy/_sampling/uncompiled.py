"""The sampler for an existing NumPy pricer."""

import copy
from collections.abc import Callable
from typing import Any

import numpy as np

from nestpy._base import checks
from nestpy._engine.seeds import generator
from nestpy._sampling.sampler import Batch, Sampler
from nestpy._sampling.user import ScenarioFunctions, UserSampler

Pricer = Callable[[np.ndarray, np.random.Generator], Any]

_BATCH_VALUES = 1 << 21


class NumpySampler(UserSampler):
    """Its samples depend on how requests are cut up, so none may be drawn ahead or twice."""

    replayable = False
    thread_safe = False
    _drew = False  # Whether the pricer has used its rng.
    task_samples = (1 << 13, 1 << 20)

    def __init__(self, functions: ScenarioFunctions, inner: Pricer) -> None:
        super().__init__(functions)
        self._inner = inner
        self.chunk = min(max(_BATCH_VALUES // self.width, 256), 1 << 14)

    def draw(
        self, batch: Batch, rows: np.ndarray, start: np.ndarray, count: np.ndarray
    ) -> np.ndarray:
        asked = np.flatnonzero(count)
        if not len(asked):
            return np.empty(0)
        if batch.common:
            # The pricer draws for all its rows at once, so each scenario needs its own call.
            samples = np.concatenate(
                [self._price(batch, rows[[k]], count[[k]], (start[k],)) for k in asked]
            )
        else:
            position = batch.ids[rows[asked[0]]], start[asked[0]]
            samples = self._price(batch, rows, count, position)
        if not np.isfinite(samples).all():
            self.reject(batch, rows, count, samples)
        return samples

    def draw_watched(self, batch: Batch, each: int) -> tuple[np.ndarray, bool]:
        watched = copy.copy(self)  # Its own flag, as threads share this sampler.
        watched._drew = False
        return Sampler.draw_watched(watched, batch, each)[0], watched._drew

    def _price(
        self, batch: Batch, rows: np.ndarray, count: np.ndarray, position: tuple[int, ...]
    ) -> np.ndarray:
        self.stop_if_abandoned()
        scenarios = np.repeat(self.as_made(batch.values[rows]), count, axis=0)
        rng = generator(batch.key, -1, *position)
        unused = _usage(rng)
        samples = checks.real_array("inner's result", self._inner(scenarios, rng))
        if samples.shape not in ((len(scenarios),), (len(scenarios), 1)):
            raise ValueError(
                f"inner must return one loss sample per row, but gave shape {samples.shape} for "
                f"scenarios of shape {scenarios.shape}."
            )
        samples = samples.flatten()  # A copy, as the pricer may reuse its buffer.
        self._drew |= _usage(rng) != unused
        if _usage(rng) == unused and _varies_within_scenarios(samples, count):
            raise ValueError(
                "inner is random but did not use its rng, so the run could not be repeated. Draw "
                "from the rng that it is passed, or seed its own generator by rng.integers(2**32)."
            )
        return samples


def _usage(rng: Any) -> tuple[int, int]:
    """Changes once ``rng`` is drawn from or spawned: SFC64's fourth word is a counter."""
    bits = rng.bit_generator
    return bits.state["state"]["state"][3], bits.seed_seq.n_children_spawned


def _varies_within_scenarios(samples: np.ndarray, count: np.ndarray) -> bool:
    owner = np.repeat(np.arange(len(count)), count)
    with np.errstate(invalid="ignore"):
        # Vector libraries may round equal rows differently, which is not randomness.
        gaps = np.abs(np.diff(samples))[owner[1:] == owner[:-1]]
        return bool((gaps > 1e-6 * np.abs(samples).max()).any())
