"""The outer stage: the table of path statistics, a row each, for a block of scenarios."""

import math
from collections.abc import Iterable, Mapping

import numpy as np

from nestcore.book import records
from nestcore.book.diffusion import aligned_rows
from nestcore.book.formulas import derive_rows
from nestcore.book.outer import WORK_ROWS, WORK_ROWS_PER_ASSET, simulate_outer, time_crossings
from nestpy._market.market import Market
from nestpy._portfolio.columns import (
    ZERO,
    Column,
    Crossing,
    Derived,
    Price,
    Reach,
    Simulated,
    Variance,
    snap,
)
from nestpy._portfolio.steps import correlation_root, longest_step, refine, step_table

# Between grid points, the joint law of several extremes is approximate. More points hide that.
_STEPS_FOR_JOINT_EXTREMES = 4


class OuterStage:
    """Lays out the columns asked for as rows of a state table, and fills them.

    Row 0 is zero. Each asset then has a run of rows, one for each of its grid points, for its
    price, its integrated variance and each extreme that is followed.
    """

    def __init__(self, market: Market, horizon: float, columns: Iterable[Column]) -> None:
        self.horizon, self.size = horizon, 1
        self.row: dict[Column, int] = {ZERO: 0}
        by_asset: dict[str, dict[Simulated, None]] = {}
        derived: dict[Derived, None] = {}
        for column in columns:
            _gather(column, by_asset, derived)
        self.assets = [name for name in market.assets if name in by_asset]
        sides = {
            name: {c.side for c in own if isinstance(c, Reach | Crossing)}
            for name, own in by_asset.items()
        }
        fewest = _STEPS_FOR_JOINT_EXTREMES if sum(map(len, sides.values())) > 1 else 1

        root = correlation_root(market, self.assets) if self.assets else np.zeros((0, 0))
        self._loadings = np.array(
            [(factor, root[asset, factor]) for asset, factor in np.argwhere(root)], records.LOADING
        )
        factors = np.count_nonzero(root, axis=1)
        self._times: list[float] = []
        self._crossing_list: list[tuple[float, ...]] = []
        steps, moves = [np.zeros(0, records.STEP)], [np.zeros(0, records.MOVE)]
        for index, name in enumerate(self.assets):
            model = market.assets[name]
            pieces = math.ceil(horizon / longest_step(model, horizon, bool(sides[name])) - 1e-6)
            grid = self._grid(by_asset[name], max(pieces, fewest if sides[name] else 1))
            move = self._lay_out(by_asset[name], sides[name], grid)
            move["asset"], move["initial_variance"] = index, getattr(model, "variance", 0.0)
            move["first_factor"], move["factors"] = factors[:index].sum(), factors[index]
            steps.append(
                step_table(model, market.rate if model.drift is None else model.drift, grid)
            )
            moves.append(move)
        order = np.argsort(np.concatenate(steps)["end"], kind="stable")
        self._steps, self._moves = np.concatenate(steps)[order], np.concatenate(moves)[order]
        self._crossings = np.array(self._crossing_list, records.CROSSING)
        self._lay_out_derived(derived)
        self.normals = self._count_normals()

    @property
    def cost(self) -> float:
        """Modelled nanoseconds for one scenario."""
        moves, tracked = self._moves, (self._moves["high"] > 0) * 1 + (self._moves["low"] > 0)
        advances = min(
            len(np.unique(self._steps["end"])) * len(self.assets), moves["factors"].sum()
        )
        steps = 1 + 8 * self._steps["heston"] + 3 * tracked + 0.2 * moves["factors"]
        return float(3.5 * advances + steps.sum() + 9 * self._crossings["steps"].sum())

    def simulate(self, key: int, streams: np.ndarray, z: np.ndarray | None = None) -> np.ndarray:
        """The state of each scenario, which is a pure function of the key and its stream."""
        rows = self.size + WORK_ROWS + WORK_ROWS_PER_ASSET * len(self.assets)
        room, clocks = aligned_rows(rows, len(streams)), np.zeros(len(self.assets))
        room[:] = 0.0
        state, work, draws = room[: self.size], room[self.size :], np.zeros_like(streams)
        tables = self._steps, self._moves, self._loadings
        chosen = np.empty((0, 0)) if z is None else np.array(z.T, order="C")
        simulate_outer(key, streams, draws, chosen, *tables, clocks, work, state)
        return self._complete(key, streams, state)

    def from_normals(self, z: np.ndarray) -> np.ndarray:
        """The state when prices and variances move by ``z[scenario, normal]``.

        Extremes between grid points are not steered: the bits of a scenario's normals seed them.
        """
        z = np.ascontiguousarray(z, np.float64)
        return self.simulate(0, (z.view(np.int64) * (2 * np.arange(self.normals) + 1)).sum(1), z)

    def _count_normals(self) -> int:
        """One for each factor at each time that an asset needs it, and one for a variance."""
        advances = {
            (end, factor)
            for end, (first, count) in zip(
                self._steps["end"].tolist(),
                self._moves[["first_factor", "factors"]].tolist(),
                strict=True,
            )
            for factor in self._loadings["factor"][first : first + count].tolist()
        }
        return len(advances) + int(np.count_nonzero(self._steps["heston"]))

    def replay(self, log_returns: Mapping[str, np.ndarray], streams: np.ndarray) -> np.ndarray:
        """The state when each log price moves in a straight line, and variances stand still."""
        state = np.zeros((self.size, len(streams)))
        for step, move in zip(self._steps, self._moves, strict=True):
            price = log_returns[self.assets[move["asset"]]][streams] * (step["end"] / self.horizon)
            state[move["price"]] = price
            for row, side in ((move["high"], 1), (move["low"], -1)):
                if row:
                    state[row] = np.maximum(side * price, 0.0)
        return self._complete(0, streams, state)

    def _complete(self, key: int, streams: np.ndarray, state: np.ndarray) -> np.ndarray:
        work, draws, times = np.empty((2, len(streams))), np.zeros_like(streams), self._times
        time_crossings(key, streams, draws, self._crossings, np.array(times), work, state)
        derive_rows(self._derived, self._points, state)
        return state

    def _grid(self, columns: Iterable[Simulated], pieces: int) -> list[float]:
        # A power of two, so that different assets' grids share their times.
        pieces = 1 << (pieces - 1).bit_length()
        times = {column.time for column in columns}
        regular = (snap(self.horizon * k / pieces) for k in range(1, pieces))
        last = max(times)
        return refine(0.0, times | {time for time in regular if 0 < time < last}, math.inf)

    def _reserve(self, rows: int) -> int:
        self.size += rows
        return self.size - rows

    def _lay_out(
        self, columns: Iterable[Simulated], sides: set[int], grid: list[float]
    ) -> np.ndarray:
        """Give one asset its rows, and return a `records.MOVE` for each of its steps."""
        price, integrated = self._reserve(len(grid)), self._reserve(len(grid))
        variance, reach = self._reserve(1), {s: self._reserve(len(grid)) for s in sorted(sides)}
        moves, number = np.zeros(len(grid) - 1, records.MOVE), np.arange(1, len(grid))
        moves["price"], moves["integrated"] = price + number, integrated + number
        moves["variance"] = variance
        for side, first in reach.items():
            moves["high" if side > 0 else "low"] = first + number
        place = {time: k for k, time in enumerate(grid)}
        for column in columns:
            k = place[column.time]
            if isinstance(column, Price):
                self.row[column] = price + k
            elif isinstance(column, Variance):  # Only ever wanted at the horizon.
                self.row[column] = variance
            elif isinstance(column, Reach):
                self.row[column] = reach[column.side] + k
            else:
                self.row[column] = self._reserve(1)
                rows = (self.row[column], price + 1, integrated + 1, reach[column.side] + 1)
                self._crossing_list.append((*rows, len(self._times), k, column.side, column.level))
        self._times += grid
        return moves

    def _lay_out_derived(self, columns: Iterable[Derived]) -> None:
        rules, points = [], list[tuple[int, float]]()
        for column in columns:
            self.row[column] = self._reserve(1)
            place = (self.row[column], len(points), len(column.sources))
            rules.append((column.kind, *place, column.constant, column.side))
            points += [(self.row[source], weight) for source, weight in column.sources]
        self._derived = np.array(rules, records.DERIVED)
        self._points = np.array(points, records.POINT)


def _gather(
    column: Column, by_asset: dict[str, dict[Simulated, None]], derived: dict[Derived, None]
) -> None:
    """Collect a column after its sources. Dicts keep the order, and so the bits, repeatable."""
    if isinstance(column, Derived):
        if column not in derived:
            for source, _ in column.sources:
                _gather(source, by_asset, derived)
            derived[column] = None
    elif column is not ZERO:
        by_asset.setdefault(column.asset, {})[column] = None
