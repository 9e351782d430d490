"""The tasks that draw samples for walks. A state is as in `nestcore.margins.walking`."""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from nestcore.margins import walking
from nestcore.margins.walking import CHECKPOINT, SIGMA, Noise
from nestpy._sampling.requests import chunks, moments
from nestpy._sampling.sampler import Sampler
from nestpy._sampling.scenarios import ScenarioStream


class MarginRule(NamedTuple):
    """All that a scenario's margin depends on, besides its own samples."""

    stream: ScenarioStream
    threshold: float
    noise: Noise


def knows_sigma(sampler: Sampler) -> bool:
    return sampler.has_sigma or sampler.noise_free


def halfway(level: float) -> float:
    """The power of two nearest to half the level."""
    return 2.0 ** round(math.log2(level / 2))


def begin(sampler: Sampler, rule: MarginRule, first: int, stop: int, initial: int) -> np.ndarray:
    """The state of new scenarios after their initial samples, with margins yet to be set."""
    batch = sampler.scenarios(rule.stream, first, stop)
    state, done = np.zeros((SIGMA + 1, len(batch))), 0
    state[CHECKPOINT] = 1.0
    if not sampler.noise_free:
        state[SIGMA] = sampler.sigma(batch.values) if sampler.has_sigma else -1.0
    for samples in chunks(sampler, batch, 0, initial):
        walking.absorb(samples, done, initial, rule.threshold, state)
        done += len(samples)
    return state


def variances(
    sampler: Sampler, stream: ScenarioStream, first: int, stop: int, each: int, key: int
) -> np.ndarray:
    """Sample variances from samples that no walk uses."""
    batch = sampler.scenarios(stream, first, stop)
    return moments(sampler, dataclasses.replace(batch, key=key), 0, each)[1] / (each - 1)


def walk(
    sampler: Sampler, rule: MarginRule, first: int, state: np.ndarray, level: float, allowance: int
) -> tuple[int, np.ndarray, int]:
    """Walk to the level, within the allowance. Returns ``first``, a new state and its cost."""
    state, size = np.array(state, order="C"), state.shape[1]
    batch = sampler.scenarios(rule.stream, first, first + size)
    request, cursor = np.empty((4, size + 1), np.int64), np.array([0, 0, allowance])
    rows, start, count, _ = request
    fixed = rule.threshold, level, halfway(level), rule.noise, not sampler.replayable
    samples = np.empty(0)
    while length := walking.step(samples, *fixed, sampler.chunk, state, request, cursor):
        samples = sampler.draw(batch, rows[:length], start[:length], count[:length])
    return first, state, allowance - int(cursor[2])


def draw_next(
    sampler: Sampler,
    stream: ScenarioStream,
    ids: np.ndarray,
    start: np.ndarray,
    lengths: np.ndarray,
) -> np.ndarray:
    """The next few samples of these scenarios, end to end."""
    batch = sampler.scenarios(stream, int(ids[0]), int(ids[-1]) + 1).take(ids - ids[0])
    return np.concatenate(list(chunks(sampler, batch, start, lengths)))
