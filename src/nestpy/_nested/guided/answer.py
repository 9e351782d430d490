"""The measure and its interval, from the last round's haul."""

import dataclasses
import math

import numpy as np

from nestcore.guided.policy import LOSS
from nestpy._nested.guided.aim import Aim
from nestpy._nested.guided.curve import Curve
from nestpy._nested.guided.design import Design
from nestpy._nested.guided.ladder import Haul
from nestpy._statistics.intervals import Guarded, Spanning, Summary
from nestpy._statistics.measures import FEW_EVENTS
from nestpy._statistics.summaries import Warn

_UNSEEN = 1.0
_MOST_UNSEEN = 1 / 6  # Of the tail's probability. More would be seen by the pilot, or say little.
_FEW_ON_TOP = 12


def summarise(
    haul: Haul, thresholds: np.ndarray, aim: Aim, plan: Design, whole_set: bool, warn: Warn
) -> Summary:
    size = int(haul.counts.sum())
    curve = Curve(thresholds, haul.tallies[0], size, whole_set)
    unseen = _unseen(haul, aim, plan, whole_set)
    if not aim.error:
        cut = aim.threshold
        summary: Summary = _probability(curve, aim, unseen, warn)
    else:
        summary = curve.quantile(aim.beyond, _at_most(unseen, _MOST_UNSEEN * aim.rarity))
        cut = summary.value
        if not thresholds[1] < cut < thresholds[-2]:
            warn(f"The VaR lay far from where scouting had put it, {_ROUGH}")
        if aim.rarity**2 < FEW_EVENTS * curve.at(cut, 0.0).standard_error ** 2:
            warn(f"Few scenarios were found beyond the VaR, {_ROUGH}")
        if aim.excess:
            excesses = dataclasses.replace(curve, tally=haul.tallies[1])
            summary = _shortfall(excesses, summary, aim, unseen)
        if haul.reached[-1] < _FEW_ON_TOP:
            warn(f"Only {haul.reached[-1]} scenarios near the VaR were fully sampled, {_ROUGH}")
    if lump := curve.lump(cut, 6 * plan.resolution):
        change = float(np.ptp((thresholds if aim.error else curve.values)[list(lump)]))
        summary = Spanning.of(summary, 0.75 * change)
    if isinstance(summary, Spanning) or abs(summary.bias) > summary.standard_error > 0:
        warn(
            "The loss has an atom or a sharp edge near the threshold, which inner noise blurs. "
            "The interval allows for that, and the standard error does not. Raise the budget."
        )
    return summary


_ROUGH = "so the estimate and its interval are rough. Raise the budget."


def _probability(curve: Curve, aim: Aim, unseen: float, warn: Warn) -> Guarded:
    found = curve.at(aim.threshold, unseen)
    # A weighted estimate can stray outside [0, 1]; the nearest probability is closer to the truth.
    value = min(max(found.value, 0.0), 1.0)
    rarer = min(value, 1 - value)
    error = found.standard_error or abs(unseen)
    if rarer**2 <= FEW_EVENTS * error**2 > 0:
        warn(f"Few scenarios, or none, were found on the far side of the threshold, {_ROUGH}")
    else:
        unseen = _at_most(unseen, _MOST_UNSEEN * rarer)
    return dataclasses.replace(
        found, value=value, standard_error=error, unseen=unseen, limits=(0.0, 1.0)
    )


def _shortfall(excesses: Curve, var: Summary, aim: Aim, unseen: float) -> Guarded:
    """c + E[(L - c)+] / (1 - level) is least at the VaR, so an error in c hardly moves it."""
    threshold = float(excesses.thresholds[np.abs(excesses.thresholds - var.value).argmin()])
    found = excesses.at(threshold, _at_most(unseen, _MOST_UNSEEN * aim.rarity) * aim.scale)
    return dataclasses.replace(
        found,
        value=threshold + found.value / aim.excess,
        # With an empty tail the excesses show no error, but the VaR beneath them still has one.
        standard_error=found.standard_error / aim.excess or var.standard_error,
        bias=found.bias / aim.excess,
        unseen=found.unseen / aim.excess,
    )


def _unseen(haul: Haul, aim: Aim, plan: Design, whole_set: bool) -> float:
    """The mean weight of a scenario on the common side, signed by the way it would move things."""
    size, upper = haul.counts.sum(), aim.beyond < 0.5
    price = plan.rehearsal.price(max(haul.samples.sum(), 1) / size)
    weights = np.maximum(price / plan.ladder.ground[1], 1) - whole_set
    safe = haul.counts * ((plan.ladder.prior[LOSS] <= aim.threshold) == upper)
    return _UNSEEN * float(safe @ weights / size**2) * (1 if upper else -1)


def _at_most(value: float, size: float) -> float:
    return math.copysign(min(abs(value), size), value)
