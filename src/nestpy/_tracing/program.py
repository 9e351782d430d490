"""Part of a graph, linked for the vector machine."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from nestcore.book import linker, machine
from nestcore.book import operations as op
from nestpy._tracing.graph import INDEX, Argument, Call, Graph, Tables

_TILE_BYTES, _LANES, _VECTOR = 24_000, (128, 512), 16
_CALLBACK_VALUES, _CALLBACK_LANES = 1 << 19, 4096

# Modelled nanoseconds for one lane. Measured times would make results unrepeatable.
_COSTS = np.full(op.REPEAT + 1, 0.2)
_COSTS[[op.LOAD, op.OUTER_NORMALS, op.INNER_NORMALS, op.DIVIDE]] = 0.4, 4.0, 2.0, 0.4
_COSTS[[op.EXP, op.LOG, op.SQRT, op.SCALED_NDTR, op.KERNEL, op.CALLBACK]] = 1, 1.2, 0.6, 4, 6, 8
_ARGUMENT_COST = 0.06


def _schedule(tables: Tables, lengths: Sequence[int], column: np.ndarray) -> np.ndarray:
    ends = np.cumsum(lengths, dtype=np.int64)
    work = np.zeros((4, tables.size + len(tables.scales) + len(ends)), INDEX)
    return work[0, : linker.schedule(tables.links, tables.roots, ends, column, work)].copy()


def split_stages(graph: Graph, results: Sequence[Argument]) -> tuple[np.ndarray, np.ndarray]:
    """Which results depend on inner normals, and the nodes of the outer stage that they read."""
    tables = Tables(graph, results)
    inner, order = (
        np.zeros(tables.size, np.int64),
        _schedule(tables, [len(results)], np.full(tables.size, -1)),
    )
    linker.mark_inner(tables.links, order, inner)
    first, source = tables.links[3:]
    read = np.zeros(tables.size, bool)
    read[source[np.repeat(inner > 0, np.diff(first))]] = True
    return inner[tables.roots] > 0, np.flatnonzero(read & (inner == 0))[int(read[0]) :]


class Program:
    """The instructions for segments of results. The nodes in ``loads`` come from a source.

    Attributes
    ----------
    costs : ndarray
        Modelled nanoseconds for one sample of each segment.
    """

    def __init__(
        self,
        graph: Graph,
        segments: Sequence[Sequence[Argument]],
        loads: Sequence[int] | np.ndarray = (),
        antithetic: bool = False,
    ) -> None:
        tables = Tables(graph, [result for segment in segments for result in segment])
        column = np.full(tables.size, -1)
        column[np.asarray(loads, np.int64)] = np.arange(len(loads))
        order = _schedule(tables, [len(segment) for segment in segments], column)
        _, _, results, first, _ = tables.links
        room = int(np.sum(first[order + 1] - first[order] + results[order])) + 1
        code, slots = np.zeros((len(order), 5), INDEX), np.zeros((2, room), INDEX)
        work = np.zeros((3, tables.size), INDEX)
        used, self._height = linker.allocate(tables.links, order, column, work, code, slots)
        rows, places = slots[:, : used + 1]
        kinds = code[:, 0]
        if (kinds == op.UNBOUND).any():
            raise ValueError("a cashflow depends on the market after the time at which it is paid")
        calling = np.flatnonzero((kinds == op.KERNEL) | (kinds == op.CALLBACK))
        self._calls = [graph.calls[number] for number in code[calling, 1].tolist()]
        code[calling, 1] = np.arange(len(calling))
        stores, leading, segment = (
            kinds == op.STORE,
            kinds == op.LEADING,
            np.cumsum(kinds == op.REPEAT),
        )
        code[stores, 4] = segment[stores]  # For its repeats.
        self._leading = code[leading, 1].astype(np.int64), segment[leading]
        code[leading, 1] = np.arange(leading.sum())
        scales, offsets = (np.append(own, 0.0)[places] for own in (tables.scales, tables.offsets))
        self._code = code, rows.astype(np.int64), scales, offsets
        self._bounds = np.append(0, np.flatnonzero(kinds == op.REPEAT) + 1)
        self._sides, self._linked = 1 + antithetic, None
        self.callbacks = [call for call in self._calls if call.constants is None]
        self.draws_normals = bool((kinds == op.OUTER_NORMALS).any())
        spent = np.append(0, np.cumsum(_COSTS[kinds] + _ARGUMENT_COST * code[:, 3]))
        self.costs = self._sides * np.diff(spent[self._bounds])

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_linked": None}  # Addresses belong to one process.

    def columns(self, segment: int) -> np.ndarray:
        """Those of the source that a segment reads."""
        code = self._code[0][self._bounds[segment] : self._bounds[segment + 1]]
        return code[code[:, 0] == op.LOAD, 1]

    def leading_normals(self, repeats: np.ndarray, most: int) -> tuple[np.ndarray, int]:
        """Where each leading normal's repeats start among those supplied, or -1; and their number.

        Whole ranks are taken, from the first, while they fit.
        """
        ranks, segments = self._leading
        order, places = np.argsort(ranks, kind="stable"), np.full(len(ranks), -1)
        counts = repeats[segments[order]]
        ends = np.cumsum(counts)
        taken = ranks[order] < np.min(ranks[order][ends > most], initial=len(ranks) + most)
        places[order[taken]] = (ends - counts)[taken]
        return places, int(counts[taken].sum())

    def add_to(
        self,
        out: np.ndarray,
        targets: np.ndarray,
        source: np.ndarray,
        requests: Iterable[np.ndarray],
        key: int = 0,
        repeats: np.ndarray | None = None,
        only: int | None = None,
        supplied: tuple[np.ndarray, np.ndarray] | None = None,
    ) -> None:
        """Add result k to ``out[targets[k]]``, for all segments or ``only`` one.

        ``requests`` are rows of ``source``, streams, starts and counts: ``count[i]`` samples of
        ``streams[i]`` from ``start[i]``, end to end. Each is the mean of a segment's ``repeats``.
        ``supplied`` are normals ``[place, sample]``, and the places from `leading_normals`.
        """
        total = out.shape[1]
        if not total or len(self._bounds) == 1:
            return
        width = min(max(_TILE_BYTES // (8 * self._height), _LANES[0]), _LANES[1])
        if self.callbacks:
            width = max(min(_CALLBACK_VALUES // self._height, _CALLBACK_LANES), width)
        tiles = -(-total * self._sides // width)
        half = -(-total // (tiles * _VECTOR)) * _VECTOR
        lanes = np.empty((3, -(-total // half) * half), np.int64)
        machine.number_lanes(*requests, lanes)
        if (
            not (source.flags.c_contiguous or source.flags.f_contiguous)
            or not source.flags.writeable
        ):
            source = np.array(source)
        first, end = self._bounds[[0, -1] if only is None else [only, only + 1]]
        state = np.array([0, first, 0, first, end, half, *(step // 8 for step in source.strides)])
        repeats = np.ones(len(self.costs), np.int64) if repeats is None else repeats
        supplied = supplied or (np.zeros((0, 0)), self._leading[0])
        request = source.ravel("K"), lanes, repeats, targets, *supplied
        program, tile = self._link(), _aligned(self._height, self._sides * half)
        while (waiting := machine.run(key, program, request, tile, out, state)) >= 0:
            _, number, at, reads, _ = program[0][waiting]
            rows = program[1][at : at + reads + 1]
            tile[rows[-1]] = _call_back(self._calls[number], tile[rows[:-1]])

    def _link(self) -> Any:
        if self._linked is None:
            kernels = {call.function for call in self._calls if call.constants is not None}
            address = {kernel: machine.address_of(kernel) for kernel in kernels}
            calls, pool, places, size = [], [np.zeros(0)], dict[int, tuple[int, int]](), 0
            for function, constants, _ in self._calls:
                if constants is None:
                    calls.append((0, 0, 0))
                    continue
                if id(constants) not in places:
                    pool.append(np.asarray(constants, float).ravel())
                    places[id(constants)], size = (size, size + len(pool[-1])), size + len(pool[-1])
                calls.append((address[function], *places[id(constants)]))
            table = np.array(calls, np.int64).reshape(-1, 3)
            self._linked = (*self._code, table, np.concatenate(pool))  # type: ignore[assignment]
        return self._linked


def _aligned(rows: int, lanes: int) -> np.ndarray:
    """A tile that starts on a cache line, so that no vector straddles two. Row 0 is zero."""
    room = np.empty(rows * lanes + 8)
    skip = -room.__array_interface__["data"][0] // 8 % 8
    tile = room[skip : skip + rows * lanes].reshape(rows, lanes)
    tile[0] = 0.0
    return tile


def _call_back(call: Call, inputs: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):  # Both sides of an np.where are worked out.
        result = np.asarray(call.function(*inputs))
    if result.shape != inputs.shape[1:] or result.dtype.kind not in "biuf":
        raise ValueError(
            f"a function applied for {call.owner} must return one number for each path, not "
            f"{result.dtype} of shape {result.shape}"
        )
    return result
