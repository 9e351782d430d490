"""The distribution of a sum, as read from the replications of any method."""

import dataclasses
import math
from collections.abc import Iterable
from typing import Protocol

import numpy as np
import scipy

from nestpy._base.checks import BudgetError
from nestpy._engine.run import Run
from nestpy._statistics.intervals import MeanOfProbabilities, Proportion, Summary
from nestpy._statistics.measures import FEW_EVENTS, Aim, ExpectedShortfall, ValueAtRisk
from nestpy._sums.batch import Replications
from nestpy._sums.marginals.base import Marginal
from nestpy._sums.moments import Moments
from nestpy._sums.quantile import NoQuantileError, Shortfall
from nestpy._sums.sample import Recipe, Streamed
from nestpy._sums.smooth_quantile import smooth_quantile
from nestpy._sums.step_quantile import step_quantile
from nestpy._sums.terms import Terms
from nestpy._sums.variates import Array

Answer = tuple[Summary, float | None]

LEAST_REPLICATIONS = 2
_QUADRATURE_ERROR = 1e-7  # Of a marginal's spread: what the tables of its tail leave uncertain.
_MeanOfProbabilities = MeanOfProbabilities  # The name in old pickles; see `_base.names`.


class Traits(Protocol):
    """What a reading must know of the method. `SumMethod` explains each."""

    @property
    def _aims_at_tail(self) -> bool: ...

    @property
    def _smooth(self) -> bool: ...

    def _unseen(self, terms: Terms, design: Recipe, x: float) -> float: ...


def asks_upper_tail(aim: Aim) -> bool:
    """A low quantile is found from the lower tail, where its probability keeps its digits."""
    return aim.sizes or not (aim.lower if aim.level is None else aim.level < 0.5)


class Reading:
    """A `Distribution`. ``ratio`` is the last figure's variance relative to crude sampling."""

    def __init__(self, run: Run, method: Traits, sample: Streamed) -> None:
        self._run, self._method, self._sample = run, method, sample
        self._terms, self._design = sample.terms, sample.design
        self.ratio: float | None = None

    def probability(self, threshold: float) -> Summary:
        summary = self._tail_probability(threshold)
        return summary if self._design.upper else summary.complement()

    def quantile(self, level: float) -> Summary:
        return self._at_level(level, False)

    def shortfall(self, level: float) -> Summary:
        _check_moments(self._run, self._terms, "expected shortfall")
        return self._at_level(level, True)

    def excess(self, threshold: float) -> Summary:
        terms = self._terms
        if threshold >= terms.end(True):
            return Summary(0.0, 0.0)
        _check_moments(self._run, terms, "expected excess")
        both = self._sample.moments(_tail_and_excess, threshold)
        _review(self._run, self._method, self._design, both.only(0))
        value, unseen = both.mean[1], self._method._unseen(terms, self._design, threshold)
        # Where nothing got there, the error is that of one replication that might have.
        error = both.standard_error[1] or terms.spread / self._design.size
        shift = value * unseen / both.mean[0] if value else 0.0
        skewness, limits = both.skewness[1], (0.0, math.inf)
        return Summary(value, error, skewness=skewness, shift_error=shift, limits=limits)

    def mean(self) -> Summary:
        """The sum of the terms' means, whatever the copula. It takes no replication."""
        _check_moments(None, self._terms, "mean")
        value, error = np.sum([n * _mean(marginal) for marginal, n in self._terms.counts], axis=0)
        return Summary(value, error)

    def _tail_probability(self, x: float) -> Summary:
        run, method, terms, design = self._run, self._method, self._terms, self._design
        if not terms.end(False) < x < terms.end(True):
            return Summary(float((x <= terms.end(False)) == design.upper), 0.0)
        tail, size = self._sample.moments(_tail, x), design.size
        value, error, skewness = tail.mean[0], tail.standard_error[0], tail.skewness[0]
        _review(run, method, design, tail)
        self.ratio = _tail_variance_ratio(tail)
        blind, unseen = _is_blind(method, terms), method._unseen(terms, design, x)
        few = blind and min(value, 1 - value) * size < FEW_EVENTS
        if few and run.tolerance is not None:
            unseen = 1 / size  # A tolerance is not met while one more event would break it.
        if (blind and not method._smooth) or value == 0:
            return Proportion(value, error, shift_error=unseen, trials=size)
        summary = Summary(value, error, skewness=skewness, shift_error=unseen, limits=(0.0, 1.0))
        if value > 1:
            run.warn(
                f"The estimate of {value:.3g} exceeds 1, and is reported as 1. This method is for "
                "rare events: use Conditional here."
            )
            return dataclasses.replace(summary, value=1.0)
        return MeanOfProbabilities(**vars(summary), trials=size) if few else summary

    def _at_level(self, level: float, shortfall: bool) -> Summary:
        run, method, terms, design = self._run, self._method, self._terms, self._design
        figure = (ExpectedShortfall if shortfall else ValueAtRisk)(level)
        if _is_blind(method, terms) and (lack := figure.least_scenarios - design.size) > 0:
            need = f"the {figure} with {type(method).__name__}"
            raise BudgetError(run.limit, run.limit + lack, need)
        p = 1 - level if design.upper else level
        search = smooth_quantile if method._smooth else step_quantile
        try:
            quantile = search(self._sample, p, shortfall)
        except NoQuantileError:
            raise ValueError(
                f"With {type(method).__name__} and budget={design.size}, the estimated "
                f"distribution function never reaches level={level:g}. Raise the budget, or use "
                "Conditional."
            ) from None
        _review(run, method, design, quantile.tail)
        if quantile.shortfall is None:
            summary, self.ratio = quantile.summary, _tail_variance_ratio(quantile.tail)
        else:
            summary, self.ratio = _shortfall(terms, quantile.shortfall, p)
        if unseen := method._unseen(terms, design, quantile.summary.value):
            shift = summary.standard_error * unseen / quantile.tail.standard_error[0]
            summary = dataclasses.replace(summary, shift_error=shift)
        return summary


def _mean(marginal: Marginal) -> Array:
    """The mean and its error, from the areas of the two tails about the median."""
    median, spread = marginal.outline.median, marginal.outline.spread
    below, error, _, *trouble = scipy.integrate.quad(
        lambda y: marginal.tail(np.array([median + spread * y]), False)[0],
        (marginal.support[0] - median) / spread,
        0,
        full_output=True,
    )
    if trouble:
        raise ValueError(
            "A marginal's lower tail is too heavy for its mean to be found, and it may have "
            "none. Use value_at_risk, or a truncated marginal."
        )
    value = median + marginal.stop_loss(np.array([median]))[0] - spread * below
    return np.array([value, spread * max(error, _QUADRATURE_ERROR)])


def _shortfall(terms: Terms, shortfall: Shortfall, p: float) -> Answer:
    # The error of the quantile cancels to first order, which leaves that of the excess.
    value, excess, mean_square = shortfall
    mean, ratio = excess.mean[0], None
    if terms.tail_index < 0.5 and mean_square > mean**2:
        ratio = float(excess.second[0] * mean**2 / (mean_square - mean**2))
    return Summary(value, excess.standard_error[0] / p, skewness=excess.skewness[0]), ratio


def _tail(batch: Replications, x: float) -> Iterable[Array]:
    yield batch.tail(x)


def _tail_and_excess(batch: Replications, x: float) -> Iterable[Array]:
    return batch.tail(x), batch.excess(x)


def _tail_variance_ratio(tail: Moments) -> float | None:
    """Equation (3.3)."""
    p = float(tail.mean[0])
    return float(tail.second[0]) * p / (1 - p) if 0 < p < 1 else None


def _is_blind(method: Traits, terms: Terms) -> bool:
    """Whether the method needs ordinary replications to land in the tail."""
    return not (method._aims_at_tail or (method._smooth and terms.n == 1))


def _check_moments(run: Run | None, terms: Terms, figure: str) -> None:
    """Refuse a figure that is infinite, and warn a ``run`` that samples it of infinite variance."""
    if terms.tail_index >= 0.5:
        power = f"a marginal's upper tail falls as x**-{1 / terms.tail_index:.3g}"
        if terms.tail_index >= 1:
            raise ValueError(
                f"The {figure} is infinite: {power}, so it has an infinite mean. "
                "Use value_at_risk, or a truncated marginal."
            )
        if run:
            run.warn(
                f"The sum has infinite variance: {power}. The interval of the {figure} is likely "
                "to be too narrow, and the value too low. value_at_risk is more reliable."
            )


def _rests_on_few(tail: Moments) -> bool:
    """Whether a few large values make up much of the mean, or all of an error that matters."""
    error = tail.relative_error[0]
    return bool(error > 0.15 or (error > 0.02 and tail.skewness[0] > FEW_EVENTS**-0.5))


def _review(run: Run, method: Traits, design: Recipe, tail: Moments) -> None:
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
