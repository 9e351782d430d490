"""Correlated Brownian motions, each at times of its own, by Brownian bridges.

The end comes first and then the midpoints, so a path's first few normals carry most of it. They
can then be steered or spread evenly, and two grids that use the same normals give similar paths.
"""

import bisect
import math
from collections.abc import Callable, Hashable, Mapping, Sequence

import numpy as np

from nestcore.book import operations as op
from nestpy._tracing.graph import Graph
from nestpy._tracing.values import Traced, Value, weighted_sum

_STEERED_MINOR = 16  # Normals that can be steered, beyond the one for each factor's end.


class Normals:
    """Standard normals by name. In the outer stage, the first few are the scenario's columns."""

    def __init__(self, graph: Graph, outer: bool = False) -> None:
        self._graph, self._outer = graph, outer
        self._named: dict[Hashable, Traced] = {}
        self._spare = self._minor = self.columns = 0

    def get(self, name: Hashable, major: bool = False) -> Traced:
        if name not in self._named:
            graph = self._graph
            if self._outer and (major or self._minor < _STEERED_MINOR):
                node = graph.add(op.LOAD, (), self.columns)
                self.columns, self._minor = self.columns + 1, self._minor + (not major)
            elif self._spare:
                node, self._spare = self._spare, 0
            else:
                kind = op.OUTER_NORMALS if self._outer else op.INNER_NORMALS
                node = graph.add(kind, (), graph.size, 2)
                self._spare = node + 1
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


def motions(
    times: Mapping[str, Sequence[float]],
    start: float,
    normal: Callable[[str, int], Value],
    root_of: Callable[[tuple[str, ...]], list[list[float]]],
) -> dict[str, dict[float, Value]]:
    """Each motion at its rising ``times``, from 0 at ``start``.

    ``normal(name, place)`` is independent for each place in the bisection, where 0 is the end.
    """
    found: dict[str, dict[float, Value]] = {name: {start: 0.0} for name in times}

    def draw(names: tuple[str, ...], place: int, begin: float, time: float, end: float) -> None:
        share = (time - begin) / (end - begin) if place else 0.0
        deviation = math.sqrt((time - begin) * (1 - share))
        normals = [normal(name, place) for name in names]
        for name, row in zip(names, root_of(names) if len(names) > 1 else [[1.0]], strict=True):
            own = found[name]
            own[time] = weighted_sum(
                [1 - share, share, *[deviation * weight for weight in row]],
                [own[begin], own.get(end, 0.0), *normals[: len(row)]],
            )

    def fill(inside: Mapping[str, Sequence[float]], place: int, begin: float, end: float) -> None:
        middle = begin + 0.4999 * (end - begin)  # Off centre, so that rounding breaks no tie.
        near = [t for own in inside.values() for t in _around(own, middle)]
        time = min(near, key=lambda t: abs(t - middle))
        draw(tuple(inside), place, begin, time, end)
        if left := {
            n: own[: bisect.bisect_left(own, time)] for n, own in inside.items() if own[0] < time
        }:
            fill(left, 2 * place, begin, time)
        if right := {
            n: own[bisect.bisect(own, time) :] for n, own in inside.items() if own[-1] > time
        }:
            fill(right, 2 * place + 1, time, end)

    last = max(own[-1] for own in times.values())
    draw(tuple(times), 0, start, last, last)
    if inside := {n: [t for t in own if t < last] for n, own in times.items() if own[0] < last}:
        fill(inside, 1, start, last)
    return found


def _around(times: Sequence[float], middle: float) -> Sequence[float]:
    at = bisect.bisect(times, middle)
    return times[max(at - 1, 0) : at + 1]
