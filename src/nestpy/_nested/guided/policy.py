"""The levels of a round, and what it is worth to take a scenario from one to the next."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from nestcore.guided.policy import add_gains, weigh_cases
from nestcore.guided.pool import BINS
from nestpy._nested.guided import tuning
from nestpy._sampling.inner_design import InnerDesign

LOSS, MISFIT, STRAY, NOISE = range(4)  # The rows of a prior, as `weigh_cases` reads them.


class Levels(NamedTuple):
    """Step k adds ``repeats[k]`` blocks of ``blocks[k]`` samples.

    ``counts[k]`` independent samples would be as precise as the first k steps together.
    """

    blocks: np.ndarray
    repeats: np.ndarray
    counts: np.ndarray

    @classmethod
    def between(cls, design: InnerDesign, first: float, top: float) -> "Levels":
        """Steps whose costs rise evenly in proportion, from about ``first`` to about ``top``."""
        number = max(round(math.log(top / first, tuning.LEVEL_RATIO)), 0) + 1
        costs = np.geomspace(top, first, number)[::-1]
        blocks = np.array([design.block(cost, 2) for cost in costs])
        blocks[-1] = design.block(top, tuning.TOP_BLOCKS)
        repeats = np.maximum((costs * (1 + 1e-9)) // blocks, 2 - design.exact).astype(np.int64)
        gains = [design.gain(block) for block in blocks]
        return cls(blocks, repeats, np.cumsum([0.0, *(blocks * repeats * gains)]))

    @property
    def costs(self) -> np.ndarray:
        return self.blocks * self.repeats

    @property
    def steps(self) -> int:
        return len(self.blocks)


class Assessment(NamedTuple):
    """``forecast[3, n]`` is the centre and variance of the top level's mean, and its blur.

    ``gains[2, target, n]`` is the variance that the next step would remove: if the surrogate fits,
    and in all. ``worth`` is the root of
    the weighted gain per sample, at the best level to look ahead to: taking scenarios further in
    proportion to it gives the least variance for the cost.
    """

    forecast: np.ndarray
    gains: np.ndarray
    worth: np.ndarray


@dataclass(frozen=True)
class Policy:
    """``targets`` are as `add_gains` reads them. ``pocket`` is the odds that a scenario strays."""

    levels: Levels
    prior: np.ndarray
    targets: tuple[tuple[float, float, bool], ...]
    weights: np.ndarray
    pocket: float
    kurtosis: float

    @cached_property
    def ground(self) -> Assessment:
        """Of each bin, before any inner sample."""
        return self.assess(0, np.arange(BINS), self.prior[LOSS], np.zeros(BINS))

    def assess(
        self, level: int, bins: np.ndarray, mean: np.ndarray, blur: np.ndarray
    ) -> Assessment:
        """Scenarios that have taken ``level`` steps, with these means and variances of them."""
        levels, size = self.levels, len(bins)
        count, top = levels.counts[level], levels.counts[-1]
        gains = np.zeros((max(levels.steps - level, 1), len(self.targets), size))
        if level == levels.steps:
            return Assessment(np.array([mean, 0 * mean, blur]), gains, np.zeros(size))
        prior = self.prior.take(bins, 1)
        if level:
            freedom = levels.repeats[level - 1] - 1
            own = freedom / (freedom + max(tuning.PRIOR_NOISE, tuning.PER_KURTOSIS * self.kurtosis))
            prior[NOISE] += own * (blur * count - prior[NOISE])
        cases, forecast = np.empty((2, 3, size)), np.empty((3, size))
        weigh_cases(count, top, self.pocket, prior, mean, cases, forecast)
        # The top's blur takes in this one as it is, however far from the noise that is believed.
        forecast[2] = (count / top) ** 2 * blur + (1 - count / top) / top * prior[NOISE]
        for case in range(2):
            for ahead, to in zip(gains, levels.counts[level + 1 :], strict=True):
                for out, target in zip(ahead, self.targets, strict=True):
                    add_gains(target, (count, to, top), cases[case], prior[NOISE], forecast[2], out)
            if not case:
                fitting = gains[0].copy()
        per_sample = np.einsum(
            "atn,t,a->an", gains, self.weights, 1 / levels.costs[level:].cumsum()
        )
        if level:
            # Where noise is seldom seen, a scenario that shows none is best taken at its word.
            quiet = (blur == 0) & (prior[NOISE] < tuning.QUIET * self.prior[NOISE].max())
            forecast[0, quiet], forecast[1:, quiet] = mean[quiet], 0.0
            per_sample[:, quiet] *= tuning.QUIET
        return Assessment(
            forecast, np.array([fitting, gains[0]]), np.sqrt(per_sample.max(axis=0) + 1e-200)
        )
