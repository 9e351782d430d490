"""An exercise rule for any processes, by the regressions of Longstaff and Schwartz (2001)."""

import functools
import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from nestpy._market.brownian import Normals
from nestpy._market.market import Market
from nestpy._market.paths import Paths
from nestpy._market.stretch import Stretch
from nestpy._tracing.graph import Graph
from nestpy._tracing.program import Program
from nestpy._tracing.values import Value, argument, weighted_sum

_KEY = 0x6578657263697365  # Fixed, so that an option has one rule. No price uses these paths.
_VALUES, _MOST_PATHS = 1 << 22, 1 << 17  # Paths times dates, and paths.
_PATHS_PER_TERM = 20


class Continuation(NamedTuple):
    """The gain from waiting, as a polynomial in features that are held to the range it saw."""

    centres: np.ndarray
    scales: np.ndarray
    lows: np.ndarray
    highs: np.ndarray
    weights: np.ndarray

    def __call__(self, features: Sequence[Value]) -> Value:
        ranges = zip(features, *(own.tolist() for own in self[:4]), strict=True)
        scaled = [(np.clip(x, low, high) - mean) / scale for x, mean, scale, low, high in ranges]
        return weighted_sum(self.weights.tolist(), _monomials(scaled))


def _monomials(features: Sequence[Value]) -> list[Value]:
    """A cubic in the first three features, a quartic in the first, and a quadratic in all."""
    terms: dict[tuple[int, ...], Value] = {(): 1.0}
    for degree, count in ((1, len(features)), (2, len(features)), (3, 3), (4, 1)):
        for powers in itertools.combinations_with_replacement(range(len(features[:count])), degree):
            terms[powers] = terms[powers[:-1]] * features[powers[-1]]
    return list(terms.values())


@functools.lru_cache(256)
def fit_rule(option: Any, market: Market, dates: tuple[float, ...]) -> list[Continuation | None]:
    """For each date but the last, the gain from waiting, or None where paths are too few."""
    count = min(_VALUES // len(dates), _MOST_PATHS)
    *earlier, last = _simulate(option, market, dates, count)
    cash, rule = last[0] * last[1], list[Continuation | None]()
    # Gains on the assets up to the exercise have a mean of 0, and explain most of the noise.
    hedges = len(option._names)
    stopped = last[2 : 2 + hedges].copy()
    for rows in reversed(earlier):
        paying = np.flatnonzero(rows[1] > 0)
        own = rows.take(paying, 1)  # Indexing would transpose the layout, which slows every sum.
        discount, payoff, held, features = own[0], own[1], own[2 : 2 + hedges], own[2 + hedges :]
        if len(paying) < _PATHS_PER_TERM * (len(_monomials([1.0] * len(features))) + 2 * hedges):
            rule.append(None)
            continue
        centres, scales = features.mean(axis=1), features.std(axis=1) + 1e-9
        scaled = (features - centres[:, None]) / scales[:, None]
        basis = np.array(np.broadcast_arrays(*_monomials(list(scaled))))
        gains = (stopped.take(paying, 1) - held) / discount
        terms = np.concatenate([basis, gains, gains * scaled[0]])
        target = terms @ (cash[paying] / discount - payoff)
        weights = np.linalg.lstsq(terms @ terms.T, target, rcond=1e-11)[0][: len(basis)]
        seen = features.min(axis=1), features.max(axis=1)
        rule.append(Continuation(centres, scales, *seen, weights))
        used = weights @ basis < 0
        cash[paying[used]], stopped[:, paying[used]] = (discount * payoff)[used], held[:, used]
    return rule[::-1]


def _simulate(option: Any, market: Market, dates: Sequence[float], count: int) -> np.ndarray:
    """By date and path: the discount, the payoff, each asset's discounted worth, the features."""
    graph, values = Graph(), []
    stretch = Stretch(graph, market, Normals(graph))
    paths = Paths(stretch, False)
    for time in dates:
        payoff, features = option._observe(paths, time)
        discount, worths = paths.discount(time), []
        for name in option._names:
            dividend = getattr(asset := paths.process(name), "dividend", None)
            growth = 0.0 if dividend is None else math.exp(dividend * time) / asset.spot
            worths.append(paths.price(name, time) * discount * growth)
        values += [discount, payoff, *worths, *features]
    stretch.build()
    out, requests = np.zeros((len(values), count)), np.array([[0], [0], [0], [count]])
    program = Program(graph, [[argument(value) for value in values]])
    program.add_to(out, np.arange(len(values)), np.zeros((1, 1)), requests, _KEY)
    return out.reshape(len(dates), -1, count)
