"""What every method is, and the table in which each registers its name."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, TypeVar

from nestpy._engine.run import Run
from nestpy._statistics.estimate import Estimate
from nestpy._statistics.measures import Aim, Measure


@dataclass(frozen=True)
class Method(ABC):
    """A way to spend a budget on measures. Parameters left as None are chosen in the run."""

    _kind: ClassVar[str] = "nested"  # The kind of model that it works on.
    _takes_weights: ClassVar[bool] = False  # Whether it heeds the weights of given scenarios.
    # The standard error falls as the budget to this power; it guides the search for a tolerance.
    _convergence: ClassVar[float] = 1 / 3
    # True if it runs until ``run.tolerance`` by itself; if not, it is rerun on more budget.
    _pursues_tolerance: ClassVar[bool] = False

    @classmethod
    def _name(cls) -> str:
        return cls.__name__.lower()

    @classmethod
    def _answers(cls, aim: Aim) -> bool:
        return True

    def _check(self, name: str, check: Callable[..., Any], *limits: Any) -> None:
        """Validate and normalise a parameter, unless it was left out."""
        if getattr(self, name) is not None:
            object.__setattr__(self, name, check(name, getattr(self, name), *limits))

    @abstractmethod
    def _estimate_all(self, run: Run, measures: Sequence[Measure]) -> list[Estimate]:
        """Answer each, in order, within ``run.remaining``, charging the run for every sample."""


@dataclass(frozen=True)
class OneAim(Method):
    """A method that can aim at only one measure, so that several share the budget equally."""

    def _estimate_all(self, run: Run, measures: Sequence[Measure]) -> list[Estimate]:
        def alone(measure: Measure) -> list[Estimate]:
            return [self._estimate(run, measure)]

        return run.in_turn([functools.partial(alone, measure) for measure in measures])

    @abstractmethod
    def _estimate(self, run: Run, measure: Measure) -> Estimate: ...


METHODS: dict[str, type[Method]] = {}

Kind = TypeVar("Kind", bound=type[Method])


def registered(kind: Kind) -> Kind:
    """Let users ask for this method by its lower-case name."""
    METHODS[kind._name()] = kind
    return kind
