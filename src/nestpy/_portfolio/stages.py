"""A traced book as two programs: one for each scenario, and one for each inner sample."""

from collections.abc import Sequence

import numpy as np

from nestpy._portfolio.tracing import TracedBook
from nestpy._tracing.program import Program, split_stages
from nestpy._tracing.values import argument


class Stages:
    """Samples of each position's loss, less its value today unless it is coupled.

    A scenario is a row of standard normals, or of historical log returns. Only the normals that
    matter most have columns. Any others are drawn from the bits of a last one.

    `outer` makes a table with a column for each scenario. It has a row for each of the `inputs`
    that the inner paths start from, and then the losses of the `known` positions: position 0 of
    Gordy and Juneja. `inner` has a segment for each of the `groups` of the `simulated` positions.
    """

    def __init__(self, book: TracedBook, weights: np.ndarray | None = None) -> None:
        self.weights = weights  # Of historical scenarios.
        self.size, self.labels, graph = book.size, book.labels, book.graph
        losses = [argument(loss) for loss in book.losses]
        noisy, inputs = split_stages(graph, losses)
        self.groups = [own for group in book.groups if (own := [k for k in group if noisy[k]])]
        self.simulated = np.array([k for group in self.groups for k in group], np.int64)
        self.step_errors = np.array([book.step_errors[group[0]] for group in self.groups])
        self.known, self.inputs = np.flatnonzero(~noisy), len(inputs)
        results = [(node, 1.0, 0.0) for node in inputs.tolist()] + [losses[k] for k in self.known]
        self.outer = Program(graph, [results])
        segments = [[losses[k] for k in group] for group in self.groups]
        self.inner = Program(graph, segments, inputs, antithetic=True)
        self.steered = book.columns
        self.width = max(book.columns + self.outer.draws_normals, 1)
        self.history = None if book.history is None else _side_by_side(list(book.history.values()))
        self.noise_free = not self.groups

    def table(self, scenarios: np.ndarray, apart: bool = False) -> np.ndarray:
        """The outer stage, with the known losses in one row or each ``apart``."""
        size, rows = len(scenarios), self.inputs + (len(self.known) if apart else 1)
        out, ones = np.zeros((rows, size)), np.ones(size, np.int64)
        targets = np.minimum(np.arange(self.inputs + len(self.known)), rows - 1)
        streams = np.ascontiguousarray(scenarios[:, -1]).view(np.int64)
        self.outer.add_to(out, targets, scenarios, (np.arange(size), streams, 0 * ones, ones))
        return out

    def add_samples(
        self,
        out: np.ndarray,
        table: np.ndarray,
        requests: Sequence[np.ndarray],
        key: int,
        pairs: np.ndarray | None = None,
        supplied: tuple[np.ndarray, np.ndarray] | None = None,
    ) -> None:
        """Add the simulated losses to ``out``, which has one row, or one for each of them."""
        targets = np.minimum(np.arange(len(self.simulated)), len(out) - 1)
        self.inner.add_to(out, targets, table.T, requests, key, pairs, supplied=supplied)


def _side_by_side(columns: list[np.ndarray]) -> np.ndarray:
    if not columns:
        raise ValueError("returns has nothing to move: no position has an underlying")
    return np.column_stack(columns)
