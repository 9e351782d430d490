"""A pilot that resamples, after Zhang, Liu and Wang (Operations Research, 2022)."""

import math

import numpy as np

from nestpy._engine.run import Run
from nestpy._engine.seeds import generator
from nestpy._sampling.running_moments import raw_samples
from nestpy._sampling.sampler import Sampler
from nestpy._sampling.scenarios import ScenarioStream
from nestpy._statistics.measures import Measure
from nestpy.allocation import Constants

_MOST_SAMPLES = 2_000_000
_SIZES = (0.5, 1.0, 2.0, 4.0)  # Of an inner resample, as multiples of the pilot's inner samples.
_INNER_REPEATS = 4
_OUTER_REPEATS = 100


def bootstrap_constants(run: Run, measure: Measure, samples: int) -> Constants | None:
    """The constants, or None if the pilot saw no outer variance to weigh the bias against."""
    samples = min(samples, _MOST_SAMPLES)
    inner = round(2 * samples ** (1 / 3))
    inner = max(min(inner, samples // (5 * measure.least_scenarios)), 4)
    stream, key = ScenarioStream(run.key(), samples // inner), run.key()
    sizes = np.ceil(inner * np.array(_SIZES)).astype(np.int64)
    work = inner + _INNER_REPEATS * int(sizes.sum())
    jobs = ((stream, key, *span, inner, sizes) for span in run.spans(stream.size, work))
    blocks = []
    for block in run.map(_resample_inner, jobs):
        run.charge(block.shape[1] * inner)
        blocks.append(block)
    mean, *resamples = np.concatenate(blocks, axis=1)

    value = measure.of(mean)
    shifts = [measure.of(resample) - value for resample in resamples]
    bias = float(np.polyfit(1 / np.repeat(sizes, _INNER_REPEATS), shifts, 1)[0])
    rng, n = generator(key), len(mean)
    repeats = [measure.of(mean[rng.integers(n, size=n)]) - value for _ in range(_OUTER_REPEATS)]
    variance = n * float(np.var(repeats, ddof=1))
    if not measure.aim.in_loss_units:
        variance = max(variance, 1 / n)
    return Constants(bias, variance) if 0 < variance < math.inf else None


def _resample_inner(
    sampler: Sampler,
    stream: ScenarioStream,
    key: int,
    first: int,
    stop: int,
    inner: int,
    sizes: np.ndarray,
) -> np.ndarray:
    """The scenarios' means, then a row of means for each resample."""
    samples = raw_samples(sampler, stream, stream.key, np.arange(first, stop), inner, False)
    rng, means = generator(key, first), [samples.mean(axis=1)]
    for size in np.repeat(sizes, _INNER_REPEATS):
        picks = rng.integers(inner, size=(len(samples), size))
        means.append(np.take_along_axis(samples, picks, axis=1).mean(axis=1))
    return np.array(means)
