"""The pilot of `Screening`: how fast common random numbers tell scenarios apart."""

import math

import numpy as np
import scipy

from nestpy._engine.run import Run
from nestpy._nested.equal.survey import fitted_slope
from nestpy._nested.screening.first_stage import LEAST_SECOND, Ranks, least_scenarios, worth_looking
from nestpy._sampling.running_moments import sample_matrix
from nestpy._sampling.scenarios import ScenarioStream

_SHARE = 0.04
_INNER = 128
_MOST_SCENARIOS = 200_000  # The tests can take time quadratic in the scenarios.
_RIVALS = 5
_DISCOUNT = 0.85  # A screen that fails is dear, so the pilot's t-statistics are marked down.


def choose_scenarios(
    run: Run, level: float, looks: tuple[int, ...], risks: tuple[float, float, float]
) -> int:
    """The number of scenarios with the narrowest forecast interval."""
    least, each = least_scenarios(level, risks[0]), looks[0] + LEAST_SECOND
    size = min(int(_SHARE * run.remaining / _INNER), 2000)
    if run.sampler.noise_free:
        return max(min(run.remaining // each, _MOST_SCENARIOS), least)
    if size < 32 or run.remaining < 2 * each * least:
        return max(int(min(run.remaining ** (2 / 3), run.remaining / each) / 2), least)
    samples = sample_matrix(
        run, ScenarioStream(run.key(), size), run.key(), np.arange(size), _INNER, True
    )
    samples = samples[np.argsort(samples.mean(axis=1), kind="stable")]
    scores = scipy.special.ndtri((np.arange(size) + 0.5) / size)
    score = float(scipy.special.ndtri(level))
    nearest = np.argsort(np.abs(scores - score), kind="stable")
    window = nearest[: max(size // 8, 12)]
    slope = fitted_slope(scores[window], samples[window].mean(axis=1))
    sigma = math.sqrt(samples[window].var(axis=1).mean())
    clarity = _DISCOUNT * np.median([_clarity(samples, row) for row in nearest[:_RIVALS]], axis=0)
    per_rank = slope * math.sqrt(2 * math.pi) * math.exp(score**2 / 2)

    def width(scenarios: int) -> float:
        ranks = Ranks.around(level, scenarios, risks[0])
        left, budget, had = float(scenarios), float(run.remaining), 0
        for look in looks:
            if had and not worth_looking(ranks, left, had, look, budget):
                break
            budget, had = budget - left * (look - had), look
            unclear = np.mean(
                clarity * math.sqrt(look) < ranks.critical(look, risks[1] / len(looks))
            )
            left = min(ranks.width + scenarios * float(unclear), left)
        z = -scipy.special.ndtri(risks[2] / (left - ranks.width + 2))
        return per_rank * ranks.width / scenarios + 2 * z * sigma * math.sqrt(left / budget)

    most = max(min(run.remaining // each, _MOST_SCENARIOS), least)
    return min(np.geomspace(most, least, 40).round().astype(np.int64).tolist(), key=width)


def _clarity(samples: np.ndarray, rival: int) -> np.ndarray:
    """Each row's paired t-statistic against the rival's, for one sample."""
    differences = samples - samples[rival]
    gap, spread = np.abs(differences.mean(axis=1)), differences.std(axis=1)
    noisy = np.ptp(samples, axis=1) + np.ptp(samples[rival]) > 0
    return np.divide(gap, spread, out=np.where(noisy & (gap > 0), math.inf, 0.0), where=spread > 0)
