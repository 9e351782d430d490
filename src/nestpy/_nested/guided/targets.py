"""Where each measure's threshold lies, and how the tail falls there."""

import math
from typing import NamedTuple

import numpy as np
import scipy

from nestpy._nested.guided import tuning
from nestpy._nested.guided.calibration import Calibration
from nestpy._nested.guided.pool import Census
from nestpy._statistics.measures import Aim


class Target(NamedTuple):
    aim: Aim
    threshold: float  # For a mean, one below every loss.
    error: float  # Of the threshold: zero if it was given, and not a guess at a quantile.
    beyond: float  # The probability of a larger loss.
    rarity: float  # That of the rarer side, but never zero.
    scale: float  # The distance over which the rarity changes e-fold.

    @property
    def slope(self) -> float:
        """The change in the mean share for a unit of loss."""
        return max(self.beyond, self.rarity) if self.aim.sizes else self.rarity / self.scale

    def shares(self, loss: np.ndarray, variance: np.ndarray) -> np.ndarray:
        """The expected step or excess at the threshold, for normal losses."""
        deviation = np.sqrt(variance)
        score = (loss - self.threshold) / deviation
        if not self.aim.sizes:
            return scipy.special.ndtr(score)
        bell = np.exp(-(score**2) / 2) / math.sqrt(2 * math.pi)
        return deviation * (score * scipy.special.ndtr(score) + bell)

    def appeal(self, loss: np.ndarray, variance: np.ndarray) -> np.ndarray:
        """The log of the ratio to their own law in which scenarios would best be drawn."""
        if not self.aim.has_cut:
            return np.zeros(len(loss))
        side = 1 if self.beyond < 0.5 or self.aim.sizes else -1
        gap = side * (loss - self.threshold)
        blur = np.sqrt(variance + self.error**2 + (tuning.APPEAL_WIDTH * self.scale) ** 2)
        size = np.log1p(np.maximum(gap, 0) / self.scale) * self.aim.sizes
        return scipy.special.log_ndtr(gap / blur) / 2 + size


def locate(
    aim: Aim, known: Calibration, census: Census, measured: tuple[float, float] | None = None
) -> Target:
    """The surrogate's guess, held to within an error of a ``measured`` quantile or probability."""
    if not aim.has_cut:
        lowest = known.loss[known.shares > 0].min()
        return Target(aim, lowest - 10 * known.spread, 0.0, 1.0, 1.0, known.spread)
    if aim.level is None:
        beyond = _held(known.beyond(aim.fixed), measured)
        return Target(aim, aim.fixed, 0.0, beyond, *_tail(known, census, aim.fixed, beyond)[:2])
    guess, beyond = float(known.quantiles(np.array(aim.level))), 1 - aim.level
    rarity, scale, chance = _tail(known, census, guess, beyond)
    either_side = known.quantiles(aim.level + tuning.CENSUS_REACH * np.array([-chance, chance]))
    outer = np.abs(either_side - guess).max() / tuning.CENSUS_REACH
    inner = known.near(guess, scale / 2, known.slip + tuning.MISFIT_SHIFT * known.cautious)
    threshold = _held(guess, measured)
    error = math.hypot(outer, math.sqrt(inner), threshold - guess)
    # A round too small to find the tail takes nothing from what was known before it.
    error = (
        min(error, max(measured[1], tuning.LEAST_SLIP * math.sqrt(inner))) if measured else error
    )
    return Target(aim, threshold, error, beyond, rarity, scale)


def _held(guess: float, measured: tuple[float, float] | None) -> float:
    value, error = measured or (guess, 0.0)
    return min(max(guess, value - error), value + error)


def _tail(
    known: Calibration, census: Census, threshold: float, beyond: float
) -> tuple[float, float, float]:
    """The rarity, the scale, and the standard error of the census's count of the tail."""
    weight = known.near(threshold, known.spread / 8, census.mean_weights) / census.size
    rarity = min(max(min(beyond, 1 - beyond), tuning.LEAST_TAIL_COUNT * weight), 0.5)
    ratios = np.array([1, *(ratio for ratio in tuning.TAIL_RATIOS if ratio * rarity < 0.9)])
    found = known.quantiles(1 - ratios * rarity if beyond < 0.5 else ratios * rarity)
    scales = np.abs((found[1:] - found[0]) / np.log(ratios[1:]))
    scale = min(
        scales[:2].mean(), tuning.STEEPER_SIDE * scales[:2].min(), scales[2:].min(initial=np.inf)
    )
    error = math.sqrt(rarity * weight) * (len(census.mass) > 1)
    return rarity, max(float(scale), tuning.LEAST_SCALE * known.spread), error
