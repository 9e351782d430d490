"""Measures of a fitted loss, with an interval that does not take the basis on trust.

The true loss is a fit, plus the mean residual where the fit has that value, plus a scatter about
that. Both parts are measured on a richer fit, which gives a second estimate to check the first by.
"""

import dataclasses
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nestpy._nested.regression.basis import BasisFit
from nestpy._sampling.running_moments import RunningMoments
from nestpy._statistics import summaries
from nestpy._statistics.empirical import Empirical
from nestpy._statistics.intervals import Summary, Tabulated
from nestpy._statistics.measures import FEW_EVENTS, Aim, Measure
from nestpy._statistics.summaries import Warn

_SCORES = (-4.0, -3.0, -2.0, -1.0, 0.0, 1.0, 2.0, 3.0, 4.0)
_LEAST_NEAR = 20  # Scenarios on each side of the cut whose residuals are averaged.
_SEEN = 2.0  # Standard errors at which a scatter is taken to be there.
_CLEAR = 3.0  # Standard errors by which the two estimates must differ to draw a warning.


@dataclass(frozen=True)
class Fitted:
    """Two fits to one ``sample``, each with its ``losses`` on the scenarios to be measured."""

    sample: RunningMoments
    plain: BasisFit
    rich: BasisFit
    plain_losses: np.ndarray
    rich_losses: np.ndarray
    given: bool

    def summarise(self, warn: Warn, measure: Measure) -> Summary:
        """One of the five `Figures`."""
        aim, losses, sample = measure.aim, self.plain_losses, self.sample
        if self.given:
            outer = measure.read(Empirical(losses))
        else:
            outer = summaries.of_random_scenarios(measure, losses, 0.0, warn)
        spread = self.plain.error(_near(aim, self.plain.left_out), sample.mean, sample.count)
        low, high = _moved(measure, losses, [-spread, spread])
        value, error = outer.value, math.hypot(outer.standard_error, (high - low) / 2)

        shift = self._mean_residual(aim)
        scattered, scatter_effect, scatter_error = self._scattered(measure)
        moves = [math.copysign(shift.reach(abs(z))[z > 0], z) + shift.value for z in _SCORES]
        checks = _moved(measure, scattered, moves)
        check, ends = checks[_SCORES.index(0)], []
        for z, end in zip(_SCORES, checks, strict=True):
            reach = math.hypot(end - check, outer.reach(abs(z))[z > 0], z * scatter_error)
            ends.append(value + math.copysign(max(reach, abs(z) * error), z))
        bias, limits = value - check, outer.limits
        summary = Tabulated(value, error, bias, scores=_SCORES, ends=tuple(ends), limits=limits)
        clear = abs(bias) > summary.reach(_CLEAR)[int(bias > 0)]
        if (clear and abs(bias) > 1e-9 * losses.std()) or abs(scatter_effect) > _CLEAR * error:
            warn(
                f"The regression's basis does not fit the loss, so the {measure} is biased, and "
                "the interval allows for that only roughly. Raise degree, give the model better "
                "features, or leave method out."
            )
        elif self._large_residuals < FEW_EVENTS and error > 2 * outer.standard_error > 0:
            warn(
                "A few large samples decide the regression, so its value and interval are "
                "doubtful. Raise the budget, or leave method out."
            )
        return summary

    @cached_property
    def _residuals(self) -> np.ndarray:
        return self.sample.mean - self.rich.left_out

    @cached_property
    def _large_residuals(self) -> float:
        """How many samples make up the residual variance: their number over its kurtosis."""
        squares = self._residuals**2 * self.sample.count
        return 1 / float(np.sum((squares / squares.sum()) ** 2)) if squares.any() else math.inf

    @cached_property
    def _scatter(self) -> Summary:
        """The variance of the loss about the richer fit, where repeats tell it from noise."""
        sample = self.sample
        squares = self._residuals**2 - sample.variance / sample.count
        found = summaries.of_mean(squares[sample.count == sample.count.max()], 0.0)
        return found if found.value > found.reach(_SEEN)[0] else Summary(0.0, 0.0)

    def _mean_residual(self, aim: Aim) -> Summary:
        """That of the richer fit, over the scenarios that decide the measure."""
        values, count = _blurred(self.rich.left_out, self._scatter.value), self.sample.count
        rows = _near(aim, values)
        residuals = self._residuals[rows] * count[rows] / count[rows].mean()
        mean = summaries.of_mean(residuals, 0.0)
        # A rare payoff that was seen elsewhere may just have been missed here.
        missed = float(np.abs(self._residuals * np.sqrt(count)).max() / count[rows].sum())
        missed *= math.exp(-self._large_residuals * len(rows) / len(values) / 2)
        # Where the residual changes across the window, its mean is not quite that at the cut.
        trend = 0.0 if aim.sizes else np.ptp([h.mean() for h in np.array_split(residuals, 2)])
        error = math.hypot(mean.standard_error, missed, trend / 8)
        return dataclasses.replace(mean, standard_error=error)

    def _scattered(self, measure: Measure) -> tuple[np.ndarray, float, float]:
        """The richer fit with its scatter added, what that adds to the measure, and its error."""
        losses, variance = self.rich_losses, self._scatter.value
        if not variance:
            return losses, 0.0, 0.0
        scattered, more = (
            _blurred(losses, variance + k * self._scatter.standard_error) for k in (0, 1)
        )
        plain, value, larger = map(measure.of, (losses, scattered, more))
        # The true scatter is neither normal nor even, so its effect is known only roughly.
        error = math.hypot(larger - value, (value - plain) / 3)
        if self.given:  # A fixed set has one scatter, and the one drawn here is another.
            spreads = np.full(len(losses), math.sqrt(variance))
            drawn = summaries.of_given_scenarios(measure, losses, spreads).standard_error
            error = math.hypot(error, drawn, drawn)
        return scattered, value - plain, error


def _blurred(values: np.ndarray, variance: float) -> np.ndarray:
    if not variance:
        return values
    return values + math.sqrt(variance) * np.random.default_rng(0).standard_normal(len(values))


def _near(aim: Aim, values: np.ndarray) -> np.ndarray:
    """The scenarios near the cut, or for sizes, beyond it, in the order of their values."""
    size, below = len(values), int(np.count_nonzero(values <= aim.cut(values)))
    half = max(min(below, size - below) // 2, min(_LEAST_NEAR, size // 4), 2)
    first, stop = max(below - half, 0), min(below + half, size)
    if aim.sizes:
        first, stop = max(min(below, size - half), 0), size
    rows = np.argpartition(values, (first, stop - 1))[first:stop]
    return rows[np.argsort(values[rows])]


def _moved(measure: Measure, losses: np.ndarray, shifts: list[float]) -> list[float]:
    """The measure when every loss moves by each of these."""
    if measure.aim.threshold is None:
        return list(measure.of(losses) + np.array(shifts))
    # A probability or an excess gets nothing from the losses that no shift takes past the cut.
    tail = losses[losses >= measure.aim.threshold - max(shifts)]
    share = len(tail) / len(losses)
    return [share and share * measure.of(tail + shift) for shift in shifts]
