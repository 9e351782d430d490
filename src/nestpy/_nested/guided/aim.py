"""Where the threshold lies, and how the tail falls there."""

import math
from typing import NamedTuple, cast

import numpy as np

from nestcore.guided.policy import MISFIT
from nestpy._nested.guided.belief import Belief
from nestpy._nested.guided.curve import Curve
from nestpy._statistics.measures import ExpectedShortfall, LossProbability, Measure

# Multiples of the tail's probability. The far ones find a mass of losses close behind it.
_RATIOS = np.array([1 / 2, 2, 4, 16, 64])


class Aim(NamedTuple):
    threshold: float
    error: float  # Of the threshold: zero if it was given, and not a guess at the VaR.
    beyond: float  # The probability of a larger loss.
    rarity: float  # That of the rarer side, but never zero.
    scale: float  # The distance over which the rarity changes e-fold.
    pockets: float  # The share of scenarios seen to defy the surrogate.
    excess: float  # For ES, one less the level; otherwise zero.


def first_aim(question: Measure, belief: Belief, counted: int) -> Aim:
    """From the surrogate alone, whose bins' shares come from ``counted`` scenarios."""
    if isinstance(question, LossProbability):
        beyond = belief.beyond(question.threshold)
        return Aim(question.threshold, 0.0, beyond, *_tail(belief, beyond, counted), 0.0, 0.0)
    beyond = 1 - cast(float, question.aim.level)
    threshold, (rarity, scale) = (
        belief.quantile(cast(float, question.aim.level)),
        _tail(belief, beyond, counted),
    )
    variance = belief.near(threshold, scale / 2, belief.slip / 2 + 0.1 * belief.prior[MISFIT])
    error = math.sqrt(variance + scale**2 / (rarity * counted))
    excess = beyond if isinstance(question, ExpectedShortfall) else 0.0
    return Aim(threshold, error, beyond, rarity, scale, 0.0, excess)


def corrected(aim: Aim, belief: Belief, counted: int, curve: Curve, foretold: float) -> Aim:
    """The surrogate's guess, held to within a standard error of what a scouting round measured."""
    threshold, error, beyond = aim[:3]
    if error:
        found = curve.quantile(beyond, 0.0)
        measured, seen = max(found.standard_error, foretold), curve.at(found.value, 0.0)
        guess = belief.quantile(1 - beyond)
        threshold = _within(guess, found.value, measured)
        # A round too small to find the tail takes nothing from what was known before it.
        error = min(measured, math.hypot(1.5 * error, threshold - guess))
    else:
        seen = curve.at(threshold, 0.0)
        beyond = _within(belief.beyond(threshold), seen.value, seen.standard_error)
    rarity, scale = _tail(belief, beyond, counted)
    if 0 < seen.standard_error < 0.25 * rarity:
        # The belief's tail is normal about the surrogate; the real one may be steeper.
        step = 0.75 * rarity
        width = curve.crossing(beyond - step, threshold) - curve.crossing(beyond + step, threshold)
        scale = _within(1.3 * width / math.log(7), 0.55 * scale, 0.45 * scale)
    return Aim(threshold, error, beyond, rarity, scale, aim.pockets, aim.excess)


def _within(guess: float, centre: float, reach: float) -> float:
    return min(max(guess, centre - reach), centre + reach)


def _tail(belief: Belief, beyond: float, counted: int) -> tuple[float, float]:
    rarity = max(min(beyond, 1 - beyond), 8 / counted)
    ratios = np.append(1, _RATIOS[_RATIOS * rarity < 0.9])
    found = belief.quantiles(1 - ratios * rarity if beyond < 0.5 else ratios * rarity)
    scales = np.abs((found[1:] - found[0]) / np.log(ratios[1:]))
    scale = min(scales[:2].mean(), scales[2:].min(initial=np.inf))
    return rarity, max(float(scale), 1e-3 * belief.spread)
