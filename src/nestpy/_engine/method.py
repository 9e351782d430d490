"""What every method is."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

from nestpy._engine.run import Run
from nestpy._statistics.estimate import Estimate
from nestpy._statistics.measures import EVERY_QUESTION


@dataclass(frozen=True)
class Method(ABC):
    """A way to spend a budget on a question. Parameters left as None are chosen in the run."""

    _kind: ClassVar[str] = "nested"  # The kind of model that it works on.
    _questions: ClassVar[tuple[type, ...]] = EVERY_QUESTION
    # The standard error falls as the budget to this power; it guides the search for a tolerance.
    _convergence: ClassVar[float] = 1 / 3
    # True if `_estimate` itself runs until ``run.tolerance``; if not, it is rerun on more budget.
    _pursues_tolerance: ClassVar[bool] = False

    @classmethod
    def _name(cls) -> str:
        return cls.__name__.lower()

    def _check(self, name: str, check: Callable[..., Any], *limits: Any) -> None:
        """Validate and normalise a parameter, unless it was left out."""
        if getattr(self, name) is not None:
            object.__setattr__(self, name, check(name, getattr(self, name), *limits))

    @abstractmethod
    def _estimate(self, run: Run, question: Any) -> Estimate:
        """Answer within ``run.remaining``, charging the run for every inner sample."""
