"""Nine pricers as a quant would write each for nestpy, and as an expert would for NumPy.

A NumPy form is ``pricer(spot, rng, size)``. It works in place, draws only what it needs, and
steps through time on all its paths at once, so that they stay in the cache.
"""

import math
from typing import Any, NamedTuple

import numpy as np
import pricers
from scipy import special, stats

MONTHS, NAMES, QUARTERS, WEEKS = 120, 125, 40, 52
DEATHS = 1 - np.exp(-1e-3 * 1.1 ** (np.arange(MONTHS) / 12))  # In each month.
LOADINGS = np.linspace(0.4, 0.7, NAMES)
TRIGGERS = special.ndtri(np.linspace(0.02, 0.1, NAMES))
LOSSES = np.linspace(0.5, 0.7, NAMES) / NAMES
DECAY, RATE_SPREAD = math.exp(-0.025), 0.005


def ratchet(scenario, z, deaths):
    fund, guarantee, alive, cost = scenario[0], 100.0, 1.0, 0.0
    for month in range(len(deaths)):
        fund *= np.exp(0.001 + 0.05 * z[month])
        if month % 12 == 11:
            guarantee = max(guarantee, fund)
        cost += alive * deaths[month] * max(guarantee - fund, 0.0)
        alive *= 0.9975 * (1 - deaths[month])
    return cost + alive * max(guarantee - fund, 0.0)


def numpy_ratchet(spot, rng, size):
    fund, guarantee, cost = np.full(size, spot), np.full(size, 100.0), np.zeros(size)
    z, alive = np.empty(size), 1.0
    for month in range(MONTHS):
        rng.standard_normal(out=z)
        z *= 0.05
        z += 0.001
        fund *= np.exp(z, out=z)
        if month % 12 == 11:
            np.maximum(guarantee, fund, out=guarantee)
        np.maximum(np.subtract(guarantee, fund, out=z), 0, out=z)
        z *= alive * DEATHS[month]
        cost += z
        alive *= 0.9975 * (1 - DEATHS[month])
    return cost + alive * np.maximum(guarantee - fund, 0)


def pool(scenario, z, u, triggers, loadings, losses):
    loss, factor = 0.0, z[0] + 0.01 * (scenario[0] - 100)
    for name in range(len(u)):
        own = math.sqrt(1 - loadings[name] ** 2)
        if u[name] < special.ndtr((triggers[name] - loadings[name] * factor) / own):
            loss += losses[name]
    return np.clip(loss - 0.03, 0.0, 0.04)


def numpy_pool(spot, rng, size):
    """A normal for each name, which costs NumPy less than a uniform and SciPy's ``ndtr``."""
    factor, own = rng.standard_normal(size) + 0.01 * (spot - 100), np.sqrt(1 - LOADINGS**2)
    limits = np.column_stack([TRIGGERS / own, -LOADINGS / own]) @ [np.ones(size), factor]
    return np.clip(LOSSES @ (rng.standard_normal((NAMES, size)) < limits) - 0.03, 0.0, 0.04)


def merton(scenario, z, u):
    jumps = stats.poisson.ppf(u[0], 0.8)
    level = 0.05 - 0.1 * jumps + math.sqrt(0.04 + 0.0225 * jumps) * z[0]
    return max(95.0 - scenario[0] * np.exp(level), 0.0)


def numpy_merton(spot, rng, size):
    jumps, z = rng.poisson(0.8, size).astype(float), rng.standard_normal(size)
    spread = 0.0225 * jumps
    spread += 0.04
    z *= np.sqrt(spread, out=spread)
    jumps *= 0.1
    z -= jumps
    np.exp(z, out=z)
    z *= -spot * math.exp(0.05)
    z += 95.0
    return np.maximum(z, 0, out=z)


def swap(scenario, z, quarters):
    rate, integral, value = scenario[0] / 2500, 0.0, 0.0
    for k in range(quarters):
        following = 0.04 + (rate - 0.04) * DECAY + RATE_SPREAD * z[k]
        integral += 0.125 * (rate + following)
        value += 0.25 * (rate - 0.035) * np.exp(-integral)
        rate = following
    return value


def numpy_swap(spot, rng, size):
    rate, (level, value, z, coupon) = np.full(size, spot / 2500), np.zeros((4, size))
    for _ in range(QUARTERS):
        np.subtract(rate, 0.035, out=coupon)
        level -= rate
        rng.standard_normal(out=z)
        z *= RATE_SPREAD
        rate *= DECAY
        rate += z
        rate += 0.04 * (1 - DECAY)
        level -= rate
        coupon *= np.exp(np.multiply(level, 0.125, out=z), out=z)
        value += coupon
    return 0.25 * value


def knock_out(scenario, z):
    level = np.log(scenario[0])
    for k in range(len(z)):
        level += 0.0002 + 0.028 * z[k]
        if level < math.log(88.0):
            return 0.0
    return max(np.exp(level) - 100.0, 0.0)


def numpy_knock_out(spot, rng, size):
    """Draws only for the paths that are left. The order of its results does not matter."""
    level, z, out = np.full(size, math.log(spot)), np.empty(size), np.zeros(size)
    for _ in range(WEEKS):
        step = rng.standard_normal(out=z[: len(level)])
        step *= 0.028
        step += 0.0002
        level += step
        level = level[level >= math.log(88.0)]
    out[: len(level)] = np.maximum(np.exp(level) - 100.0, 0)
    return out


def heston(scenario, z):
    level, variance, step = 0.0, 0.04, 1 / WEEKS
    for k in range(len(z) // 2):
        kept = max(variance, 0.0)
        spread = math.sqrt(kept * step)
        level += spread * (-0.6 * z[2 * k] + 0.8 * z[2 * k + 1]) - 0.5 * kept * step
        variance += 1.5 * (0.04 - kept) * step + 0.5 * spread * z[2 * k]
    return max(scenario[0] * np.exp(level) - 100.0, 0.0)


def numpy_heston(spot, rng, size):
    level, variance, step = np.zeros(size), np.full(size, 0.04), 1 / WEEKS
    z, spread, moves = np.empty((3, size)), np.empty(size), np.empty((2, size))
    root, kept = math.sqrt(step), z[2]
    mix = np.array([[-0.6 * root, 0.8 * root, -0.5 * step], [0.5 * root, 0, -1.5 * step]])
    for _ in range(WEEKS):
        np.sqrt(np.maximum(variance, 0, out=kept), out=spread)
        rng.standard_normal(out=z[:2])
        z[:2] *= spread
        np.matmul(mix, z, out=moves)
        level += moves[0]
        variance += moves[1]
        variance += 1.5 * 0.04 * step
    return np.maximum(spot * np.exp(level) - 100.0, 0)


class Pricer(NamedTuple):
    inner: Any
    on_numpy: Any
    options: dict


def _option(name):
    normals, inner, payoff, _ = pricers.OPTIONS[name]

    def on_numpy(spot, rng, size):
        return payoff(spot, rng.standard_normal((normals, size)))

    return Pricer(inner, on_numpy, {"normals": normals})


PRICERS = {name: _option(name) for name in pricers.OPTIONS} | {
    "120-step ratchet": Pricer(ratchet, numpy_ratchet, {"normals": MONTHS, "args": (DEATHS,)}),
    "125-name pool": Pricer(
        pool, numpy_pool, {"uniforms": NAMES, "args": (TRIGGERS, LOADINGS, LOSSES)}
    ),
    "Merton jumps": Pricer(merton, numpy_merton, {"uniforms": 1}),
    "40-step Vasicek swap": Pricer(swap, numpy_swap, {"normals": QUARTERS, "args": (QUARTERS,)}),
    "52-step knock-out": Pricer(knock_out, numpy_knock_out, {"normals": WEEKS}),
    "52-step Heston": Pricer(heston, numpy_heston, {"normals": 2 * WEEKS}),
}
