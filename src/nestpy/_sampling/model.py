"""What `estimate` needs of any model."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar

from nestpy._engine.method import Method
from nestpy._engine.run import Run, Simulator
from nestpy._statistics.estimate import Estimate
from nestpy._statistics.measures import Measure


class RiskModel(ABC):
    """Anything that has a loss to measure."""

    _kind: ClassVar[str] = "nested"

    @abstractmethod
    def _sampler(self) -> Simulator:
        """A fresh sampler: for a nested model, a `Sampler`."""

    def _sampler_to_calibrate(self) -> Simulator:
        """As `_sampler`, but it may leave work for `_calibrate` to do on the run's workers."""
        return self._sampler()

    def _default_budget(self) -> int:
        return 4_000_000

    def _default_method(self, measure: Measure) -> Method | None:
        """The best method for this model, if it is not the default for nested models."""
        return None

    def _calibrate(self, run: Run, measures: Sequence[Measure]) -> None:
        """Before the method runs: may spend budget and replace ``run.sampler``."""
        return

    def _finish(self, run: Run, estimate: Estimate) -> Estimate:
        """After the method has run: may add an error that the method cannot see."""
        return estimate
