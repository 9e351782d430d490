"""Time grids, the coefficients of each step, and correlation factors."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from nestcore.book import records
from nestpy._market.market import GBM, Heston, Market

_LEAST_VOL_OF_VOL = 1e-6  # The scheme divides by it.
_FEWEST_STEPS = 8
_STEPS_A_YEAR = 24
_MOST_STEPS_A_YEAR = 512
_BRIDGE_REFINEMENT = 2


def mean_volatility(asset: GBM | Heston, span: float) -> float:
    """The root of the expected variance over a span that starts at today's variance."""
    if isinstance(asset, GBM):
        return asset.volatility
    decay = asset.mean_reversion * span
    weight = -math.expm1(-decay) / decay if decay > 0 else 1.0
    return math.sqrt(weight * asset.variance + (1 - weight) * asset.long_variance)


def longest_step(asset: GBM | Heston, span: float, bridged: bool) -> float:
    """The step at which the scheme's bias is small. A bridge needs finer ones."""
    if isinstance(asset, GBM):
        return math.inf
    variance = max(mean_volatility(asset, span) ** 2, 1e-4)
    yearly = max(_STEPS_A_YEAR, 8 * asset.mean_reversion, 2 * asset.vol_of_vol**2 / variance)
    yearly = max(min(yearly, _MOST_STEPS_A_YEAR), 2 * asset.mean_reversion)
    return min(1 / yearly, span / _FEWEST_STEPS) / (_BRIDGE_REFINEMENT if bridged else 1)


def refine(start: float, times: Iterable[float], longest: float) -> list[float]:
    """`start` and the times, with enough more that no gap is over `longest`."""
    grid = [start]
    for end in sorted(set(times)):
        begin = grid[-1]
        pieces = max(1, math.ceil((end - begin) / longest - 1e-6))
        grid += [begin + (end - begin) * k / pieces for k in range(1, pieces)] + [end]
    return grid


def step_table(asset: GBM | Heston, total_return: float, grid: Sequence[float]) -> np.ndarray:
    """A `records.STEP` for each gap in the grid."""
    steps = np.zeros(len(grid) - 1, records.STEP)
    steps["begin"], steps["end"] = grid[:-1], grid[1:]
    span = steps["end"] - steps["begin"]
    steps["growth"] = (total_return - asset.dividend) * span
    if isinstance(asset, GBM):
        steps["variance"] = asset.volatility**2 * span
        return steps
    speed, level, rho = asset.mean_reversion, asset.long_variance, asset.spot_vol_correlation
    noise, decay = max(asset.vol_of_vol, _LEAST_VOL_OF_VOL), np.exp(-speed * span)
    memory = -np.expm1(-speed * span) / speed if speed > 1e-12 else span
    weight = memory / (1 + decay)  # Half the step, corrected so that the mean is exact.
    steps["heston"], steps["rho"], steps["decay"], steps["weight"] = 1, rho, decay, weight
    steps["inflow"] = level * speed * memory
    steps["spread"] = noise**2 * decay * memory
    steps["base_spread"] = noise**2 * level * speed * memory**2 / 2
    steps["variance"] = level * np.maximum(span - 2 * weight, 0.0)
    steps["tilt"] = rho / noise * (1 + speed * weight) - rho**2 * weight / 2
    steps["skew"] = rho * asset.vol_of_vol * span
    return steps


def correlation_root(market: Market, names: Sequence[str]) -> np.ndarray:
    """A Cholesky factor for these assets. Unlike LAPACK's, it allows a singular matrix."""
    if len(names) == 1:
        return np.ones((1, 1))
    order = {name: index for index, name in enumerate(market.assets)}
    chosen = [order[name] for name in names]
    rest = market.correlation[np.ix_(chosen, chosen)]
    root = np.zeros_like(rest)
    for k in range(len(names)):
        if rest[k, k] > 1e-8:
            root[k:, k] = rest[k:, k] / math.sqrt(rest[k, k])
            rest[k:, k:] -= np.outer(root[k:, k], root[k:, k])
    return root / np.sqrt((root**2).sum(axis=1, keepdims=True))
