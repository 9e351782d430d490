"""What the three methods of Broadie, Du and Moallemi (2011) share."""

from dataclasses import dataclass
from typing import ClassVar

from nestpy._engine.method import OneAim
from nestpy._statistics.measures import Aim


@dataclass(frozen=True)
class ByMargins(OneAim):
    """A method that learns which side of one threshold each scenario is on, and no more."""

    _convergence: ClassVar[float] = 0.4

    @classmethod
    def _answers(cls, aim: Aim) -> bool:
        return not aim.in_loss_units
