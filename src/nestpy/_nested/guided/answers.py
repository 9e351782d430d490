"""The measures and their intervals, from the last round, with tests of what they assume."""

import dataclasses
import math
from collections.abc import Callable

import numpy as np

from nestpy._nested.guided import tuning
from nestpy._nested.guided.mixture import Curves
from nestpy._nested.guided.planning import Knowledge, bias_bound, top_skewness
from nestpy._nested.guided.policy import LOSS
from nestpy._nested.guided.rounds import Round
from nestpy._nested.guided.targets import Target
from nestpy._statistics.intervals import Summary, Tabulated
from nestpy._statistics.measures import FEW_EVENTS
from nestpy._statistics.summaries import Warn

SCORES = np.linspace(-4, 4, 17)
_HALVINGS = 10
_OFFSETS = np.arange(-3, 4) * 1.5  # Errors of a top mean at which an atom would show.
ROUGH = "so the estimate and its interval are rough. Raise the budget."


class Answers:
    """A `Distribution`. ``tail_at(level)`` is the probability beyond that level's quantile."""

    def __init__(
        self,
        found: Round,
        curves: Curves,
        known: Knowledge,
        earlier: np.ndarray,
        tail_at: Callable[[float], float],
        warn: Warn,
    ) -> None:
        """``earlier`` are the pilot's means, which help to show the range of the loss."""
        self._round, self._curves, self._known = found, curves, known
        self._tail_at, self._warn = tail_at, warn
        means = np.append(earlier, found.seen.mean[found.depth > 0])
        self._range = low, high = float(means.min()), float(means.max())
        self._limits = (
            low if np.sum(means == low) >= tuning.TIES else -math.inf,
            high if np.sum(means == high) >= tuning.TIES else math.inf,
        )
        self._quantiles: dict[float, tuple[Tabulated, float]] = {}

    def probability(self, threshold: float) -> Summary:
        target = self._nearest(threshold)
        found, unseen = self._curves.at(threshold, False), self._unseen(target)
        # A weighted estimate can stray outside [0, 1]. The nearest probability is closer.
        value = min(max(found.value, 0.0), 1.0)
        found = dataclasses.replace(
            found, value=value, standard_error=found.standard_error or abs(unseen)
        )
        if min(value, 1 - value) ** 2 <= FEW_EVENTS * found.standard_error**2 > 0:
            self._warn(
                f"Few scenarios, or none, were found on the far side of the threshold, {ROUGH}"
            )
            found = dataclasses.replace(
                found, standard_error=math.hypot(found.standard_error, unseen / 2)
            )
        bias, span = self._smoothing(
            target, [threshold], found.standard_error / (target.rarity / target.scale)
        )
        ends = self._ends(found, unseen)
        if span:
            low, high = (self._curves.at(threshold + side * span, False).value for side in (1, -1))
            ends = _widened(ends, max(value - low, 0), max(high - value, 0))
            if high - low > 2 * found.standard_error:
                self._warn_of_blur(span)
        return tabulated(found, ends, bias, (0.0, 1.0))

    def quantile(self, level: float) -> Summary:
        return self._quantile(level)[0]

    def shortfall(self, level: float) -> Summary:
        """c + E[(L - c)+] / (1 - level) is least at the quantile, so c's error hardly counts."""
        var, span = self._quantile(level)
        target, excess = self._nearest(var.value), self._curves.at(var.value, True)
        value = min(var.value + max(excess.value, 0) / (1 - level), self._range[1])
        # With an empty tail the excesses show no error, but the quantile beneath them has one.
        error = excess.standard_error / (1 - level) or var.standard_error
        found = dataclasses.replace(excess, value=max(value, var.value), standard_error=error)
        ends = self._ends(found, self._unseen_excess(target) / (1 - level))
        bias = self._excess_bias(var.value) / (1 - level)
        span *= max(1, tuning.EXCESS_BLUR * self._within(var.value, span) / (1 - level))
        return tabulated(found, _widened(ends, span, span), bias, self._limits, span)

    def excess(self, threshold: float) -> Summary:
        target, found = self._nearest(threshold), self._curves.at(threshold, True)
        unseen = self._unseen_excess(target)
        error = found.standard_error or unseen
        found = dataclasses.replace(found, value=max(found.value, 0.0), standard_error=error)
        if found.value**2 <= FEW_EVENTS * error**2 > 0:
            self._warn(f"Few scenarios, or none, were found beyond the threshold, {ROUGH}")
        span = self._smoothing(target, [threshold], error / target.slope)[1]
        span *= self._within(threshold, span) / tuning.BLUR_REACH
        ends = _widened(self._ends(found, unseen), span, span)
        return tabulated(found, ends, self._excess_bias(threshold), (0.0, math.inf), span)

    def mean(self) -> Summary:
        return dataclasses.replace(self._curves.mean(), limits=self._limits)

    def _quantile(self, level: float) -> tuple[Tabulated, float]:
        """The quantile, and how far the smoothing may have moved it unseen."""
        if level in self._quantiles:
            return self._quantiles[level]
        known, curves, tail = self._known, self._curves, self._tail_at(level)
        guess = float(known.calibration.quantiles(np.array(level)))
        target = next((t for t in known.targets if t.aim.level == level), self._nearest(guess))
        index = known.targets.index(target)
        step = max(target.error, self._round.plan.errors[index])
        value = float(curves.brackets(np.array([tail]), target.threshold, step, _HALVINGS)[1][0])
        there = curves.at(value, False)
        changes = self._ends(there, self._unseen(target)) - there.value
        bias = self._smoothing(target, [value], math.inf)[0]
        changes = np.append(
            changes, [-1.5 * there.standard_error, 1.5 * there.standard_error, -bias]
        )
        step = min(step, max(there.standard_error * target.scale / target.rarity, step / 64))
        low, about, high = curves.brackets(_less(tail, changes), value, step, _HALVINGS)
        ends = _reaching(np.where(SCORES < 0, low[:-3], high[:-3]), value)
        error = max(float(about[-2] - about[-3]) / 3, 0.0)

        span = self._smoothing(target, [ends[4], value, ends[12]], error)[1]
        if min(ends[4] - ends[0], ends[-1] - ends[12]) < tuning.STEEP * (ends[12] - ends[4]):
            # The interval stops at an atom, of which it has only reached the nearer slope.
            ends = _widened(ends, *[tuning.STEEP * (ends[12] - ends[4])] * 2)
        beyond = self._ends_past_kernel(target, tail, value, span) if span else ends
        if span > max(tuning.NEGLIGIBLE * known.calibration.spread, error):
            self._warn_of_blur(span)
        if target.rarity**2 < FEW_EVENTS * there.standard_error**2:
            self._warn(f"Few scenarios were found beyond the VaR, {ROUGH}")
            span = max(span, self._round.plan.resolutions[index])  # Too few to show it smooth.
        reach = math.hypot(target.error, error, self._round.plan.resolutions[index], span)
        reach = tuning.FAR_FROM_TARGET * reach + tuning.LEAST_SCALE * known.calibration.spread
        if abs(value - target.threshold) > reach:
            self._warn(f"The VaR lay far from where scouting had put it, {ROUGH}")
        held = min(max(value, self._range[0]), self._range[1])
        ends = _reaching(_widened(_reaching(ends, held), span, span), beyond)
        bias = 0.0 if span else value - float(about[-1])
        found = tabulated(Summary(held, error), ends, bias, self._limits, span)
        return self._quantiles.setdefault(level, (found, span))

    def _ends_past_kernel(
        self, target: Target, tail: float, value: float, span: float
    ) -> np.ndarray:
        """Read from clear of the value, as beside a large atom the kernel's dip is a crossing."""
        found = []
        for side in (-1, 1):
            start = value + side * 2 * span
            there = self._curves.at(start, False)
            changes = self._ends(there, self._unseen(target)) - there.value
            found.append(self._curves.brackets(_less(tail, changes), start, span, _HALVINGS)[1])
        return np.where(SCORES < 0, *found)

    def _within(self, threshold: float, span: float) -> float:
        """The probability of the losses whose excess the smoothing can move."""
        if not span:
            return 0.0
        low, high = (self._curves.at(threshold + side * span, False).value for side in (1, -1))
        return max(high - low, 0)

    def _nearest(self, threshold: float) -> Target:
        return min(self._known.targets, key=lambda target: abs(target.threshold - threshold))

    def _smoothing(self, target: Target, places: list[float], error: float) -> tuple[float, float]:
        """The bias in the probability at the middle place, and how far losses may have been moved.

        The distance is zero unless the density shows itself rough at one of the places, or the
        noise is too great against a standard ``error``, along the loss, to test smoothness.
        """
        found, known = self._round, self._known
        rows, _, (centre, _, blur) = found.steps[-1]
        place, levels = places[len(places) // 2], found.plan.policy.levels
        nearest = np.argsort(np.abs(centre - place))[: tuning.NEAREST]
        resolution = math.sqrt(blur[nearest].mean()) if len(rows) else 0.0
        if not known.design.gains and found.seen.blur.any():
            # Independent samples may have missed a rare payoff, in these scenarios above all.
            planned = found.plan.resolutions[known.targets.index(target)]
            resolution = max(resolution, planned, math.sqrt(blur.mean()) if len(rows) else 0.0)
        if not resolution:
            return 0.0, 0.0
        if len(rows) < tuning.FEW_ON_TOP and resolution > error:
            self._warn(f"Only {len(rows)} scenarios near the threshold were fully sampled, {ROUGH}")
        thresholds = np.add.outer(places, resolution * _OFFSETS).ravel()
        change, doubt = self._curves.widening(thresholds, False)
        bias = float(change[len(change) // 2]) / tuning.WIDER_BIAS
        # Where events are few, a place's own error may be too low by chance.
        doubt = np.maximum(doubt, np.median(doubt))
        if np.any(np.abs(change) > tuning.ROUGH_SCORE * doubt + 1e-12):
            return bias, tuning.BLUR_REACH * resolution
        bound = bias_bound(resolution, target.scale, top_skewness(known.kurtosis, levels))
        unresolved = bound > tuning.UNRESOLVED * error
        return bias, min(bound, tuning.BLUR_REACH * resolution) if unresolved else 0.0

    def _excess_bias(self, threshold: float) -> float:
        return float(self._curves.widening(np.array([threshold]), True)[0][0]) / tuning.WIDER_BIAS

    def _unseen(self, target: Target) -> float:
        """A sampled scenario's mean weight on the common side, signed as it would move things."""
        found, upper = self._round, target.beyond < 0.5
        census, plan = found.census, found.plan
        weights = np.maximum(census.mean_weights, 1 / plan.entry) - (found.pool.groups == 1)
        safe = census.shares * ((plan.policy.prior[LOSS] <= target.threshold) == upper)
        weight = min(max(float(safe @ weights), 0.0) / census.size, 1 / max(len(found.depth), 2))
        return weight if upper else -weight

    def _unseen_excess(self, target: Target) -> float:
        return abs(self._unseen(target)) * max(target.scale, self._known.pocket_depth)

    def _ends(self, found: Summary, unseen: float) -> np.ndarray:
        """The interval's ends at `SCORES`.

        Few scenarios are sampled where the surrogate calls the loss safe, so like Wilson's it
        leaves room for some that were missed, each of weight ``unseen``. That room is limited
        unless such a scenario has been seen.
        """
        limit = math.inf if self._known.pocket_depth else tuning.UNSEEN_LIMIT
        ends = np.full(len(SCORES), found.value)
        for k, z in enumerate(SCORES[len(SCORES) // 2 + 1 :], 1):
            near, far = found.reach(z)[:: 1 if unseen >= 0 else -1]
            longer = math.hypot(far, min(z * z / 2 * abs(unseen), limit * (far or 1e-300)))
            near *= 1 - tuning.UNSEEN_RETURN * (1 - max(far / (longer or 1.0), 0.5**0.5))
            below, above = (near, longer) if unseen >= 0 else (longer, near)
            ends[len(ends) // 2 - k] -= below
            ends[len(ends) // 2 + k] += above
        return ends

    def _warn_of_blur(self, span: float) -> None:
        self._warn(
            f"Inner noise blurs each loss by up to {span:.2g}, and near the threshold the loss has "
            "an atom, an edge or a tail too steep for that. The interval is widened to match. "
            "Ten times the budget would about halve the blur."
        )


def _less(tail: float, changes: np.ndarray) -> np.ndarray:
    """On the scale of log odds, so that no change asks for an impossible probability."""
    odds = np.exp(np.clip(changes / (tail * (1 - tail)), -30, 30))
    return tail / (tail + (1 - tail) * odds)


def _reaching(ends: np.ndarray, other: np.ndarray | float) -> np.ndarray:
    return np.where(SCORES < 0, np.minimum(ends, other), np.maximum(ends, other))


def _widened(ends: np.ndarray, below: float, above: float) -> np.ndarray:
    return ends + np.where(SCORES < 0, -below, above)


def tabulated(
    found: Summary, ends: np.ndarray, bias: float, limits: tuple[float, float], span: float = 0.0
) -> Tabulated:
    """A loss that is only known to lie within ``span`` adds to the standard error too."""
    ends[len(ends) // 2] = found.value
    error = math.hypot(found.standard_error, span / tuning.BLUR_REACH / 2)
    scores = tuple(SCORES.tolist())
    return Tabulated(
        found.value, error, bias, limits=limits, scores=scores, ends=tuple(ends.tolist())
    )
