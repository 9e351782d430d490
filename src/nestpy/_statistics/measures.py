"""What is being asked, apart from how it is answered.

A method looks at a measure's `Aim` to place its samples, and offers a `Distribution`, from which
the measure reads its own value. Neither knows which kind the other is.
"""

import dataclasses
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, Protocol

import numpy as np

from nestpy._base import checks
from nestpy._statistics import empirical
from nestpy._statistics.intervals import Summary

FEW_EVENTS = 10  # With fewer scenarios than this in the tail, an interval is doubtful.


@dataclass(frozen=True)
class Aim:
    """The cut that matters: a quantile's ``level`` or a fixed ``threshold``; neither for a mean.

    With ``sizes``, the sizes of losses beyond the cut count, and not only their side of it.
    ``lower`` says that the probability below the cut is wanted, so must keep its digits.
    """

    level: float | None
    threshold: float | None
    sizes: bool
    lower: bool = False

    @property
    def has_cut(self) -> bool:
        return self.level is not None or self.threshold is not None

    @property
    def in_loss_units(self) -> bool:
        """Whether the answer is an amount of loss, and not a probability."""
        return self.sizes or self.level is not None

    @property
    def fixed(self) -> float:
        """The cut, where it is not a quantile. Every loss is beyond a mean's."""
        return -math.inf if self.threshold is None else self.threshold

    def cut(self, losses: np.ndarray, weights: np.ndarray | None = None) -> float:
        """The threshold, or the quantile of these losses."""
        return self.fixed if self.level is None else empirical.quantile(losses, self.level, weights)


class Distribution(Protocol):
    """What a method has learned of the loss L, each figure with its errors."""

    def probability(self, threshold: float) -> Summary:
        """P(L > threshold)."""

    def quantile(self, level: float) -> Summary:
        """inf{x : P(L <= x) >= level}."""

    def shortfall(self, level: float) -> Summary:
        """q + E[(L - q)+] / (1 - level), where q is the quantile."""

    def excess(self, threshold: float) -> Summary:
        """E[(L - threshold)+]."""

    def mean(self) -> Summary:
        """E[L]."""


@dataclass(frozen=True)
class Measure(ABC):
    """A number that describes the loss. A subclass gives `name`, `aim`, `read` and a label."""

    name: ClassVar[str]

    @property
    @abstractmethod
    def aim(self) -> Aim:
        """What a method must aim at to estimate this."""

    @abstractmethod
    def read(self, distribution: Distribution) -> Summary:
        """This measure of a method's estimate of the distribution."""

    def of(self, losses: np.ndarray, weights: np.ndarray | None = None) -> float:
        """This measure of exact losses: equally likely, or with ``weights`` that sum to 1."""
        return self.read(empirical.Empirical(losses, weights)).value

    def at_most(self, other: "Measure") -> bool:
        """Whether this is never above ``other``, whatever the distribution."""
        return False

    @property
    def least_scenarios(self) -> int:
        """Enough for one scenario on each side of the cut."""
        level = self.aim.level or 0.5
        return math.ceil((1 - 1e-9) / min(level, 1 - level))


@dataclass(frozen=True)
class LossProbability(Measure):
    """The probability of a large loss: ``P(L > threshold)`` (Gordy and Juneja, section 2.1).

    With ``lower=True`` it is ``P(L <= threshold)``.

    Examples
    --------
    >>> import numpy as np, nestpy
    >>> nestpy.measures.LossProbability(3).of(np.array([1.0, 2.0, 3.0, 4.0]))
    0.25
    """

    name: ClassVar[str] = "loss_probability"
    threshold: float
    lower: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "threshold", checks.real("threshold", self.threshold))
        if not isinstance(self.lower, bool):
            raise TypeError(f"lower must be True or False, not {self.lower!r}.")

    @property
    def aim(self) -> Aim:
        return Aim(None, self.threshold, sizes=False, lower=self.lower)

    def read(self, distribution: Distribution) -> Summary:
        upper = distribution.probability(self.threshold)
        return upper.complement() if self.lower else upper

    def at_most(self, other: Measure) -> bool:
        if not isinstance(other, LossProbability) or other.lower != self.lower:
            return False
        return (self.threshold < other.threshold) == self.lower

    def __str__(self) -> str:
        return f"P(loss {'<=' if self.lower else '>'} {self.threshold:.10g})"


@dataclass(frozen=True)
class _AtLevel(Measure):
    level: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "level", checks.fraction("level", self.level))

    def at_most(self, other: Measure) -> bool:
        if not isinstance(other, _AtLevel):
            return False
        return self.level <= other.level and self.aim.sizes <= other.aim.sizes


@dataclass(frozen=True)
class ValueAtRisk(_AtLevel):
    """The ``level`` quantile: ``inf{x : P(L <= x) >= level}`` (Gordy and Juneja, section 2.2).

    Examples
    --------
    >>> import numpy as np, nestpy
    >>> nestpy.measures.ValueAtRisk(0.75).of(np.array([1.0, 2.0, 3.0, 4.0]))
    3.0
    """

    name: ClassVar[str] = "value_at_risk"

    @property
    def aim(self) -> Aim:
        return Aim(self.level, None, sizes=False)

    def read(self, distribution: Distribution) -> Summary:
        return distribution.quantile(self.level)

    def __str__(self) -> str:
        return f"{self.level * 100:.10g}% VaR"


@dataclass(frozen=True)
class ExpectedShortfall(_AtLevel):
    """The mean of the worst losses: ``VaR + E[(L - VaR)+] / (1 - level)`` (Gordy and Juneja, (6)).

    Examples
    --------
    >>> import numpy as np, nestpy
    >>> nestpy.measures.ExpectedShortfall(0.5).of(np.array([1.0, 2.0, 3.0, 4.0]))
    3.5
    """

    name: ClassVar[str] = "expected_shortfall"

    @property
    def aim(self) -> Aim:
        return Aim(self.level, None, sizes=True)

    def read(self, distribution: Distribution) -> Summary:
        return distribution.shortfall(self.level)

    def __str__(self) -> str:
        return f"{self.level * 100:.10g}% ES"


@dataclass(frozen=True)
class ExpectedExcess(Measure):
    """``E[(L - threshold)+]``: an expected exposure, a stop-loss premium, an option on a tranche.

    Examples
    --------
    >>> import numpy as np, nestpy
    >>> nestpy.measures.ExpectedExcess(2).of(np.array([1.0, 2.0, 3.0, 4.0]))
    0.75
    """

    name: ClassVar[str] = "expected_excess"
    threshold: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "threshold", checks.real("threshold", self.threshold))

    @property
    def aim(self) -> Aim:
        return Aim(None, self.threshold, sizes=True)

    def read(self, distribution: Distribution) -> Summary:
        return distribution.excess(self.threshold)

    def at_most(self, other: Measure) -> bool:
        return isinstance(other, ExpectedExcess) and other.threshold <= self.threshold

    def __str__(self) -> str:
        return f"expected excess over {self.threshold:.10g}"


@dataclass(frozen=True)
class MeanLoss(Measure):
    """The expected loss, ``E[L]``. Inner noise does not bias it.

    Examples
    --------
    >>> import numpy as np, nestpy
    >>> nestpy.measures.MeanLoss().of(np.array([1.0, 2.0, 3.0, 4.0]))
    2.5
    """

    name: ClassVar[str] = "mean_loss"

    @property
    def aim(self) -> Aim:
        return Aim(None, None, sizes=True)

    def read(self, distribution: Distribution) -> Summary:
        return distribution.mean()

    def at_most(self, other: Measure) -> bool:
        return isinstance(other, ExpectedShortfall)

    def __str__(self) -> str:
        return "mean loss"


@dataclass(frozen=True)
class Figures:
    """The `Distribution` of a method that has one recipe for all five, led by their aims."""

    summarise: Callable[[Measure], Summary]

    @classmethod
    def only(cls, aim: Aim, summary: Summary) -> "Figures":
        """That of a method that learns nothing but the figure at which it aimed."""

        def summarise(asked: Measure) -> Summary:
            if asked.aim != dataclasses.replace(aim, lower=False):
                raise ValueError(f"This method does not find the {asked}. Leave method out.")
            return summary

        return cls(summarise)

    def probability(self, threshold: float) -> Summary:
        return self.summarise(LossProbability(threshold))

    def quantile(self, level: float) -> Summary:
        return self.summarise(ValueAtRisk(level))

    def shortfall(self, level: float) -> Summary:
        return self.summarise(ExpectedShortfall(level))

    def excess(self, threshold: float) -> Summary:
        return self.summarise(ExpectedExcess(threshold))

    def mean(self) -> Summary:
        return self.summarise(MeanLoss())
