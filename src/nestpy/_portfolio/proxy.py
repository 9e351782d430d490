"""A cheap fit to the simulated losses: for each group, a polynomial in its own few inputs."""

import functools
import itertools
import math

import numpy as np

from nestcore.book import operations as op
from nestpy._portfolio.stages import Stages
from nestpy._tracing.graph import Graph
from nestpy._tracing.program import Program
from nestpy._tracing.values import Traced, Value, argument, weighted_sum

SIBLINGS = 4  # Scenarios that share random numbers, which takes most of the noise out of slopes.
_SAMPLES_PER_TERM = 16
_MOST_TERMS = 20
_RIDGE = 1e-6
_TAIL_SPREADS = 2.0  # Of the pilot's widened scenarios, at which a tail of about 1% begins.


class Proxy:
    """Fitted to one sample of each group, ``samples[group, scenario]``, at a `Stages.table`.

    Beyond the range of the pilot's inputs only the linear terms go on, so none can explode.
    `step_error` is the likely bias of time steps in a loss in the tail, were the groups' unrelated.
    """

    def __init__(self, book: Stages, table: np.ndarray, samples: np.ndarray) -> None:
        inputs = table[: book.inputs]
        centre, scale = inputs.mean(axis=1), inputs.std(axis=1)
        varies = scale > 1e-12 * np.abs(centre)
        scale[~varies] = 1.0
        scores = (inputs - centre[:, None]) / scale[:, None]
        graph, lows, highs = Graph(), scores.min(axis=1), scores.max(axis=1)

        @functools.cache
        def score(column: int, bounded: bool) -> Value:
            if bounded:
                return np.clip(score(column, False), lows[column], highs[column])
            loaded = Traced(graph, graph.add(op.LOAD, (), column))
            return (loaded - centre[column]) / scale[column]

        (self.variances, spreads), results = np.empty((2, len(samples))), []
        most = min(samples.shape[1] // _SAMPLES_PER_TERM, _MOST_TERMS)
        for group, own in enumerate(samples):
            columns = [column for column in book.inner.columns(group).tolist() if varies[column]]
            terms = [tuple(columns[k] for k in term) for term in _terms(len(columns), most)]
            basis = np.empty((len(terms), len(own)))
            rows, values = {term: k for k, term in enumerate(terms)}, list[Traced]()
            for row, term in enumerate(terms):
                last, rest = term[-1], rows.get(term[:-1])
                basis[row] = scores[last] if rest is None else basis[rest] * scores[last]
                if rest is None:
                    values.append(score(last, False))
                else:
                    other = values[rest] if len(term) > 2 else score(term[0], True)
                    values.append(other * score(last, True))
            slopes = _slopes(basis, own)
            residuals = own - slopes @ basis
            self.variances[group], spreads[group] = residuals.var(), (own - residuals).std()
            results.append(argument(weighted_sum(slopes.tolist(), values) + residuals.mean()))
        self._program, self._targets = Program(graph, [results]), np.zeros(len(results), np.int64)
        self.cost = float(self._program.costs.sum())
        self.step_error = _TAIL_SPREADS * float(np.linalg.norm(spreads * book.step_errors))

    def __call__(self, table: np.ndarray) -> np.ndarray:
        out, lanes = np.zeros((1, table.shape[1])), np.arange(table.shape[1])
        self._program.add_to(out, self._targets, table.T, (lanes, lanes, lanes, 0 * lanes + 1))
        return out[0]


@functools.cache
def _terms(inputs: int, most: int) -> list[tuple[int, ...]]:
    """Products of inputs, each after its factors: whole degrees while they fit, then powers."""
    terms: list[tuple[int, ...]] = []
    for degree in range(1, 5 if inputs == 1 else 4):
        if (
            len(terms) + math.comb(inputs + degree - 1, degree) <= most
            and degree < 3 + (inputs < 3) * 2
        ):
            terms += itertools.combinations_with_replacement(range(inputs), degree)
        elif len(terms) + inputs <= (most if terms else 8 * most):
            terms += [(k,) * degree for k in range(inputs)]
        else:
            break
    return terms


def _slopes(basis: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Least squares on the differences between siblings, which lie a quarter of the pilot apart."""
    table = np.vstack([basis, values]).reshape(len(basis) + 1, SIBLINGS, -1)
    table = (table - table.mean(axis=1, keepdims=True)).reshape(len(table), -1)
    products = table @ table.T
    scale = np.sqrt(np.diag(products)[:-1])
    scale[scale == 0] = 1.0
    gram = products[:-1, :-1] / (scale[:, None] * scale) + _RIDGE * np.eye(len(basis))
    return np.linalg.solve(gram, products[:-1, -1] / scale) / scale
