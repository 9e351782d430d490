"""The three questions, for any method for sums. Each answer comes with its variance ratio."""

import dataclasses
from collections.abc import Iterable
from typing import TYPE_CHECKING

from nestpy._engine.run import Run
from nestpy._statistics.intervals import Proportion, Summary
from nestpy._statistics.measures import (
    FEW_EVENTS,
    AtLevel,
    ExpectedShortfall,
    LossProbability,
    Question,
    ValueAtRisk,
)
from nestpy._sums.batch import Replications
from nestpy._sums.moments import Moments
from nestpy._sums.quantile import NoQuantileError, Shortfall
from nestpy._sums.sample import Recipe, Streamed
from nestpy._sums.smooth_quantile import smooth_quantile
from nestpy._sums.step_quantile import step_quantile
from nestpy._sums.terms import Terms
from nestpy._sums.variates import Array

if TYPE_CHECKING:
    from nestpy._sums.methods.base import SumMethod

Answer = tuple[Summary, float | None]

LEAST_REPLICATIONS = 2


def asks_upper_tail(question: Question) -> bool:
    """A low quantile is found from the lower tail, where its probability keeps its digits."""
    if isinstance(question, LossProbability):
        return not question.lower
    return not isinstance(question, ValueAtRisk) or question.level >= 0.5


@dataclasses.dataclass(frozen=True, kw_only=True)
class _MeanOfProbabilities(Summary):
    """A mean of values between 0 and 1, whose extremes the sample may not have met."""

    trials: int

    def reach(self, z: float) -> tuple[float, float]:
        below, above = super().reach(z)
        unseen = z * z / self.trials
        return (below, above + unseen) if self.value < 0.5 else (below + unseen, above)


def probability(run: Run, method: "SumMethod", design: Recipe, question: LossProbability) -> Answer:
    terms, size, x = run.sampler.terms, design.size, question.threshold
    if not terms.end(False) < x < terms.end(True):
        return Summary(float((x <= terms.end(False)) == design.upper), 0.0), None
    tail = Streamed(run, design).moments(_tail, x)
    value, error, skewness = tail.mean[0], tail.standard_error[0], tail.skewness[0]
    _review(run, method, design, tail)
    if value > 1:
        run.warn("The estimate exceeds 1. This method is for rare events: use Conditional here.")
    blind, unseen = _is_blind(method, terms), method._unseen(terms, design, x)
    few = blind and min(value, 1 - value) * size < FEW_EVENTS
    if few and run.tolerance is not None:
        unseen = 1 / size  # A tolerance is not met while one more event would break it.
    summary = Summary(value, error, skewness=skewness, shift_error=unseen, limits=(0.0, 1.0))
    if (blind and not method._smooth) or value == 0:
        summary = Proportion(value, error, shift_error=unseen, trials=size)
    elif few:
        summary = _MeanOfProbabilities(**vars(summary), trials=size)
    return summary, _tail_variance_ratio(tail)


def at_level(run: Run, method: "SumMethod", design: Recipe, question: AtLevel) -> Answer:
    terms, shortfall = run.sampler.terms, isinstance(question, ExpectedShortfall)
    if shortfall:
        _check_moments(run, terms)
    if _is_blind(method, terms):
        run.require(question.least_scenarios, f"the {question} with {type(method).__name__}")
    p = 1 - question.level if design.upper else question.level
    search = smooth_quantile if method._smooth else step_quantile
    try:
        quantile = search(Streamed(run, design), p, shortfall)
    except NoQuantileError:
        raise ValueError(
            f"With {type(method).__name__} and budget={design.size}, the estimated distribution "
            f"function never reaches level={question.level:g}. Raise the budget, or use "
            "Conditional."
        ) from None
    _review(run, method, design, quantile.tail)
    if quantile.shortfall is None:
        summary, ratio = quantile.summary, _tail_variance_ratio(quantile.tail)
    else:
        summary, ratio = _shortfall(terms, quantile.shortfall, p)
    if unseen := method._unseen(terms, design, quantile.summary.value):
        shift = summary.standard_error * unseen / quantile.tail.standard_error[0]
        summary = dataclasses.replace(summary, shift_error=shift)
    return summary, ratio


def _shortfall(terms: Terms, shortfall: Shortfall, p: float) -> Answer:
    # The error of the quantile cancels to first order, which leaves that of the excess.
    value, excess, mean_square = shortfall
    mean, ratio = excess.mean[0], None
    if terms.tail_index < 0.5 and mean_square > mean**2:
        ratio = float(excess.second[0] * mean**2 / (mean_square - mean**2))
    return Summary(value, excess.standard_error[0] / p, skewness=excess.skewness[0]), ratio


def _tail(batch: Replications, x: float) -> Iterable[Array]:
    yield batch.tail(x)


def _tail_variance_ratio(tail: Moments) -> float | None:
    """Equation (3.3)."""
    p = float(tail.mean[0])
    return float(tail.second[0]) * p / (1 - p) if 0 < p < 1 else None


def _is_blind(method: "SumMethod", terms: Terms) -> bool:
    """Whether the method needs ordinary replications to land in the tail."""
    return not (method._aims_at_tail or (method._smooth and terms.n == 1))


def _check_moments(run: Run, terms: Terms) -> None:
    if terms.tail_index >= 0.5:
        power = f"a marginal's upper tail falls as x**-{1 / terms.tail_index:.3g}"
        if terms.tail_index >= 1:
            raise ValueError(
                f"The expected shortfall is infinite: {power}, so it has an infinite mean. "
                "Use value_at_risk, or a truncated marginal."
            )
        run.warn(
            f"The sum has infinite variance: {power}. The interval of the expected shortfall is "
            "likely to be too narrow, and the value too low. value_at_risk is more reliable."
        )


def _rests_on_few(tail: Moments) -> bool:
    """Whether a few large values make up much of the mean, or all of an error that matters."""
    error = tail.relative_error[0]
    return bool(error > 0.15 or (error > 0.02 and tail.skewness[0] > FEW_EVENTS**-0.5))


def _review(run: Run, method: "SumMethod", design: Recipe, tail: Moments) -> None:
    """Note every reason to doubt an estimate of the tail."""
    terms, p, size = run.sampler.terms, float(tail.mean[0]), design.size
    if _is_blind(method, terms):
        if p * size < FEW_EVENTS * (1 - 1e-3):
            better = "" if not terms.independent else ", or leave method out to aim at the tail"
            run.warn(
                f"About {p * size:.2g} of {size:,} replications reach this tail, so the value and "
                f"its interval are doubtful. Raise the budget{better}."
            )
    elif p == 0 or _rests_on_few(tail):
        run.warn(
            f"The estimate of the tail, {p:.2g}, rests on few of the {size:,} replications, so the "
            "value and its interval are doubtful. Raise the budget."
        )
    floor = sum(count * marginal.resolution(design.upper) for marginal, count in terms.counts)
    if floor > 0.3 * tail.standard_error[0] and floor > 1e-6 * p:
        run.warn(
            f"SciPy computes a marginal's tail as one minus its other tail, so a probability of "
            f"{p:.2g} may be off by {floor:.1g}. Use a distribution with an accurate tail."
        )
