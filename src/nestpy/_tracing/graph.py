"""The record of traced operations."""

from array import array
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from nestcore.book import operations as op

Argument = tuple[int, float, float]  # A node, and the scale and offset with which it is read.


class Call(NamedTuple):
    """A tile kernel with its constants, or a Python function, and the position that it serves."""

    function: Callable[..., Any]
    constants: Sequence[float] | np.ndarray | None
    owner: str


class Graph:
    """Nodes in flat arrays, as a large book has millions. See `nestcore.book.linker`."""

    def __init__(self) -> None:
        self.nodes = array("q", (op.ZERO, 0, 1, 0))  # Operation, data, results, first argument.
        self.arguments = array("d")
        self.calls: list[Call] = []
        self.owner = "the market"
        self.size, self._count = 1, 0

    def add(
        self, operation: int, arguments: Sequence[float], data: int = 0, results: int = 1
    ) -> int:
        """A new node, from its `Argument`s laid end to end."""
        node = self.size
        self.nodes.extend((operation, data, results, self._count))
        self.arguments.extend(arguments)
        self._count += len(arguments) // 3
        self.size += 1
        if results > 1:
            for part in range(1, results):
                self.add(op.PART, (), part)
        return node

    def placeholder(self) -> int:
        """A node to be used now, and defined by `bind` when all the dates are known."""
        return self.add(op.UNBOUND, (0.0,) * 6)

    def bind(self, node: int, first: Argument, second: Argument = (0, 0.0, 0.0)) -> None:
        """Define a placeholder as a sum."""
        self.nodes[4 * node], at = op.SUM, 3 * self.nodes[4 * node + 3]
        both = (first[0], first[1], first[2] + second[2], *second)
        self.arguments[at : at + 6] = array("d", both)


class Tables:
    """A copy of a `Graph` as arrays, with a `STORE` node for each of ``results`` at the end."""

    def __init__(self, graph: Graph, results: Sequence[Argument]) -> None:
        count, stores = len(results), np.ones((len(results), 4), np.int64)
        stores[:, 0], stores[:, 1] = op.STORE, np.arange(count)
        stores[:, 3] = len(graph.arguments) // 3 + np.arange(count)
        nodes = np.frombuffer(graph.nodes, np.int64).reshape(-1, 4)
        operation, data, defined, first = (
            np.concatenate(pair) for pair in zip(nodes.T, stores.T, strict=True)
        )
        old, new = np.frombuffer(graph.arguments).reshape(-1, 3), np.reshape(results, (-1, 3))
        source, self.scales, self.offsets = (
            np.concatenate(pair) for pair in zip(old.T, new.T, strict=True)
        )
        first = np.append(first, len(source))
        self.links = operation, data, defined, first, source.astype(np.int64)
        self.size, self.roots = len(operation), graph.size + np.arange(count)
