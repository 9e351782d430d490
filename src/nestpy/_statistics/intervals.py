"""A value with its errors, and the ways of turning them into a confidence interval."""

import dataclasses
import math
from dataclasses import dataclass
from statistics import NormalDist
from types import SimpleNamespace
from typing import Any, ClassVar

import numpy as np


def student_factor(z: Any, freedom: float) -> Any:
    """Student's quantile over the normal score z, to first order in 1 / ``freedom``."""
    return 1 + (z * z + 1) / (4 * freedom)


@dataclass(frozen=True)
class Summary:
    """An asymptotically normal estimate. Subclasses replace `reach`.

    ``bias`` is NaN where it cannot be estimated. ``skewness`` is that of the estimate itself.
    ``freedom`` is the degrees of freedom that the standard error rests on.
    ``shift_error`` is a further, independent normal error, such as that of today's value.
    ``allowance`` is one that the interval has but the standard error has not, as no run varies it.
    """

    value: float
    standard_error: float
    bias: float = 0.0
    _: dataclasses.KW_ONLY
    skewness: float = 0.0
    freedom: float = math.inf
    shift_error: float = 0.0
    allowance: float = 0.0
    limits: tuple[float, float] = (-math.inf, math.inf)

    _subclasses: ClassVar[dict[str, type["Summary"]]] = {}

    def __init_subclass__(cls) -> None:
        Summary._subclasses[cls.__name__] = cls

    def stored(self) -> dict[str, Any]:
        """As plain values for a pickle. Users keep those, so class and field names must stay."""
        state: dict[str, Any] = {"class": type(self).__name__}
        for field in dataclasses.fields(self):
            item = getattr(self, field.name)
            if hasattr(item, "_asdict"):
                item = SimpleNamespace(**item._asdict())
            state[field.name] = item.stored() if isinstance(item, Summary) else item
        return state

    @staticmethod
    def restored(state: Any) -> Any:
        """The inverse of `stored`. Anything else is returned as it is."""
        if not (isinstance(state, dict) and "class" in state):
            return state
        fields = {name: Summary.restored(item) for name, item in state.items() if name != "class"}
        kind = Summary if state["class"] == "Summary" else Summary._subclasses[state["class"]]
        return kind(**fields)

    @property
    def total_error(self) -> float:
        return math.hypot(self.standard_error, self.shift_error)

    def reach(self, z: float) -> tuple[float, float]:
        """How far sampling error alone extends below and above the value, at normal score z."""
        # Cornish-Fisher for a studentised mean, capped where the expansion stops making sense.
        lean = min(max(self.skewness * (2 * z * z + 1) / 6, -z), z)
        below, above = z - min(lean, z / 4), z + max(lean, -z / 4)
        student = student_factor(z, self.freedom)
        return student * self.standard_error * below, student * self.standard_error * above

    def bounds(self, confidence_level: float) -> tuple[float, float]:
        """The interval, stretched by the bias on the side where that puts the truth."""
        z = -NormalDist().inv_cdf((1 - confidence_level) / 2)
        further = z * math.hypot(self.shift_error, self.allowance)
        below, above = (math.hypot(reach, further) for reach in self.reach(z))
        bias = 0.0 if math.isnan(self.bias) else self.bias
        low, high = self.value - below - max(bias, 0.0), self.value + above - min(bias, 0.0)
        least, most = self.limits
        return min(max(low, least), most), max(min(high, most), least)

    def moved_to(self, value: float) -> "Summary":
        """With another value. The move counts as bias, so the interval keeps what it covered."""
        if value == self.value:
            return self
        return dataclasses.replace(self, value=value, bias=self.bias + value - self.value)

    def widened(self, error: float, allowance: float = 0.0) -> "Summary":
        """With further independent normal errors."""
        error, allowance = (
            math.hypot(self.shift_error, error),
            math.hypot(self.allowance, allowance),
        )
        return dataclasses.replace(self, shift_error=error, allowance=allowance)

    def complement(self) -> "Summary":
        """One minus this probability."""
        return Complement(1 - self.value, self.total_error, -self.bias, original=self)


@dataclass(frozen=True, kw_only=True)
class Proportion(Summary):
    """A share of ``trials``, with Wilson's interval, which stays open when no event was seen."""

    trials: float
    limits: tuple[float, float] = (0.0, 1.0)

    def reach(self, z: float) -> tuple[float, float]:
        p, n = min(max(self.value, 0.0), 1.0), self.trials
        if 0 < p < 1 and self.standard_error > 0:
            n = p * (1 - p) / self.standard_error**2
        centre = (p + z * z / (2 * n)) / (1 + z * z / n)
        half = z * math.sqrt(p * (1 - p) / n + z * z / (4 * n * n)) / (1 + z * z / n)
        return max(self.value - centre + half, 0.0), max(centre + half - self.value, 0.0)


@dataclass(frozen=True, kw_only=True)
class Tabulated(Summary):
    """An interval read off a curve: the truth is at ``ends[k]`` when the error is ``scores[k]``.

    Both ascend. This serves a quantile, whose interval comes from order statistics.
    """

    scores: tuple[float, ...]
    ends: tuple[float, ...]

    def reach(self, z: float) -> tuple[float, float]:
        low, high = np.interp([-z, z], self.scores, self.ends)
        low -= max(z + self.scores[0], 0.0) * self.standard_error
        high += max(z - self.scores[-1], 0.0) * self.standard_error
        return max(self.value - float(low), 0.0), max(float(high) - self.value, 0.0)


@dataclass(frozen=True, kw_only=True)
class Complement(Summary):
    """One minus a probability."""

    original: Summary

    def complement(self) -> Summary:
        return self.original  # So that a tiny probability keeps its digits.

    def moved_to(self, value: float) -> Summary:
        return self if value == self.value else self.original.moved_to(1 - value).complement()

    def widened(self, error: float, allowance: float = 0.0) -> Summary:
        return self.original.widened(error, allowance).complement()

    def bounds(self, confidence_level: float) -> tuple[float, float]:
        low, high = self.original.bounds(confidence_level)
        return 1 - high, 1 - low


@dataclass(frozen=True, kw_only=True)
class Counted(Summary):
    """A share that is wrong by whole steps or not at all, so it gets a continuity correction."""

    step: float

    def reach(self, z: float) -> tuple[float, float]:
        reach = z * self.standard_error + min(self.step / 2, 4 * self.standard_error)
        return reach, reach


@dataclass(frozen=True, kw_only=True)
class Classified(Summary):
    """A share of given scenarios, whose error is a whole number of them."""

    tally: Any  # It has `scenarios`, and how many are probably `false` and `missed` events.

    def reach(self, z: float) -> tuple[float, float]:
        unit, reach = 1 / self.tally.scenarios, z * self.standard_error
        below, above = (
            max(reach + unit / 2, unit) if wrong > NormalDist().cdf(-z) else reach
            for wrong in (self.tally.false, self.tally.missed)
        )
        return below, above


@dataclass(frozen=True, kw_only=True)
class MeanOfProbabilities(Summary):
    """A mean of values between 0 and 1, whose extremes the sample may not have met."""

    trials: int

    def reach(self, z: float) -> tuple[float, float]:
        below, above = super().reach(z)
        unseen = z * z / self.trials
        return (below, above + unseen) if self.value < 0.5 else (below + unseen, above)


@dataclass(frozen=True, kw_only=True)
class Guarded(Summary):
    """In pickles from 0.1.0: an estimate from a weighted sample.

    ``unseen`` is the weight of one scenario from the region that the surrogate calls safe. Few
    are looked at there, so like Wilson's the interval leaves room for some that were missed.
    """

    unseen: float

    def reach(self, z: float) -> tuple[float, float]:
        below, above = super().reach(z)
        room = z * z / 2 * self.unseen
        # A small bias is known well enough to move the near end too, and not only the far one.
        pull = math.copysign(min(0.75 * abs(self.bias), z / 5 * self.standard_error), self.bias)
        return (
            math.hypot(below, min(room, 0)) + min(pull, 0),
            math.hypot(above, max(room, 0)) - max(pull, 0),
        )


@dataclass(frozen=True, kw_only=True)
class Spanning(Summary):
    """In pickles from 0.1.0: a summary whose interval reaches at least ``span`` each way."""

    original: Summary
    span: float

    def reach(self, z: float) -> tuple[float, float]:
        below, above = self.original.reach(z)
        return max(below, self.span), max(above, self.span)


@dataclass(frozen=True, kw_only=True)
class Bracketed(Summary):
    """An interval that exists at one confidence level, and has no bias to allow for."""

    ends: tuple[float, float]
    confidence_level: float

    def reach(self, z: float) -> tuple[float, float]:
        return max(self.value - self.ends[0], 0.0), max(self.ends[1] - self.value, 0.0)

    def bounds(self, confidence_level: float) -> tuple[float, float]:
        if not math.isclose(confidence_level, self.confidence_level):
            raise ValueError(
                f"Screening ran at confidence_level={self.confidence_level:g}, and has no other "
                f"interval. Ask for confidence_interval({self.confidence_level:g}), or run again "
                f"with Screening(confidence_level={confidence_level:g})."
            )
        return Summary.bounds(dataclasses.replace(self, bias=0.0), confidence_level)
