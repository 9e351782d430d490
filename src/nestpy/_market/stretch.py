"""The market's paths over one stretch of time, built once every date asked of them is known."""

import functools
import itertools
import math
from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from nestpy._market.bridges import Bridge
from nestpy._market.brownian import Normals, cholesky, shocks
from nestpy._market.market import Market
from nestpy._market.moved_curve import MovedCurve
from nestpy._market.process import RATE, FlatRate, State, Step
from nestpy._market.processes.gbm import currency_of
from nestpy._tracing.graph import Graph
from nestpy._tracing.values import Traced, Value, argument

_TWIN = -1  # The factor that draws extremes, so that those of correlated assets are correlated.
# Between grid points, the joint law of several extremes is approximate. More points hide that.
_STEPS_FOR_JOINT_EXTREMES = 4
# A bridge takes the rate to be constant. One that rises 5% a year then errs by 1e-4 of the price.
_LONGEST_ON_A_CURVE = 1 / 8
_SHAPE_STEPS = 2.0**28

# What a historical scenario moves: an asset's log return by its name, the log of its implied
# volatility as ("volatility", name), or a zero rate as ("rate", tenor).
Factor = str | tuple[str, Any]


_rounded = functools.lru_cache(4096)(round)  # Rounding is slow, and a book has few dates.


def snap(time: float) -> float:
    """Merge times that differ by rounding alone, such as a fixing and the horizon."""
    return _rounded(float(time), 12)


@dataclass
class _Track:
    """What is asked of one process. ``ends`` has the last date of each position that asks."""

    states: dict[float, State] = field(default_factory=dict)
    watches: list[tuple[Traced, float, Callable[[list[Bridge]], Value]]] = field(
        default_factory=list
    )
    sides: set[int] = field(default_factory=set)
    ends: dict[str, float] = field(default_factory=dict)
    kept: dict[str, Any] = field(default_factory=dict)


class Stretch:
    """Paths that start today, or carry on from the end of the stretch ``before``.

    With a ``horizon`` it is the outer stage, which runs in the real world, or along the straight
    lines to the log returns in ``history``. Build a stretch ahead of the one before it.
    """

    def __init__(
        self,
        graph: Graph,
        market: Market,
        normals: Normals,
        before: "Stretch | None" = None,
        horizon: float = 0.0,
        history: Mapping[Factor, Value] | None = None,
    ) -> None:
        self.graph, self.market, self.horizon = graph, market, horizon
        self.start: float = before.horizon if before else 0.0
        self._normals, self._before, self._history = normals, before, history
        self._rate = market._processes[RATE]
        self.curve_moves = {
            float(k[1]): x for k, x in (history or {}).items() if k[:1] == ("rate",)
        }
        if before and before.curve_moves and not market._is_abroad:
            self._rate = MovedCurve(self._rate, self.start, before.curve_moves)
        self.latest = 0.0  # The last time asked for, since the caller last reset it.
        self._tracks: dict[str, _Track] = {}
        self._memo: dict[Hashable, Any] = {}
        self._grids: dict[str, list[float]] = {}

    def state(self, name: str, time: float) -> State:
        if time <= self.start:
            if self._before:
                return self._before.state(name, time)
            return {key: np.float64(x) for key, x in self.market._processes[name].start().items()}
        self.latest = max(self.latest, time)
        track = self._tracks.get(name) or self._tracks.setdefault(name, _Track())
        track.ends[self.graph.owner] = max(track.ends.get(self.graph.owner, 0.0), time)
        if time not in track.states:
            track.states[time] = {
                key: self._later() for key in self.market._processes[name].start()
            }
        return track.states[time]

    def price(self, name: str, time: float) -> Value:
        if time <= self.start and self._before:
            return self._before.price(name, time)
        state, key = self.state(name, time), ("price", name, time)
        if key not in self._memo:
            self._memo[key] = np.exp(state["log_return"]) * self.market._processes[name].spot
        return self._memo[key]

    def log_discount(self, time: float, name: str = RATE) -> Value:
        """In the book's currency, or in that of a named asset."""
        if currency := currency_of(self.market._processes[name]):
            return -self.market._processes[currency].foreign_rate * time
        moved = self._rate.interest(time) if type(self._rate) is MovedCurve else 0.0
        if self._rate.factors:
            return self.state(RATE, time)["log_discount"] - moved
        return math.log(self._rate.bond(self._rate.start(), 0.0, time)) - moved

    def reach(self, name: str, side: int, time: float) -> Value:
        """The maximum of side times the log return, from today to ``time``."""
        if time <= self.start:
            return self._before.reach(name, side, time) if self._before else np.float64(0.0)
        return self._watch(
            ("reach", name, side, time), lambda bridges: self._reaches(name, side, bridges)[-1]
        )

    def survival(self, name: str, side: int, level: float, time: float) -> Value:
        """The chance, given the path's points, that `reach` is below ``level``."""
        if time <= self.start or self.horizon:
            return (self.reach(name, side, time) < level) * 1.0
        return self._watch(
            ("survival", name, side, level, time),
            lambda bridges: self._survivals(name, side, level, bridges)[-1],
        )

    def touch(self, name: str, side: int, level: float, time: float) -> Value:
        """Today's value of 1 paid when `reach` gets to ``level``, if it does by ``time``."""
        if time <= self.start:
            return (
                self._before.touch(name, side, level, time) if self._before else 1.0 * (level <= 0)
            )

        def paid(bridges: list[Bridge]) -> Value:
            total = self.touch(name, side, level, self.start)
            alive = itertools.pairwise(self._survivals(name, side, level, bridges))
            for bridge, (before, after) in zip(bridges, alive, strict=True):
                first, last = (self.log_discount(t, name) for t in (bridge.begin, bridge.end))
                discount = np.exp(first + (last - first) * bridge.fraction(side, level))
                total = total + (before - after) * discount
            return total

        return self._watch(("touch", name, side, level, time), paid)

    def build(self) -> None:
        names = sorted(self._tracks, key=self.market._places.__getitem__)
        self._grids = {name: self._grid(name) for name in names if name != RATE}
        if self._rate.factors and names:  # Last, as every asset's steps add to its dates.
            for time in sorted({time for grid in self._grids.values() for time in grid[1:]}):
                self.state(RATE, time)
            self._grids[RATE] = self._grid(RATE)
        for name in self._grids:
            self._walk(name)

    def _later(self) -> Traced:
        return Traced(self.graph, self.graph.placeholder())

    def _normal(self, factor: Hashable, name: str, place: int) -> Traced:
        return self._normals.get((factor, name, place), place + (factor == _TWIN))

    def _root(self, names: tuple[str, ...]) -> list[list[float]]:
        if len(names) == 1:
            return [[1.0]]
        if names not in self._memo:
            self._memo[names] = cholesky(self.market._correlation_of(names))
        return self._memo[names]

    def _watch(self, key: tuple[Any, ...], rule: Callable[[list[Bridge]], Value]) -> Value:
        _, name, side, *_, time = key
        self.state(name, time)
        if key not in self._memo:
            self._memo[key] = self._later()
            self._tracks[name].watches.append((self._memo[key], time, rule))
            self._tracks[name].sides.add(side)
        return self._memo[key]

    def _reaches(self, name: str, side: int, bridges: list[Bridge]) -> list[Value]:
        found = self._memo.setdefault(("reaches", name, side), [self.reach(name, side, self.start)])
        for bridge in bridges[len(found) - 1 :]:
            found.append(np.maximum(found[-1], bridge.maximum(side)))
        return found[: len(bridges) + 1]

    def _survivals(self, name: str, side: int, level: float, bridges: list[Bridge]) -> list[Value]:
        if self.horizon:  # A scenario has crossed or has not.
            return [(reach < level) * 1.0 for reach in self._reaches(name, side, bridges)]
        first = self.survival(name, side, level, self.start)
        found = self._memo.setdefault(("survivals", name, side, level), [first])
        for bridge in bridges[len(found) - 1 :]:
            found.append(found[-1] * (1.0 - bridge.chance(side, level)))
        return found[: len(bridges) + 1]

    def _longest(self, name: str, span: float) -> float:
        monitored = bool(self._tracks[name].sides)
        own = self.market._processes[name].longest_step(span, monitored)
        return min(own, _LONGEST_ON_A_CURVE) if monitored and not self._rate.is_flat else own

    def _grid(self, name: str) -> list[float]:
        track = self._tracks[name]
        if self.horizon:
            pieces = math.ceil(self.horizon / self._longest(name, self.horizon) - 1e-6)
            if track.sides and sum(len(other.sides) for other in self._tracks.values()) > 1:
                pieces = max(pieces, _STEPS_FOR_JOINT_EXTREMES)
            pieces = 1 << max(pieces - 1, 0).bit_length()  # So that assets share their times.
            regular, last = (
                (snap(self.horizon * k / pieces) for k in range(pieces)),
                max(track.states),
            )
            return sorted({*track.states, *(time for time in regular if time < last)})
        # Steps are counted from today, so that today's path and the horizon's have as many.
        grid, ends, previous = [self.start], sorted(track.ends.values()), 0.0
        for time in sorted(track.states):
            span = next(end for end in ends if end >= time)
            pieces = math.ceil((time - previous) / self._longest(name, span) - 1e-6)
            begin, previous = grid[-1], time
            inside = {snap(begin + (time - begin) * k / pieces) for k in range(1, pieces)}
            grid += [*sorted(inside - {begin, time}), time]
        return grid

    def _shocks(self, name: str, factor: int) -> list[Value]:
        """A standard normal for each of the process's steps."""
        steps = len(self._grids[name]) - 1
        if self._history is not None:
            return [np.float64(0.0)] * steps
        if factor > 0 and not self.horizon:  # Counted from the end, where two views' grids agree.
            return [self._normals.get((name, factor, steps - k)) for k in range(steps)]
        family = factor if factor <= 0 else (name, factor)
        if (key := ("shocks", family)) not in self._memo:
            names = [name] if factor > 0 else [n for n in self._grids if self._has(n, factor)]
            span = max(self._grids[n][-1] for n in names) - self.start
            shape = tuple((n, self._shape(self._grids[n], span)) for n in names)
            if (family, shape) not in self._normals.shocks:
                normal = functools.partial(self._normal, family)
                self._normals.shocks[family, shape] = shocks(dict(shape), normal, self._root)
            self._memo[key] = self._normals.shocks[family, shape]
        return self._memo[key][name]

    def _twin(self, name: str, step: int) -> Value:
        if self.horizon or sum(bool(track.sides) for track in self._tracks.values()) > 1:
            return self._shocks(name, _TWIN)[step]
        steps = len(self._grids[name]) - 1
        return self._normals.get((name, _TWIN, steps - step), steps)

    def _has(self, name: str, factor: int) -> bool:
        return bool(self._tracks[name].sides if factor else self.market._processes[name].factors)

    def _shape(self, grid: list[float], span: float) -> tuple[float, ...]:
        """The grid from 0 to 1, rounded so that like grids are equal if that merges no times."""
        exact = [(time - self.start) / span for time in grid]
        rounded = tuple([int(share * _SHAPE_STEPS + 0.4999) / _SHAPE_STEPS for share in exact])
        return rounded if len(set(rounded)) == len(exact) else tuple(exact)

    def _fresh(self, name: str, steps_left: int, count: Iterator[int]) -> Value:
        if self._history is not None:
            return np.float64(0.0)
        return self._normals.get(("fresh", name, steps_left, next(count)))

    def _interest(self, begin: float, end: float) -> Value:
        if isinstance(self._rate, FlatRate):
            return self._rate.rate * (end - begin)
        return self.log_discount(begin) - self.log_discount(end)

    def _move_abroad(self, step: Step, currency: str) -> None:
        """A foreign asset earns its own rate, less its covariance with its currency (Girsanov)."""
        exchange, process = self.market._processes[currency], self.market._processes[step.name]
        step.interest = lambda: exchange.foreign_rate * step.length
        if step.shocks and not (self.horizon and getattr(process, "drift", None) is not None):
            slope = self.market._correlation_of([step.name, currency])[0, 1] * exchange.volatility
            step.shocks = [step.shocks[0] - slope * math.sqrt(step.length), *step.shocks[1:]]

    def _walk(self, name: str) -> None:
        process, track = self.market._processes[name], self._tracks[name]
        grid, state, bridges = self._grids[name], self.state(name, self.start), []
        factors = [self._shocks(name, factor) for factor in range(process.factors)]
        for k, (begin, end) in enumerate(itertools.pairwise(grid)):
            step = Step(
                name, begin, end, end - begin, [own[k] for own in factors], bool(self.horizon),
                self.market, functools.partial(self._fresh, name, len(grid) - k, itertools.count()),
                functools.partial(self._interest, begin, end), self._normals.get, track.kept,
            )  # fmt: skip
            if currency := currency_of(process):
                self._move_abroad(step, currency)
            before = state
            if self._history is not None and name in self._history and "log_return" in state:
                state = state | {"log_return": self._history[name] * (end / self.horizon)}
                if (move := self._history.get(("volatility", name))) is not None:
                    state["log_volatility"] = move * (end / self.horizon)
                step.diffuses(0.0)
            else:
                state = process.step(dict(state), step)
            if not isinstance(state, dict) or state.keys() != before.keys():
                raise TypeError(
                    f"{type(process).__name__}.step must return a dict with the keys of its start, "
                    f"{list(before)}, not {state!r}"
                )
            if end in track.states:
                for key, wanted in track.states[end].items():
                    self.graph.bind(wanted.node, argument(state[key]))
            if track.watches:
                if step._bridge is None:
                    raise TypeError(
                        f"A barrier or an extreme on {name!r} needs {type(process).__name__}.step "
                        "to call step.diffuses(variance)"
                    )
                ends = before["log_return"], state["log_return"]
                twin = functools.partial(self._twin, name, k)
                bridges.append(Bridge(begin, end, *ends, *step._bridge, twin, step.normal))
        for wanted, time, rule in track.watches:
            self.graph.bind(wanted.node, argument(rule(bridges[: grid.index(time)])))
