"""The inner stage: tables for the simulated legs, and samples of their value."""

import copy
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from nestcore.book import records
from nestcore.book.inner import reprice
from nestpy._market.market import Heston
from nestpy._portfolio.columns import ZERO, Column, Variance, price
from nestpy._portfolio.custom import CustomPayoff
from nestpy._portfolio.decomposition import Leg, Viewpoint
from nestpy._portfolio.steps import correlation_root, longest_step, refine, step_table

_BRIDGED = (records.KNOCK_OUT, records.KNOCK_IN, records.LOOKBACK)
_TRACED_PRICES = 1 << 17  # At once, for a user's payoff.

# Modelled nanoseconds for an antithetic pair. Measured times would make results unrepeatable.
_GROUP_COST, _GBM_STEP_COST, _HESTON_STEP_COST, _LOADING_COST = 3.0, 2.2, 13.0, 0.2
_POINT_COST, _BRIDGE_COST, _REBATE_COST, _CUSTOM_POINT_COST = 1.5, 3.0, 18.0, 15.0


class Simulation(NamedTuple):
    """A position's leg, and what one unit of its payoff is worth."""

    position: int
    leg: Leg
    weight: float
    custom: CustomPayoff | None


class Segments(NamedTuple):
    """Samples `start` to `start + length` of a stream, in the scenario at each row."""

    rows: np.ndarray
    streams: np.ndarray
    start: np.ndarray
    length: np.ndarray


def assets_of(leg: Leg) -> tuple[str, ...]:
    return tuple(sorted({asset for asset, _, _ in leg.points}))


def _asset_columns(name: str, view: Viewpoint) -> tuple[Column, Column]:
    varies = isinstance(view.market.assets[name], Heston) and view.time > 0
    return price(name, view.time), Variance(name, view.time) if varies else ZERO


def columns_of(simulation: Simulation, view: Viewpoint) -> list[Column]:
    """What a scenario must hold for this leg to be simulated from it."""
    wanted = [c for name in assets_of(simulation.leg) for c in _asset_columns(name, view)]
    wanted += [simulation.leg.state, *(simulation.custom.past if simulation.custom else ())]
    return [column for column in dict.fromkeys(wanted) if column is not ZERO]


class InnerStage:
    """Simulations in groups that share paths: one each, or one for each set of underlyings."""

    def __init__(
        self,
        simulations: Sequence[Simulation],
        view: Viewpoint,
        place: Mapping[Column, int],
        shared: bool,
    ) -> None:
        members: dict[object, list[int]] = {}
        for index, simulation in enumerate(simulations):
            together = shared and simulation.custom is None
            members.setdefault(assets_of(simulation.leg) if together else index, []).append(index)
        self.members, self.size = list(members.values()), len(simulations)
        self._custom: dict[int, tuple[CustomPayoff, np.ndarray, float]] = {}
        tables = _Tables(view, {**place, ZERO: -1})
        for number, indices in enumerate(self.members):
            tables.add_group({index: simulations[index] for index in indices})
            first = simulations[indices[0]]
            if first.custom:
                past = np.array([tables.place[column] for column in first.custom.past], np.int64)
                self._custom[number] = (first.custom, past, first.weight)
        self.costs = np.array(tables.costs)
        self._groups = np.array(tables.groups, records.GROUP)
        self._paths = (
            np.array(tables.assets, records.ASSET),
            np.concatenate([np.zeros(0, records.STEP), *tables.steps]),
            np.array(tables.loadings, float),
        )
        self._legs = np.array(tables.legs, records.LEG)
        self._pooled_legs = self._legs.copy()
        self._pooled_legs["target"] = 0
        self._points = np.array(tables.points, records.POINT)
        self._built_in = np.array([g not in self._custom for g in range(len(self.members))], bool)

    @property
    def pairs(self) -> np.ndarray:
        """How many antithetic pairs of each group's paths one sample averages."""
        return self._groups["pairs"]

    @property
    def cost(self) -> float:
        """Modelled nanoseconds for one sample."""
        return float(np.sum(self.costs * self.pairs))

    def with_pairs(self, pairs: np.ndarray) -> "InnerStage":
        other = copy.copy(self)
        other._groups = self._groups.copy()
        other._groups["pairs"] = pairs
        return other

    def add_samples(
        self,
        key: int,
        scenarios: np.ndarray,
        segments: Segments,
        out: np.ndarray,
        only: int | None = None,
    ) -> None:
        """Add samples of the weighted payoffs, of all groups or `only` one, to `out`.

        `out` has a column for each sample, and either one row or one for each simulation.
        """
        legs = self._pooled_legs if len(out) == 1 else self._legs
        if only is None:
            groups = self._groups[self._built_in] if self._custom else self._groups
            custom = list(self._custom)
        else:
            custom = [only] if only in self._custom else []
            groups = self._groups[only : only + 1 - len(custom)]
        if len(groups):
            reprice(key, scenarios, segments, (groups, *self._paths, legs, self._points), out)
        for number in custom:
            target = legs["target"][self._groups["first_leg"][number]]
            self._add_custom(key, scenarios, segments, number, out[target])

    def _add_custom(
        self, key: int, scenarios: np.ndarray, segments: Segments, number: int, out: np.ndarray
    ) -> None:
        payoff, columns, weight = self._custom[number]
        group = self._groups[number : number + 1].copy()
        pairs, label = int(group["pairs"][0]), int(group["label"][0])
        points = int(self._legs["points"][group["first_leg"][0]])
        group["pairs"], tables = 1, (group, *self._paths, self._legs, self._points)
        ends = np.cumsum(segments.length)
        batch = max(64, _TRACED_PRICES // (points + len(columns)))
        for first in range(0, len(out), batch):
            samples = np.arange(first, min(first + batch, len(out)))
            owner = np.searchsorted(ends, samples, side="right")
            draws = segments.start[owner] + segments.length[owner] - (ends[owner] - samples)
            lanes = (segments.rows[owner], segments.streams[owner], draws, np.ones_like(draws))
            past = np.where(columns < 0, 0.0, scenarios[lanes[0][:, None], columns]).T
            for pair in range(pairs):
                group["label"] = label + (pair << 32)
                prices = np.empty((2 * points, len(samples)))
                reprice(key, scenarios, lanes, tables, prices)
                both = payoff(past, prices[:points]) + payoff(past, prices[points:])
                out[first : first + batch] += weight / (2 * pairs) * both


class _Tables:
    """The lists behind an `InnerStage`, in the field order of their records."""

    def __init__(self, view: Viewpoint, place: Mapping[Column, int]) -> None:
        self.view, self.place = view, place
        self.groups: list[tuple[int, ...]] = []
        self.assets: list[tuple[int, int, float]] = []
        self.steps: list[np.ndarray] = []
        self.loadings: list[float] = []
        self.legs: list[tuple[float, ...]] = []
        self.points: list[tuple[int, float]] = []
        self.costs: list[float] = []
        self._step_count = 0

    def add_group(self, simulations: Mapping[int, Simulation]) -> None:
        market, start = self.view.market, self.view.time
        legs = [simulation.leg for simulation in simulations.values()]
        names = assets_of(legs[0])
        models = [market.assets[name] for name in names]
        # Each leg keeps the accuracy that it would have alone, up to its own end.
        needs = sorted((leg.points[-1][1], leg.kind in _BRIDGED) for leg in legs)
        limits = [min(longest_step(m, end - start, fine) for m in models) for end, fine in needs]
        times, grid = sorted({time for leg in legs for _, time, _ in leg.points}), [start]
        for (end, _), limit in zip(needs, np.minimum.accumulate(limits[::-1])[::-1], strict=True):
            grid += refine(grid[-1], (t for t in times if grid[-1] < t <= end), limit)[1:]
        gaps = len(grid) - 1

        self.groups.append((
            len(self.groups), 1, len(self.assets), len(names), self._step_count, gaps,
            len(self.loadings), len(self.legs), len(legs),
        ))  # fmt: skip
        for name, model in zip(names, models, strict=True):
            spot, variance = (self.place[column] for column in _asset_columns(name, self.view))
            self.assets.append((spot, variance, getattr(model, "variance", 0.0)))
        self.steps.append(np.stack([step_table(m, market.rate, grid) for m in models], 1).ravel())
        self._step_count += gaps * len(names)
        root = correlation_root(market, names)
        self.loadings += [weight for a, row in enumerate(root.tolist()) for weight in row[: a + 1]]

        cost = _GROUP_COST + gaps * _LOADING_COST * len(names) * (len(names) - 1) / 2
        cost += gaps * sum(
            _HESTON_STEP_COST if isinstance(m, Heston) else _GBM_STEP_COST for m in models
        )
        number = {time: k for k, time in enumerate(grid)}
        offset = {name: a for a, name in enumerate(names)}
        for target, (_, leg, weight, custom) in simulations.items():
            self.legs.append((
                leg.kind, target, len(self.points), len(leg.points), self.place[leg.state], weight,
                leg.sign, leg.strike, leg.floor, leg.side, leg.level, leg.rebate, market.rate,
            ))  # fmt: skip
            self.points += [(number[t] * len(names) + offset[a], w) for a, t, w in leg.points]
            cost += len(leg.points) * (_CUSTOM_POINT_COST if custom else _POINT_COST)
            if leg.kind in _BRIDGED:
                timed = leg.kind == records.KNOCK_OUT and leg.rebate > 0
                cost += number[leg.points[0][1]] * (_BRIDGE_COST + _REBATE_COST * timed)
        self.costs.append(cost)
