"""The loss probability, with its errors, from the state of the walks."""

import math
from typing import NamedTuple

import numpy as np
import scipy

from nestcore.margins.walking import COUNT, LAST_CHECKPOINT, SIGMA, SIGNS, SQUARES, TOTAL
from nestpy._engine.method import Method
from nestpy._nested import rare_payoffs
from nestpy._nested.sequential.levels import OVERSHOOT
from nestpy._nested.sequential.tasks import halfway
from nestpy._nested.sequential.walks import Walks
from nestpy._statistics import summaries
from nestpy._statistics.estimate import Estimate
from nestpy._statistics.intervals import Classified, Summary
from nestpy._statistics.measures import Aim, Figures, Measure

_CERTAIN = 5.0  # Standard errors from the threshold, beyond which a scenario adds no doubt.
_JUMPINESS = 32  # Empirical: see `extrapolated_bias`.


class Classification(NamedTuple):
    """Scenarios counted beyond the threshold, and how many are probably on the wrong side."""

    scenarios: int
    events: int
    false: float
    missed: float
    variance: float  # Of the true count, given the samples.

    @classmethod
    def of(cls, walks: Walks) -> "Classification":
        """By the normal approximation to each mean: equation (20), with sqrt(m) for its m."""
        count, total = walks.state[COUNT], walks.state[TOTAL]
        sigma = walks.state[SIGMA] if walks.knows_sigma else walks.sample_sigmas()[1]
        error = sigma * np.sqrt(count)
        near = np.flatnonzero(np.abs(total) < _CERTAIN * error)
        near = near[(total[near] != 0) | (count[near] < _CERTAIN**2) | _varies(walks, near)]
        score = total[near] / error[near]
        wrong = scipy.special.ndtr(-np.abs(score))
        return cls(
            len(walks),
            int(np.count_nonzero(total > 0)),
            float(wrong[score > 0].sum()),
            float(wrong[score <= 0].sum()),
            float(np.sum(wrong * (1 - wrong))),
        )

    @property
    def bias(self) -> float:
        """What adding the inner noise once more would do to the estimate."""
        return (self.missed - self.false) / self.scenarios

    @property
    def typical_bias(self) -> float:
        """The size of the bias in an exponential tail with this many scenarios misjudged.

        Unlike `bias`, it does not vanish by chance, or where noise swamps the losses.
        """
        rarer = max(self.events * (1 - self.events / self.scenarios), 1.0)
        wrong = self.false + self.missed
        return min(wrong / rarer, 1.0) * wrong / self.scenarios


def _varies(walks: Walks, rows: np.ndarray) -> np.ndarray:
    return (walks.state[SQUARES, rows] > 0) | (walks.state[SIGMA, rows] > 0)


def estimate(walks: Walks, measure: Measure, method: Method, remedy: str) -> Estimate:
    """The result, with any doubts passed to the run."""
    return _result(walks, measure, method, _summarise(walks, walks.run.warn, remedy))


def keep_for_interrupt(walks: Walks, measure: Measure, method: Method) -> None:
    """Let Ctrl-C carry the estimate from the last pass that every scenario finished."""
    if walks.run.tolerance is None:  # Otherwise the last whole attempt is the better answer.

        def so_far() -> list[Estimate]:
            if not walks.settled:
                return []
            walks.state = np.ascontiguousarray(walks.state[:, : walks.settled])
            return [_result(walks, measure, method, _summarise(walks, summaries.ignore, ""))]

        walks.run.partial = so_far


def _result(walks: Walks, measure: Measure, method: Method, summary: Summary) -> Estimate:
    diagnostics = {"margin": walks.level, "most_inner": int(walks.state[COUNT].max())}
    summary = measure.read(Figures.only(measure.aim, summary))
    result = walks.run.estimate(measure, summary, method, len(walks), diagnostics)
    count = walks.state[COUNT]
    return result._with_scenarios(measure.aim.fixed + walks.state[TOTAL] / count, count)


def _summarise(walks: Walks, warn: summaries.Warn, remedy: str) -> Summary:
    sides, n = Classification.of(walks), len(walks)
    bias, bias_error = extrapolated_bias(walks) or (sides.bias, 0.0)
    summary: Summary
    if walks.run.sampler.source.endless:
        summary = summaries.of_events(sides.events, n, bias, warn)
    else:
        error = math.sqrt(sides.variance) / n
        summary = Classified(sides.events / n, error, bias, tally=sides, limits=(0.0, 1.0))
        bias_error += 1 / n
    if not walks.knows_sigma:
        count, aim = walks.state[COUNT], Aim(None, 0.0, sizes=False)
        moments = walks.state[TOTAL] / count, walks.sample_sigmas()[0] ** 2, count
        summary = rare_payoffs.reviewed(summary, aim, *moments, walks.run.sampler, warn)
    _warn_if_crowded(walks, summary.standard_error, warn)
    swamped = sides.false + sides.missed > max(min(sides.events, n - sides.events), 10) / 5
    if abs(bias) - bias_error > summary.standard_error:
        warn(
            f"The bias, about {bias:.2g}, is above the standard error of "
            f"{summary.standard_error:.2g}: scenarios have too few inner samples. {remedy}"
        )
    elif swamped and sides.typical_bias > 2 * summary.standard_error:
        warn(
            "Inner noise hides which side of the threshold many scenarios are on, so the bias "
            f"may be far above the standard error. {remedy}"
        )
    return summary


def extrapolated_bias(walks: Walks) -> tuple[float, float] | None:
    """The bias and its standard error, from each walk's side at about half its final margin.

    The bias falls as the square of the margin (Broadie, Du and Moallemi, theorem 2). Where
    sigma is estimated from a few large jumps it falls more slowly at first, hence a second-order
    term in the kurtosis, whose coefficient was measured on skewed payoffs.
    """
    if not 1.5 <= walks.level <= LAST_CHECKPOINT:
        return None
    checkpoint = halfway(walks.level)
    earlier = walks.state[SIGNS].astype(np.int64) & int(checkpoint) > 0
    now = walks.state[TOTAL] > 0
    scale = len(walks) * (((walks.level + OVERSHOOT) / (checkpoint + OVERSHOOT)) ** 2 - 1)
    scale /= 1 + _JUMPINESS * walks.rule.noise[3] / max(walks.level**2, walks.rule.noise[3])
    change = np.count_nonzero(earlier) - np.count_nonzero(now)
    return float(change / scale), math.sqrt(np.count_nonzero(earlier != now)) / scale


def _warn_if_crowded(walks: Walks, standard_error: float, warn: summaries.Warn) -> None:
    """Under a smooth density, very long walks are far rarer than fairly long ones."""
    count, unit = walks.state[COUNT], (walks.level + OVERSHOOT) ** 2
    slow = count[(count > max(unit / 8, walks.initial)) & (walks.state[TOTAL] != 0)]
    longest = np.count_nonzero(slow > unit / 2)
    # The longest are under a third of the slow ones, against two thirds for walks without drift.
    driftless = 3 * longest - len(slow)
    if walks.level > 4 and driftless > max(
        3 * math.sqrt(2 * len(slow)), 2 * standard_error * len(walks)
    ):
        warn(
            "Many scenarios have a loss that cannot be told from the threshold, and about half of "
            "them were counted as beyond it. Raise the budget or, if they share one loss, move the "
            "threshold off it."
        )
