"""What the three questions and the engine need of any model."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, ClassVar

from nestpy._statistics.estimate import Estimate
from nestpy._statistics.measures import Question

if TYPE_CHECKING:
    from nestpy._engine.method import Method
    from nestpy._engine.run import Run


class Simulator:
    """A model made ready for one run. It is the first argument of every task, and must pickle."""

    thread_safe = True
    task_samples = (1 << 17, 1 << 22)  # The fewest samples worth a task, and the most.
    task_rows = 1 << 15  # The most scenarios in a task.
    abandoned = False  # Set after an error or Ctrl-C, so that long tasks can stop early.


class RiskModel(ABC):
    """Anything that the three questions can be asked of."""

    _kind: ClassVar[str] = "nested"

    @abstractmethod
    def _sampler(self) -> Simulator:
        """A fresh sampler: for a nested model, a `Sampler`."""

    def _sampler_to_calibrate(self) -> Simulator:
        """As `_sampler`, but it may leave work for `_calibrate` to do on the run's workers."""
        return self._sampler()

    def _default_budget(self) -> int:
        return 4_000_000

    def _default_method(self, question: Question) -> "Method":
        from nestpy.methods import Guided

        return Guided()

    def _calibrate(self, run: "Run", question: Question) -> None:
        """Before the method runs: may spend budget and replace ``run.sampler``."""
        return

    def _finish(self, run: "Run", estimate: Estimate) -> Estimate:
        """After the method has run: may add an error that the method cannot see."""
        return estimate
