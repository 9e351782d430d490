"""Correlated Brownian motions, each at times of its own, by Brownian bridges.

The end comes first and then the midpoints, so a path's first few normals carry most of it. They
can then be steered or spread evenly, and two grids that use the same normals give similar paths.
"""

import bisect
import itertools
import math
from collections.abc import Callable, Hashable, Mapping, Sequence

import numpy as np

from nestcore.book import operations as op
from nestpy._tracing.graph import Graph
from nestpy._tracing.values import Traced, Value, weighted_sum

_MIDDLE = 0.4999  # Off centre, so that rounding breaks no tie.
_UNRANKED = 8
_STEERED_MINOR = 16  # Normals that can be steered, beyond the one for each factor's end.


class Normals:
    """Standard normals by name. In the outer stage, the first few are the scenario's columns."""

    def __init__(self, graph: Graph, outer: bool = False) -> None:
        self._graph, self._outer = graph, outer
        self._named: dict[Hashable, Traced] = {}
        self.shocks: dict[Hashable, dict[str, list[Value]]] = {}  # For stretches of one shape.
        self._spare = self._minor = self.columns = 0

    def get(self, name: Hashable, rank: int = _UNRANKED) -> Traced:
        """``rank`` is 0 for a normal that matters most, and more for one that matters less."""
        if name not in self._named:
            graph = self._graph
            if self._outer and (not rank or self._minor < _STEERED_MINOR):
                node = graph.add(op.LOAD, (), self.columns)
                self.columns, self._minor = self.columns + 1, self._minor + (rank > 0)
            elif self._spare:
                node, self._spare = self._spare, 0
            else:
                kind = op.OUTER_NORMALS if self._outer else op.INNER_NORMALS
                node = graph.add(kind, (), graph.size, 2)
                self._spare = node + 1
            if not self._outer and rank < _UNRANKED:
                node = graph.add(op.LEADING, (node, 1.0, 0.0), rank)
            self._named[name] = Traced(graph, node)
        return self._named[name]


def cholesky(matrix: np.ndarray) -> list[list[float]]:
    """The rows of a lower factor. Unlike LAPACK's, it allows a singular matrix."""
    rest, root = matrix.copy(), np.zeros_like(matrix)
    for k in range(len(rest)):
        if rest[k, k] > 1e-8:
            root[k:, k] = rest[k:, k] / math.sqrt(rest[k, k])
            rest[k:, k:] -= root[k:, k, None] * root[k:, k]
    root /= np.sqrt((root**2).sum(axis=1, keepdims=True))
    return [row[: k + 1] for k, row in enumerate(root.tolist())]


def shocks(
    grids: Mapping[str, Sequence[float]],
    normal: Callable[[str, int], Traced],
    root_of: Callable[[tuple[str, ...]], list[list[float]]],
) -> dict[str, list[Value]]:
    """Each motion's increments over the roots of their lengths. The grids rise from 0.

    ``normal(name, place)`` is independent for each place in the bisection, where 0 is the end.
    """
    found: dict[str, dict[float, Value]] = {name: {0.0: 0.0} for name in grids}

    def draw(names: tuple[str, ...], place: int, begin: float, time: float, end: float) -> None:
        share = (time - begin) / (end - begin) if place else 0.0
        deviation = math.sqrt((time - begin) * (1 - share))
        normals = [normal(name, place) for name in names]
        for name, row in zip(names, root_of(names), strict=True):
            own = found[name]
            own[time] = weighted_sum(
                [1 - share, share, *[deviation * weight for weight in row]],
                [own[begin], own.get(end, 0.0), *normals[: len(row)]],
            )

    def fill_one(name: str, times: Sequence[float], place: int, begin: float, end: float) -> None:
        """`fill` for one motion, which is most of the work in tracing a book."""
        own, at = found[name], _nearest(times, begin + _MIDDLE * (end - begin))
        time = times[at]
        share = (time - begin) / (end - begin)
        weights = 1 - share, share, math.sqrt((time - begin) * (1 - share))
        own[time] = weighted_sum(weights, (own[begin], own[end], normal(name, place)))
        if at:
            fill_one(name, times[:at], 2 * place, begin, time)
        if at + 1 < len(times):
            fill_one(name, times[at + 1 :], 2 * place + 1, time, end)

    def fill(inside: Mapping[str, Sequence[float]], place: int, begin: float, end: float) -> None:
        inside = {name: times for name, times in inside.items() if times}
        if len(inside) < 2:
            for name, times in inside.items():
                fill_one(name, times, place, begin, end)
            return
        middle = begin + _MIDDLE * (end - begin)
        near = [times[_nearest(times, middle)] for times in inside.values()]
        time = min(near, key=lambda t: abs(t - middle))
        draw(tuple(inside), place, begin, time, end)
        fill(
            {n: t[: bisect.bisect_left(t, time)] for n, t in inside.items()}, 2 * place, begin, time
        )
        fill({n: t[bisect.bisect(t, time) :] for n, t in inside.items()}, 2 * place + 1, time, end)

    last = max(grid[-1] for grid in grids.values())
    draw(tuple(grids), 0, 0.0, last, last)
    fill({name: [t for t in grid[1:] if t < last] for name, grid in grids.items()}, 1, 0.0, last)
    return {
        name: [
            weighted_sum((scale := (b - a) ** -0.5, -scale), (found[name][b], found[name][a]))
            for a, b in itertools.pairwise(grid)
        ]
        for name, grid in grids.items()
    }


def _nearest(times: Sequence[float], middle: float) -> int:
    at = bisect.bisect(times, middle)
    return at - (at == len(times) or (at > 0 and middle - times[at - 1] < times[at] - middle))
