"""A pool's expected losses, by quadrature over the copula's factor."""

import functools
import math

import numpy as np
import scipy
from scipy.special import bdtr, bdtrc, ndtr, ndtri, softmax

from nestpy._market.paths import Paths
from nestpy._market.processes.credit import Credit
from nestpy._tracing.values import Value, varies, weighted_sum

_NEGLIGIBLE = 1e-12  # The weight of a node of the factor.
_MOST_BUCKETS = 1000
# The table of the hazards' move: its reach in deviations, its largest step in the logarithm, and
# the points that a spline fills in for each step.
_REACH, _LOG_STEP, _FILLED = 7.0, 0.15, 24


def expected_loss(
    paths: Paths, name: str, layer: tuple[float, float], times: list[float], weights: list[Value]
) -> Value | None:
    """The weighted sum of a layer's expected losses by these times, seen from ``paths.now``.

    None where that depends on more than the number of defaults and a move within the table.
    """
    pool, now, state = paths.process(name), paths.now, paths.state(name, paths.now)
    if now and (len(pool._groups) > 1 or paths.historical):
        return None
    build = _like_names if len(pool._groups) == 1 else _unlike_names
    deviation = pool.hazard_volatility * math.sqrt(now)
    steps = max(math.ceil(_REACH * deviation / _LOG_STEP), 4) if deviation else 0
    moves = np.linspace(-_REACH, _REACH, 2 * steps + 1) * deviation - deviation**2 / 2
    ages = now + np.outer(np.exp(moves), np.array(times) - now)
    low, high = (build(pool, cap, now, tuple(ages.flat)) for cap in layer)
    table = (high - low).reshape(-1, *ages.shape)  # By defaults, move and time.
    if not now:
        return weighted_sum(table[0, 0].tolist(), weights)
    if not any(map(varies, weights)):
        table, weights = table @ np.array(weights)[:, None], [1.0]
    table = table[: np.flatnonzero(np.diff(table, axis=0).any(axis=(1, 2))).max(initial=0) + 2]
    place = np.minimum(state[pool._keys[0]], len(table) - 1.0)
    if steps:  # The rows for each number of defaults are laid end to end.
        fine = np.linspace(moves[0], moves[-1], 2 * steps * _FILLED + 1)
        table = scipy.interpolate.CubicSpline(moves, table, axis=1)(fine)
        move = np.clip(state["log_return"], fine[0], fine[-1])
        place = place * len(fine) + (move - fine[0]) / (fine[1] - fine[0])
    columns = table.reshape(-1, len(weights)).T
    knots = np.arange(columns.shape[1])
    return sum(w * np.interp(place, knots, own) for w, own in zip(weights, columns, strict=True))


def _survival(pool: Credit, hazard: float, ages: tuple[float, ...], at: np.ndarray) -> np.ndarray:
    """By node of the factor, and by age: the time at today's hazard that has the same risk."""
    return ndtr(pool._score(ndtri(np.exp(-hazard * np.array(ages))), at[:, None]))


@functools.lru_cache(64)
def _like_names(pool: Credit, cap: float, now: float, ages: tuple[float, ...]) -> np.ndarray:
    """E[min(loss, cap)] by the defaults up to ``now`` and by age. Further ones are binomial."""
    ((hazard, loss, size),), (nodes, none, each) = pool._groups, pool._evidence(now)
    counts = np.arange(size + 1 if now else 1)
    weights = softmax(none + counts[:, None] * each, axis=1)
    alive = np.maximum(_survival(pool, hazard, (now,), nodes), 1e-300)
    chances = np.clip(1 - _survival(pool, hazard, ages, nodes) / alive, 0, 1)
    if cap >= loss * size:
        return loss * (counts[:, None] + (size - counts[:, None]) * (weights @ chances))
    table = np.full((len(counts), len(ages)), cap)
    for count in counts[counts < cap / loss].tolist():
        used, left, room = weights[count] > _NEGLIGIBLE, size - count, cap / loss - count
        chance, most = chances[used], min(int(room), left - 1)
        more = room * bdtrc(most, left, chance)
        if most:
            more += left * chance * bdtr(most - 1, left - 1, chance)
        table[count] = loss * (count + weights[count, used] @ more)
    return table


@functools.lru_cache(64)
def _unlike_names(pool: Credit, cap: float, now: float, ages: tuple[float, ...]) -> np.ndarray:
    """E[min(loss, cap)] today, adding a name at a time (Andersen, Sidenius and Basu, 2003).

    A loss that is no whole number of buckets is split between two, which keeps its mean.
    """
    nodes, none, *_ = pool._evidence(now)
    weights, size = softmax(none), pool.names or 1
    nodes, weights = nodes[weights > _NEGLIGIBLE], weights[weights > _NEGLIGIBLE]
    groups = [(1 - _survival(pool, h, ages, nodes), loss, n) for h, loss, n in pool._groups]
    if cap >= sum(loss * n for _, loss, n in groups):
        return weights @ sum(chance * (loss * n) for chance, loss, n in groups)
    common = math.gcd(*(round(loss * size * 1e9) for _, loss, _ in groups)) / 1e9 / size
    unit = max(common, cap / _MOST_BUCKETS)
    buckets = np.arange(0, cap, unit)
    chances = np.zeros((len(buckets), len(nodes), len(ages)))
    chances[:1] = 1.0
    for chance, loss, count in groups:
        whole, part = divmod(round(loss / unit, 6), 1)
        for _ in range(count):
            hit = chances * chance
            chances -= hit
            for shift, share in ((int(whole), 1 - part), (int(whole) + 1, part)):
                if share and shift < len(buckets):
                    chances[shift:] += share * hit[: len(buckets) - shift]
    return cap - weights @ np.tensordot(cap - buckets, chances, 1)
