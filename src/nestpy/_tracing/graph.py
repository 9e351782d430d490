"""The record of traced operations."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from nestcore.book import operations as op

INDEX = np.int32  # Half the memory, and a graph that outgrew it would need hundreds of GB.
Argument = tuple[int, float, float]  # A node, and the scale and offset with which it is read.


class Call(NamedTuple):
    """A tile kernel with its constants, or a Python function, and the position that it serves."""

    function: Callable[..., Any]
    constants: Sequence[float] | np.ndarray | None
    owner: str


class Graph:
    """Nodes in flat lists, as a large book has millions. See `nestcore.book.linker`."""

    def __init__(self) -> None:
        self.calls: list[Call] = []
        self.owner, self.size = "the market", 1
        self._nodes = [op.ZERO, 0, 1, 0]  # Operation, data, results, and numbers in its arguments.
        self._arguments: list[float] = []
        self._bound: list[float] = []
        self._packed = [(np.zeros(0, INDEX), np.zeros(0), np.zeros(0))]

    def add(
        self, operation: int, arguments: Sequence[float], data: int = 0, results: int = 1
    ) -> int:
        """A new node, from its `Argument`s laid end to end."""
        node = self.size
        self.size = node + results
        self._nodes += (operation, data, results, len(arguments))
        self._arguments += arguments
        if results > 1:
            for part in range(1, results):
                self._nodes += (op.PART, part, 1, 0)
        return node

    def placeholder(self) -> int:
        """A node to be used now, and defined by `bind` when all the dates are known."""
        return self.add(op.UNBOUND, (0.0,) * 6)

    def bind(self, node: int, value: Argument) -> None:
        self._bound += (node, *value)

    def pack(self, least: int = 0) -> None:
        """Move the lists to arrays, a quarter of their size, if they have this many numbers."""
        if len(self._nodes) > least or (self._bound and not least):
            lists = (self._nodes, INDEX), (self._arguments, float), (self._bound, float)
            nodes, arguments, bound = (np.fromiter(own, kind, len(own)) for own, kind in lists)
            self._packed.append((nodes, arguments, bound))
            self._nodes, self._arguments, self._bound = [], [], []

    def arrays(self) -> list[np.ndarray]:
        """The nodes, the arguments and the bindings, with a row for each of their fields."""
        self.pack()
        parts = zip(*self._packed, strict=True)
        return [
            np.concatenate(own).reshape(-1, k).T for own, k in zip(parts, (4, 3, 4), strict=True)
        ]


class Tables:
    """A copy of a `Graph` as arrays, with a `STORE` node for each of ``results`` at the end."""

    def __init__(self, graph: Graph, results: Sequence[Argument]) -> None:
        (nodes, arguments, bound), count = graph.arrays(), len(results)
        ones = np.ones(count, INDEX)
        stores = op.STORE * ones, np.arange(count, dtype=INDEX), ones, 3 * ones
        operation, data, defined, lengths = map(np.append, nodes, stores)
        source, self.scales, self.offsets = map(
            np.append, arguments, np.reshape(results, (-1, 3)).T
        )
        first, later = np.append(0, np.cumsum(lengths // 3)), bound[0].astype(np.int64)
        operation[later], at = op.SUM, first[later]
        source[at], self.scales[at], self.offsets[at] = bound[1:]
        self.links = operation, data, defined, first.astype(INDEX), source.astype(INDEX)
        self.size, self.roots = len(operation), graph.size + np.arange(count)
