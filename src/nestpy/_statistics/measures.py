"""What is being asked, apart from how it is answered."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from nestpy._base import checks

FEW_EVENTS = 10  # With fewer scenarios than this in the tail, an interval is doubtful.


@dataclass(frozen=True)
class LossProbability:
    """P(L > threshold), or with ``lower``, P(L <= threshold)."""

    name: ClassVar[str] = "loss_probability"
    threshold: float
    lower: bool = False

    @classmethod
    def checked(cls, threshold: float, tail: str = "upper") -> "LossProbability":
        if tail not in ("upper", "lower"):
            raise ValueError(f'tail must be "upper" or "lower", not {tail!r}.')
        return cls(checks.real("threshold", threshold), tail == "lower")

    @property
    def least_scenarios(self) -> int:
        return 2

    def of(self, losses: np.ndarray) -> float:
        """The measure of equally likely losses."""
        return float(np.count_nonzero((losses > self.threshold) != self.lower) / len(losses))

    def __str__(self) -> str:
        return f"P(loss {'<=' if self.lower else '>'} {self.threshold:.10g})"


@dataclass(frozen=True)
class AtLevel:
    """A question about the losses at and beyond a quantile."""

    name: ClassVar[str]
    label: ClassVar[str]
    level: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "level", checks.fraction("level", self.level))

    def warn_if_gain_tail(self) -> None:
        if self.level < 0.5:
            checks.warn(
                f"level={self.level:g} lies in the gain tail: losses are positive. "
                f"For the worst {self.level * 100:g}% of outcomes, pass {1 - self.level:g}."
            )

    @property
    def least_scenarios(self) -> int:
        """Enough for one scenario on each side of the quantile."""
        return math.ceil((1 - 1e-9) / min(self.level, 1 - self.level))

    def rank(self, scenarios: int) -> int:
        """The quantile's place among sorted losses, from 1. Rounding error never shifts it."""
        return max(1, math.ceil(self.level * scenarios * (1 - 1e-15)))

    def quantile(self, losses: np.ndarray) -> float:
        index = self.rank(len(losses)) - 1
        return float(np.partition(losses, index)[index])

    def __str__(self) -> str:
        return f"{self.level * 100:.10g}% {self.label}"


@dataclass(frozen=True)
class ValueAtRisk(AtLevel):
    """inf{x : F(x) >= level}."""

    name: ClassVar[str] = "value_at_risk"
    label: ClassVar[str] = "VaR"

    def of(self, losses: np.ndarray) -> float:
        """The measure of equally likely losses."""
        return self.quantile(losses)


@dataclass(frozen=True)
class ExpectedShortfall(AtLevel):
    """VaR + E[(L - VaR)+] / (1 - level)."""

    name: ClassVar[str] = "expected_shortfall"
    label: ClassVar[str] = "ES"

    def of(self, losses: np.ndarray) -> float:
        """The measure of equally likely losses."""
        var = self.quantile(losses)
        return var + float((losses[losses > var] - var).sum()) / (len(losses) * (1 - self.level))


Question = LossProbability | ValueAtRisk | ExpectedShortfall
EVERY_QUESTION = (LossProbability, ValueAtRisk, ExpectedShortfall)
