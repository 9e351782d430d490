"""What all scenarios together say about the inner noise, where sigma is not known."""

from typing import NamedTuple

import numpy as np

from nestpy._engine.run import Run
from nestpy._nested.sequential import tasks
from nestpy._sampling.scenarios import ScenarioStream

_LEAST_SAMPLES = 1000
_LEAST_JUMPS = 5  # With fewer large samples than this, the pooled variance is a guess.
_PILOT_SHARE = 1 / 8


class PooledNoise(NamedTuple):
    """Moments of the inner noise, from ``samples`` spread evenly over scenarios."""

    samples: int = 0
    mean_sigma: float = 0.0
    variance: float = 0.0
    kurtosis: float = 0.0  # In excess of the normal's. Unequal variances add to it.

    @classmethod
    def of(cls, variances: np.ndarray, each: int) -> "PooledNoise":
        pooled, kurtosis = float(variances.mean()), 0.0
        if pooled:
            # Var(s^2) / sigma^4 = 2 / (m - 1) + kurtosis / m.
            kurtosis = max(each * (float(np.var(variances / pooled)) - 2 / (each - 1)), 0.0)
        return cls(len(variances) * each, float(np.sqrt(variances).mean()), pooled, kurtosis)

    @property
    def trusted(self) -> bool:
        enough = max(_LEAST_SAMPLES, _LEAST_JUMPS * self.kurtosis)
        return self.variance > 0 and self.samples >= enough


def pilot_until_trusted(
    run: Run, stream: ScenarioStream, scenarios: int, pool: PooledNoise
) -> PooledNoise:
    """Run ever larger pilots while the samples are too few, or too seldom vary, to go by."""
    allowed = int(run.remaining * _PILOT_SHARE)
    while not pool.trusted:
        each = min(max(4 * pool.samples, _LEAST_SAMPLES + scenarios), allowed) // scenarios
        if each * scenarios <= pool.samples:
            break
        key, parts = run.key(), []
        jobs = ((stream, *span, each, key) for span in run.spans(scenarios, each))
        for part in run.map(tasks.variances, jobs):
            run.charge(len(part) * each)
            parts.append(part)
        allowed -= each * scenarios
        larger = PooledNoise.of(np.concatenate(parts), each)
        pool = larger if larger.variance else pool._replace(samples=larger.samples)
    return pool
