"""Zhu's screening: rule out the scenarios that paired t-tests put clear of the VaR's ranks."""

import math
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
import scipy

from nestcore.statistics.screening import BRANCHES, enclose, mark_beaten
from nestpy._base import checks
from nestpy._engine.run import Run
from nestpy._sampling.running_moments import sample_matrix
from nestpy._sampling.scenarios import ScenarioStream
from nestpy._statistics import empirical

LEAST_SECOND = 2  # Second-stage samples that every survivor is sure of.

Share = Callable[[Callable[..., Any], Iterable[tuple[Any, ...]]], object]  # As `Run.share`.

_WORK = 1 << 28  # Arithmetic between two chances for Ctrl-C.
_PROBES = 64
_PARTS, _LEAST_ROWS = 32, 256  # Enough tasks to keep threads busy, each worth handing over.


class Ranks(NamedTuple):
    """Of ``size`` true losses, the VaR is between the ``low``-th and ``high``-th smallest."""

    size: int
    low: int
    high: int

    @classmethod
    def around(cls, level: float, size: int, risk: float) -> "Ranks":
        """The ranks that miss the VaR with probability at most ``risk``, by the binomial law."""
        rank = empirical.rank(level, size)
        reach = math.ceil(10 * math.sqrt(size * level * (1 - level))) + 40
        counts = np.arange(max(rank - reach, 0), min(rank + reach, size))
        at_most = scipy.special.betainc(size - counts, counts + 1, 1 - level)
        low = max(counts[at_most <= risk / 2], default=0) + 1
        high = min(counts[at_most >= 1 - risk / 2], default=size - 1) + 1
        return cls(size, min(int(low), rank), max(int(high), rank))

    @property
    def width(self) -> int:
        return self.high - self.low + 1

    def critical(self, samples: int, risk: float) -> float:
        """The t-statistic that no pair straddling either rank passes wrongly, but for ``risk``."""
        pairs = self.high * (self.size - self.high) + (self.low - 1) * (self.size - self.low + 1)
        return -float(scipy.special.stdtrit(samples - 1, risk / max(pairs, 1)))


class Survivors(NamedTuple):
    """The scenarios left, their first-stage moments, and how many were ruled out on each side."""

    ids: np.ndarray
    mean: np.ndarray
    variance: np.ndarray
    below: int
    above: int


def least_scenarios(level: float, risk: float) -> int:
    """Enough that the extreme losses bracket the VaR, but for ``risk``."""
    return math.ceil(math.log(risk / 2) / math.log(max(level, 1 - level)))


def worth_looking(ranks: Ranks, left: float, had: int, samples: int, budget: float) -> bool:
    """Whether to take ``left`` scenarios from ``had`` samples to ``samples``, and test again."""
    affordable = left * (samples - had) <= (budget - LEAST_SECOND * left) / 2
    # The samples are stored, so they are held in proportion to the scenarios.
    small = left * samples <= max(64 * ranks.size, 1 << 22)
    return affordable and small and left > 1.2 * ranks.width


def screen(
    run: Run, stream: ScenarioStream, ranks: Ranks, looks: tuple[int, ...], risk: float
) -> Survivors:
    """Test after each of ``looks`` samples on common random numbers, while that is worth it."""
    checks.require_memory(
        24 * ranks.size * max(looks[0], min(looks[-1], 64)),
        f"Screening {ranks.size:,} scenarios",
        "Use fewer scenarios, or a smaller first.",
    )
    ids, samples, key = np.arange(ranks.size), np.empty((ranks.size, 0)), run.key()
    below = above = 0
    for look in looks:
        had = samples.shape[1]
        if had and not worth_looking(ranks, len(ids), had, look, run.remaining):
            break
        samples = np.hstack([samples, sample_matrix(run, stream, key, ids, look - had, True, had)])
        low, high = outranked(
            run.share,
            samples,
            ranks.critical(look, risk / len(looks)),
            ranks.size - ranks.low + 1 - above,
            ranks.high - below,
            run.sampler.noise_free,
        )
        below, above, kept = below + int(low.sum()), above + int(high.sum()), ~(low | high)
        ids, samples = ids[kept], samples[kept]
    variance = (samples - samples[:, :1]).var(axis=1, ddof=1)
    return Survivors(ids, samples.mean(axis=1), variance, below, above)


def outranked(
    share: Share, samples: np.ndarray, critical: float, higher: int, lower: int, exact: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """Rows significantly below at least ``higher`` others, and rows above at least ``lower``.

    Unless samples are ``exact``, two rows that show no variance are not compared: they may have
    missed the same rare payoff.
    """
    count = samples.shape[1]
    mean = samples[:, 0] + (samples - samples[:, :1]).mean(axis=1)
    order = np.argsort(-mean, kind="stable")
    mean, residuals = mean[order], samples[order]
    residuals -= mean[:, None]
    residuals /= math.sqrt(count * (count - 1))
    quiet = np.asarray(~residuals.any(axis=1) & (not exact))
    low, high = np.empty((2, len(mean)), bool)
    low[order] = _beaten(share, mean, residuals, quiet, critical, higher)
    high[order[::-1]] = _beaten(
        share, -mean[::-1], residuals[::-1].copy(), quiet[::-1], critical, lower
    )
    return low, high


def _beaten(
    share: Share,
    mean: np.ndarray,
    residuals: np.ndarray,
    quiet: np.ndarray,
    critical: float,
    needed: int,
) -> np.ndarray:
    n, width = residuals.shape
    sizes = [BRANCHES**level for level in range(1, 22) if BRANCHES**level <= n]
    offsets = np.cumsum([0, *(n // size for size in sizes)])
    centres, radii = np.zeros((offsets[-1], width)), np.empty(offsets[-1])
    levels = zip(sizes, offsets, offsets[1:], strict=False)
    share(enclose, [(residuals, size, centres[a:b], radii[a:b]) for size, a, b in levels])
    wins = needed + quiet * (np.cumsum(quiet) - 1)
    effort, beaten = 2 * needed + 256, np.zeros(n, bool)
    table = mean, residuals, centres, radii, offsets, critical, wins, effort

    step = max(_WORK // (effort * width), 1)
    if n - needed > max(step, _PROBES):
        # Tests that all fail are the dearest, so a few rows show whether to make the rest.
        for row in np.linspace(needed, n - 1, _PROBES).astype(np.int64).tolist():
            mark_beaten(*table, row, row + 1, beaten)
        if beaten.sum() < _PROBES / 8:
            return beaten
    step = min(step, max(n // _PARTS, _LEAST_ROWS))
    share(mark_beaten, [(*table, a, min(a + step, n), beaten) for a in range(needed, n, step)])
    return beaten
