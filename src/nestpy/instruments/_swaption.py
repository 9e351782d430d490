"""European and Bermudan swaptions."""

import functools
import heapq
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy

from nestpy._base import fields
from nestpy._base.fields import FieldError
from nestpy._base.kinds import Fraction, Start, Times
from nestpy._market.market import Market
from nestpy._market.moved_curve import MovedCurve
from nestpy._market.paths import Paths
from nestpy._market.process import Rate
from nestpy._market.processes import HullWhite
from nestpy._market.stretch import snap
from nestpy._tracing.values import Value, apply, varies
from nestpy.instruments._instrument import Cashflows
from nestpy.instruments._rates import SLACK, OnRates, Swap, SwapType, option_model

_REACH = 7.0  # Standard deviations that an integral spans, each way.
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(28)
_MARGIN = 0.05  # How much further a grid reaches, for scenarios that the model would not draw.
_KNOTS_PER_DEVIATION, _FEWEST_KNOTS, _MOST_KNOTS = 4, 64, 2048
_FINER = 16  # Straight pieces for each piece of a spline, when a path reads it.


@dataclass(frozen=True)
class Swaption(OnRates):
    """The right to enter the periods of a swap that begin on or after the date of exercise.

    The swap is delivered, so a scenario that exercises before the horizon goes on to hold it.
    It is priced by backward induction, with Gaussian quadrature from one date to the next.

    Parameters
    ----------
    swap : Swap
    exercise : float or sequence of float, optional
        The dates still to come. One makes it European. By default, the swap's start.

    Examples
    --------
    >>> swap = Swap("payer", rate=0.04, start=1, maturity=6, frequency=1)
    >>> Swaption(swap).exercise, Swaption(swap, exercise=[1, 2, 3]).exercise
    ((1.0,), (1.0, 2.0, 3.0))
    """

    swap: Swap
    exercise: Any = None

    def __post_init__(self) -> None:
        if not isinstance(self.swap, Swap):
            raise TypeError(f"swap must be a nestpy.instruments.Swap, not {self.swap!r}")
        fields.store(self, swap=replace(self.swap, fixing=None))  # No running period is entered.
        dates, last = self.exercise, self.swap._periods[-1][0]
        if dates is None and self.swap.start < 0:
            raise FieldError("exercise", "is needed, as the swap has started; give the dates left")
        dates = self.swap.start if dates is None else dates
        listed = np.iterable(dates) and not isinstance(dates, str)
        fields.store(self, exercise=fields.rising_times("exercise", dates if listed else [dates]))
        if self.exercise[-1] > last + SLACK or last < 0:
            raise FieldError(
                "exercise",
                f"at {self.exercise[-1]:g} leaves nothing of a swap with maturity "
                f"{self.maturity:g}; the last date is {last:g}, when its last period begins",
            )

    @classmethod
    def from_terms(
        cls,
        swap_type: SwapType,
        rate: Fraction,
        start: Start,
        maturity: float,
        frequency: int = 1,
        exercise: Times | None = None,
    ) -> "Swaption":
        """From a position file's columns, which include those of its `Swap`."""
        return cls(Swap(swap_type, rate, start, maturity, frequency), exercise)

    @property
    def maturity(self) -> float:
        """The swap's."""
        return self.swap.maturity

    def check(self, market: Market) -> None:
        if option_model(market, warn=True) is None:
            raise FieldError("instrument", "is a swaption, which needs a HullWhite as the rate")

    def cashflows(self, paths: Paths) -> Cashflows:
        """A swap that is entered after `now` counts as its value then, which has less noise."""
        entered, alive = self._entered(paths)

        def payments() -> Cashflows:
            for begin, end in self.swap._periods:
                if held := [taken for time, taken in entered.items() if time <= begin]:
                    yield end, sum(held) * self.swap._payment(paths, begin, end)

        def exercises(alive: Value) -> Cashflows:
            for time in self._dates[len(entered) :]:
                if isinstance(paths.rate, MovedCurve):  # Its rule is as dear as its value.
                    growth = paths.discount(paths.now) / paths.discount(time)
                    yield time, alive * self._waiting(paths) * growth
                    return
                taken = alive * self._is_exercised(paths, time)
                yield time, taken * self.swap._worth(paths, time, self.swap._from(time))
                alive = alive - taken

        return heapq.merge(payments(), exercises(alive), key=lambda flow: flow[0])

    def formula(self, paths: Paths) -> Value:
        (entered, alive), now, value = self._entered(paths), paths.now, 0.0
        for time, taken in entered.items():
            left = [period for period in self.swap._from(time) if period[1] > now]
            value = value + taken * self.swap._worth(paths, now, left)
        return value if now >= self._dates[-1] else value + alive * self._waiting(paths)

    def _waiting(self, paths: Paths) -> Value:
        """The value at `now` of the dates after it."""
        now = paths.now
        if isinstance(paths.rate, MovedCurve):
            return _on_moved_curve(self, paths, now, gain=False)
        lattice, shift = _lattice(self, option_model(paths.market)), _shift(paths, now)
        if not varies(shift):
            return lattice.waiting(now, np.array([shift]))[0]
        grid = lattice.grid(now)
        waiting = scipy.interpolate.CubicSpline(grid, lattice.waiting(now, grid))
        return _read(waiting, shift)

    @functools.cached_property
    def _dates(self) -> list[float]:
        """A date that a calendar has put just after a period's beginning is that beginning."""
        begins = [begin for begin, _ in self.swap._from(0.0)]
        return sorted(
            {min(snap(t), next(b for b in begins if b >= t - SLACK)) for t in self.exercise}
        )

    def _entered(self, paths: Paths) -> tuple[dict[float, Value], Value]:
        """Whether it was exercised, by each date up to `now`; and whether it was not."""
        entered, alive = {}, 1.0
        for time in filter(paths.is_past, self._dates):
            entered[time] = alive * self._is_exercised(paths, time)
            alive = alive - entered[time]
        return entered, alive

    def _is_exercised(self, paths: Paths, time: float) -> Value:
        if isinstance(paths.rate, MovedCurve):
            return 1.0 * (_on_moved_curve(self, paths, time, gain=True) > 0)
        choices = _lattice(self, option_model(paths.market)).choices[time]
        gain = scipy.interpolate.CubicSpline.construct_fast(choices.c @ [1.0, -1.0], choices.x)
        return 1.0 * (_read(gain, _shift(paths, time)) > 0)


def _on_moved_curve(option: Swaption, paths: Paths, time: float, gain: bool) -> Value:
    """The value of waiting at ``time``, or what exercise gains over that.

    Each scenario has its own curve, and so its own lattice. For a choice before the horizon, the
    curve has moved in a straight line, as prices do.
    """
    moved: Any = paths.rate
    each = functools.partial(
        _in_one_scenario, option, option_model(paths.market), time, gain, tuple(moved.moves)
    )
    moves = [move * (time / paths.now) for move in moved.moves.values()]
    return apply(functools.partial(_by_row, each), _shift(paths, time), *moves)


def _by_row(function: Callable[..., float], *columns: np.ndarray) -> np.ndarray:
    rows, places = np.unique(np.column_stack(columns), axis=0, return_inverse=True)
    return np.array([function(*row) for row in rows.tolist()])[places.ravel()]


@functools.lru_cache(1 << 15)  # A run visits each scenario several times.
def _in_one_scenario(
    option: Swaption,
    model: HullWhite,
    time: float,
    gain: bool,
    tenors: tuple[float, ...],
    shift: float,
    *moves: float,
) -> float:
    curve = MovedCurve(model, time, dict(zip(tenors, moves, strict=True)))
    lattice = _Lattice(option, model, curve, time)
    if gain:
        return float(lattice.choices[time](shift) @ [1.0, -1.0])
    return float(lattice.waiting(time, np.array([shift]))[0])


def _shift(paths: Paths, time: float) -> Value:
    return paths.rate_state(time).get("shift", 0.0)


def _read(spline: Any, shift: Value) -> Value:
    knots = np.linspace(spline.x[0], spline.x[-1], _FINER * len(spline.x))
    return np.interp(shift, knots, spline(knots))


class _Lattice:
    """``choices`` has, for each date from ``start``, the values of exercising and of waiting.

    They are by the shift. ``curve`` prices the bonds, if the model's own has been moved.
    """

    def __init__(
        self, option: Swaption, model: HullWhite, curve: Rate | None = None, start: float = 0.0
    ) -> None:
        self._model, self._bond = model, (curve or model).bond
        self._dates = [date for date in option._dates if date >= start]
        self.choices: dict[float, scipy.interpolate.CubicSpline] = {}
        for time in reversed(self._dates):
            grid, flows = self.grid(time), option.swap._as_bonds(option.swap._from(time))
            swap = sum(amount * self._bond({"shift": grid}, time, date) for date, amount in flows)
            waiting = self.waiting(time, grid) if self.choices else 0 * grid
            both = np.column_stack([swap, waiting])
            self.choices[time] = scipy.interpolate.CubicSpline(grid, both)

    def grid(self, time: float) -> np.ndarray:
        """Fine enough for the kink at the next date, which the time until then has smoothed."""
        model = self._model
        reach = _REACH * math.sqrt(model._variance(time)) + _MARGIN
        reach += abs(model.drift) * model._loading(time)
        knots = 0.0
        if time < self._dates[-1]:
            knots = 2 * reach / max(self._step(time)[1], 1e-9) * _KNOTS_PER_DEVIATION
        return np.linspace(-reach, reach, int(min(max(knots, _FEWEST_KNOTS), _MOST_KNOTS)))

    def waiting(self, time: float, shifts: np.ndarray) -> np.ndarray:
        """The value of the dates after ``time``, integrated on each side of the next one's kink."""
        date, deviation = self._step(time)
        choices = self.choices[date]
        gains = choices(choices.x) @ [1.0, -1.0]
        k = np.argmax(np.abs(np.diff(gains)) * (gains[1:] * gains[:-1] <= 0))
        share = gains[k] / (gains[k] - gains[k + 1] or 1.0)
        kink = choices.x[k] + share * (choices.x[1] - choices.x[0])
        means = self._model._forward_shift(shifts, time, date)[:, None]
        cut = np.clip((kink - means) / max(deviation, 1e-12), -_REACH, _REACH)
        halves = (cut + _REACH) / 2, (_REACH - cut) / 2
        scores = np.hstack([cut - halves[0] * (1 - _NODES), cut + halves[1] * (1 + _NODES)])
        weights = np.hstack([half * _WEIGHTS for half in halves]) * np.exp(-(scores**2) / 2)
        both = choices(means + deviation * scores)
        mean = (np.maximum(both[..., 0], both[..., 1]) * weights).sum(1) / weights.sum(1)
        return mean * self._bond({"shift": shifts}, time, date)

    def _step(self, time: float) -> tuple[float, float]:
        date = next(date for date in self._dates if date > time)
        return date, math.sqrt(self._model._variance(date - time))


_lattice = functools.lru_cache(16)(_Lattice)
