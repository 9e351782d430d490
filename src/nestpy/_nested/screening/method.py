"""A confidence interval for VaR by ranking and selection."""

import dataclasses
import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import scipy

from nestpy._base import checks
from nestpy._base.stagewise import as_tuple, checked_counts, one_or_many
from nestpy._engine.method import OneAim, registered
from nestpy._engine.run import Run
from nestpy._nested import rare_payoffs
from nestpy._nested.screening import first_stage
from nestpy._nested.screening.first_stage import LEAST_SECOND, Ranks, Survivors
from nestpy._nested.screening.pilot import choose_scenarios
from nestpy._sampling.running_moments import RunningMoments
from nestpy._sampling.scenarios import ScenarioStream
from nestpy._statistics import empirical, summaries
from nestpy._statistics.estimate import Estimate
from nestpy._statistics.intervals import Bracketed, Summary
from nestpy._statistics.measures import Aim, Figures, Measure, ValueAtRisk

_LOOKS = (16, 24, 32, 48, 64, 128, 256, 512)
_FEW_SAMPLES = 30  # Below this, a mean is not to be trusted as normal.


@registered
@dataclass(frozen=True)
class Screening(OneAim):
    """An interval for VaR that needs no estimate of bias (Zhu, "Constructing confidence intervals
    for value-at-risk via nested simulation").

    Two order statistics of the scenarios' true losses bracket the VaR. Paired t-tests on common
    random numbers rule out scenarios that are clearly outside them. The rest are sampled afresh,
    in proportion to their variances, to bound the two. The diagnostics give ``pilot_samples``,
    ``survivors`` and ``second_stage_samples``.

    Parameters
    ----------
    confidence_level : float
        That of the interval. The result has an interval at no other level.
    scenarios : int, optional
        By default a pilot on up to 4% of the budget chooses it, up to 200,000.
    first : int or tuple of int, optional
        First-stage samples per scenario, or increasing totals at which to test the survivors
        again while that costs under half of what is left. By default, eight from 16 to 512.
    error_shares : tuple of float
        How ``1 - confidence_level`` is shared among the ranks, the screening and the second stage.

    Examples
    --------
    >>> import nestpy
    >>> method = nestpy.methods.Screening(confidence_level=0.9)
    >>> example = nestpy.examples.FiveCalls()
    >>> var = nestpy.value_at_risk(example.model, 0.99, budget=5e5, method=method, rng=1)
    >>> low, high = var.confidence_interval(0.9)
    >>> low < example.value_at_risk(0.99) < high
    True
    """

    confidence_level: float = 0.95
    scenarios: int | None = None
    first: int | tuple[int, ...] | None = None
    error_shares: tuple[float, float, float] = (0.65, 0.05, 0.3)

    _convergence: ClassVar[float] = 2 / 5

    def __post_init__(self) -> None:
        level = checks.fraction("confidence_level", self.confidence_level)
        shares = as_tuple(one_or_many("error_shares", self.error_shares, checks.positive))
        if len(shares) != 3 or not math.isclose(sum(shares), 1):
            raise ValueError(f"error_shares must be three numbers that sum to 1, not {shares}.")
        object.__setattr__(self, "confidence_level", level)
        object.__setattr__(self, "error_shares", shares)
        self._check("scenarios", checks.whole)
        self._check("first", checked_counts, 2)
        if self.first == ():
            raise ValueError("first must hold at least one number of samples. Leave it out.")

    @classmethod
    def _answers(cls, aim: Aim) -> bool:
        return aim.level is not None and not aim.sizes

    def _estimate(self, run: Run, measure: Measure) -> Estimate:
        began, level = run.spent, measure.aim.level
        assert level is not None
        size = run.sampler.source.count(self.scenarios)
        outer, screening, second = (s * (1 - self.confidence_level) for s in self.error_shares)
        looks = as_tuple(self.first) or ((2,) if run.sampler.noise_free else _LOOKS)
        if not run.sampler.source.endless:
            # The rank is known, so its share of the risk goes to the second stage.
            rank = empirical.rank(level, size)
            ranks, second = Ranks(size, rank, rank), second + outer
            if self.first is None and run.remaining < 2 * looks[0] * ranks.size:
                looks = (max(run.remaining // (2 * ranks.size), 2),)
        else:
            size = size or choose_scenarios(run, level, looks, (outer, screening, second))
            if size < (least := first_stage.least_scenarios(level, outer)):
                raise ValueError(
                    f"scenarios={size} cannot bracket the {measure} at this confidence level. "
                    f"Use scenarios={least} or more."
                )
            ranks = Ranks.around(level, size, outer)
        pilot = run.spent - began
        run.require(ranks.size * (looks[0] + LEAST_SECOND), f"screening {ranks.size} scenarios")

        stream = ScenarioStream(run.key(), ranks.size, revisited=True)
        survivors = first_stage.screen(run, stream, ranks, looks, screening)
        running = _second_stage(run, stream, survivors, looks[0])
        summary = self._summarise(run, level, ranks, survivors, running, second)
        remedy = "Raise the budget." if self.scenarios is None else "Use fewer scenarios."
        if np.median(running.count) < _FEW_SAMPLES and running.squares.any():
            run.warn(
                f"{len(running):,} of {ranks.size:,} scenarios survived the screening, which left "
                f"too few samples for each to trust the interval. {remedy}"
            )
        elif abs(summary.bias) > summary.standard_error * (1 if self.scenarios else 3):
            run.warn(
                f"Inner noise biases the value by about {summary.bias:.2g}, more than its standard "
                f"error, though the interval holds. {remedy}"
            )
        found = {
            "pilot_samples": pilot,
            "survivors": len(running),
            "second_stage_samples": int(running.count.sum()),
        }
        first = looks[0] if len(looks) == 1 else looks
        method = dataclasses.replace(self, scenarios=ranks.size, first=first)
        summary = measure.read(Figures.only(measure.aim, summary))
        return run.estimate(measure, summary, method, ranks.size, found)

    def _summarise(
        self,
        run: Run,
        level: float,
        ranks: Ranks,
        left: Survivors,
        running: RunningMoments,
        risk: float,
    ) -> Summary:
        error = summaries.mean_errors(running.variance, running.count)
        from_bottom, from_top = ranks.low - left.below, ranks.size - ranks.high + 1 - left.above
        low = _lower_bound(running.mean, error, running.count, from_bottom, risk / 2)
        high = -_lower_bound(-running.mean, error, running.count, from_top, risk / 2)
        asked = summaries.among(ValueAtRisk(level), ranks.size, left.below, len(running))
        inner = summaries.of_given_scenarios(asked, running.mean, error)
        # Noise spreads the means. Either stage may have less: the first's is mostly common.
        ordered = np.sort([left.mean, running.mean])
        span = float(np.min(ordered[:, -from_top] - ordered[:, from_bottom - 1]))
        per_rank = span / max(ranks.width - 1, 1)
        outer = per_rank * math.sqrt(ranks.size * level * (1 - level))
        summary = Bracketed(
            inner.value,
            math.hypot(outer, inner.standard_error),
            inner.bias,
            ends=(low, high),
            confidence_level=self.confidence_level,
        )
        moments = running.mean, running.variance, running.count
        return rare_payoffs.reviewed(summary, asked.aim, *moments, run.sampler, run.warn)


def _second_stage(
    run: Run, stream: ScenarioStream, survivors: Survivors, had: int
) -> RunningMoments:
    """Fresh samples, in proportion to variances drawn towards their mean so that none is zero."""
    size = len(survivors.ids)
    weights = summaries.mean_errors(survivors.variance, np.full(size, had)) ** 2
    shares = weights / weights.sum() if weights.any() else np.full(size, 1 / size)
    spare = 0 if run.sampler.noise_free else (run.remaining - LEAST_SECOND * size) * (1 - 1e-12)
    running = RunningMoments(run, stream, survivors.ids)
    running.extend(np.arange(size), LEAST_SECOND + (spare * shares).astype(np.int64))
    return running


def _lower_bound(
    mean: np.ndarray, error: np.ndarray, count: np.ndarray, rank: int, risk: float
) -> float:
    """For the ``rank``-th lowest true loss. It fails only if one of the lowest ``rank`` does."""
    freedom = count - 1 + summaries.POOLED_WEIGHT
    bounds = mean + scipy.special.stdtrit(freedom, risk / rank) * error
    return float(np.partition(bounds, rank - 1)[rank - 1])
