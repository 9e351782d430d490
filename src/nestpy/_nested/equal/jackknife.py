"""Uniform sampling with the leading term of its bias removed."""

from dataclasses import dataclass
from typing import ClassVar

from nestpy._base import checks
from nestpy._engine.method import registered
from nestpy._nested.equal.base import EqualInner


@registered
@dataclass(frozen=True)
class Jackknife(EqualInner):
    """`Uniform`, less the 1 / inner term of its bias (Gordy and Juneja, section 4).

    With I sections of the inner samples, the estimate is ``I a - (I - 1) mean(a_i)``, where ``a``
    is the measure on all the samples and ``a_i`` that with section i left out. It takes one pass.
    The bias left is of order 1 / inner^2, so fewer inner samples and more scenarios serve. The
    diagnostics give ``pilot_samples``.

    Parameters
    ----------
    inner : int, optional
        Inner samples per scenario. By default a pilot on up to 8% of the budget chooses it.
    sections : int
        More than 2 removes little more bias and adds much variance. They need not divide `inner`.

    Examples
    --------
    >>> import nestpy
    >>> model = nestpy.examples.GaussianPortfolio().model
    >>> round(nestpy.value_at_risk(model, 0.99, method="jackknife", rng=1).value, 1)
    2.4
    """

    sections: int = 2

    _convergence: ClassVar[float] = 2 / 5

    @property
    def _sections(self) -> int:
        return self.sections

    def __post_init__(self) -> None:
        object.__setattr__(self, "sections", checks.whole("sections", self.sections, 2))
        super().__post_init__()
