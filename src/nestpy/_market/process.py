"""The process seam: a state, and how it moves over one time step."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from nestpy._base import fields, kinds
from nestpy._market.laws import Law
from nestpy._tracing.values import Value, scaled_ndtr

State = dict[str, Value]
View = Any  # A `Paths`, which lies above this module.

RATE = ""  # The rate's name among the processes, which no asset can have.
PROCESSES: dict[str, type] = {}  # By their names in a market file.

# A lognormal price has every moment, but beyond this power times variance its sample shows none.
_WIDEST = 16.0


@dataclass(slots=True)
class Step:
    """One time step of one process.

    Attributes
    ----------
    name : str
        The asset's.
    begin, end, length : float
        In years.
    shocks : sequence
        A standard normal for each factor: its Brownian increment over the root of `length`.
    real_world : bool
        True up to the horizon. Pricing steps are risk-neutral.
    market : Market
    normal : callable
        Returns a fresh standard normal, independent of everything.
    interest : callable
        Returns the integral of the short rate over the step.
    named_normal : callable
        Given a key and whether to steer it, returns the one normal that has that key on this side
        of the horizon, whichever step or asset asks.
    kept : dict
        Starts empty on each side of the horizon, and is handed on from step to step.

    Examples
    --------
    See `Process`.
    """

    name: str
    begin: float
    end: float
    length: float
    shocks: Sequence[Value]
    real_world: bool
    market: Any
    normal: Callable[[], Value]
    interest: Callable[[], Value]
    named_normal: Callable[[Hashable, bool], Value]
    kept: dict[str, Any]
    _bridge: tuple[Value, float, Value] | None = None

    def growth(self, drift: float | None) -> Value:
        """The expected total log growth: at ``drift`` in the real world, else at the rate."""
        return drift * self.length if self.real_world and drift is not None else self.interest()

    def uniform(self) -> Value:
        """A fresh uniform on (0, 1)."""
        return scaled_ndtr(0.0, self.normal())

    def diffuses(self, variance: Value, skew: float = 0.0, jump: Value = 0.0) -> None:
        """Describe the log price within the step, which barriers and extremes need.

        It is a Brownian bridge with this integrated ``variance``, which changes by ``skew`` for
        each unit that the log price moves, and then a ``jump`` at the end of the step.
        """
        self._bridge = variance, skew, jump


class Process(ABC):
    """The base of anything that moves in a `Market`; see docs/extending.md.

    A subclass is a frozen dataclass, whose fields are its keys in a market file. An asset with a
    price has a ``spot``, and ``log_return``, the logarithm of price over spot, in its state.

    Attributes
    ----------
    factors : int
        Its Brownian motions. The market's correlation is that of each process's first.
    step_error : float
        The usual bias of its steps, as a share of a position's loss. Intervals allow for it.

    Examples
    --------
    >>> import dataclasses, numpy as np, nestpy
    >>> @dataclasses.dataclass(frozen=True)
    ... class Lognormal20(nestpy.extending.Process):
    ...     spot: float
    ...     def step(self, state, step):
    ...         move = 0.2 * np.sqrt(step.length) * step.shocks[0] - 0.02 * step.length
    ...         return {"log_return": state["log_return"] + step.growth(None) + move}
    >>> nestpy.Market(0.03, {"ACME": Lognormal20(100)}).assets
    {'ACME': Lognormal20(spot=100)}
    """

    factors: ClassVar[int] = 1
    step_error: ClassVar[float] = 0.0

    def __init_subclass__(cls, register: bool = True) -> None:
        kinds.disown(cls, Process, "step", ("law",))
        if register:
            kinds.register(PROCESSES, cls)

    def start(self) -> State:
        """Today's state, as numbers by name. Every later state has the same names."""
        return {"log_return": 0.0}

    @abstractmethod
    def step(self, state: State, step: Step) -> State:
        """The state at the end of a step, from that at its beginning."""

    def longest_step(self, span: float, monitored: bool) -> float:
        """The step at which the bias is small on a path of ``span`` years. By default, any.

        ``monitored`` says that a barrier or an extreme is followed between the steps.
        """
        return math.inf

    def law(self, paths: View, name: str, maturity: float) -> Law | None:
        """The distribution of the price at ``maturity`` seen from ``paths.now``, if it is known."""
        return None

    def lacks_moment(self, span: float, power: int) -> bool:
        """Whether E[price ** power] after ``span`` years is infinite or out of a sample's reach."""
        return False


class Rate(Process, register=False):
    """The base of a `Market`'s rate. With no `factors` it is a fixed curve, and needs only `bond`.

    Otherwise its state has ``log_discount``, minus the integral of the short rate since today.

    Examples
    --------
    >>> import dataclasses, math, nestpy
    >>> @dataclasses.dataclass(frozen=True)
    ... class Rising(nestpy.extending.Rate):
    ...     def bond(self, state, time, maturity):
    ...         return math.exp(0.005 * (time**2 - maturity**2))
    >>> nestpy.Market(Rising(), {"ACME": nestpy.GBM(100, 0.2)}).rate
    Rising()
    """

    factors: ClassVar[int] = 0
    is_flat: ClassVar[bool] = False

    def start(self) -> State:
        return {"log_discount": 0.0}

    def step(self, state: State, step: Step) -> State:
        move = np.log(self.bond(state, step.begin, step.end))
        return state | {"log_discount": state["log_discount"] + move}

    @abstractmethod
    def bond(self, state: State, time: float, maturity: float) -> Value:
        """The value at ``time``, in this state, of 1 paid at ``maturity``."""

    def forward_variance(self, span: float, covariance: float) -> float | None:
        """What the rate adds to the variance of a lognormal price's logarithm over ``span``.

        ``covariance`` is the price's volatility times its correlation with the rate. None means
        that the price is not lognormal under this rate.
        """
        return None


@dataclass(frozen=True)
class FlatRate(Rate, register=False):
    rate: float

    is_flat = True

    def bond(self, state: State, time: float, maturity: float) -> Value:
        return math.exp(self.rate * (time - maturity))


def clean_growth(asset: Any) -> None:
    """Check the ``spot``, ``drift`` and ``dividend`` that stocks have in common."""
    fields.store(
        asset,
        spot=fields.positive("spot", asset.spot),
        drift=None if asset.drift is None else fields.fraction("drift", asset.drift, 2.0),
        dividend=fields.fraction("dividend", asset.dividend, 1.0),
    )


def checked_volatility(field: str, value: float, limit: float) -> float:
    return fields.fraction(field, fields.non_negative(field, value), limit)


def is_too_wide(log_variance: float, power: int) -> bool:
    return power * log_variance > _WIDEST
