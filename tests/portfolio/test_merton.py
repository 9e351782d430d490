"""Merton's process against a Fourier integral, and against paths that stop at each jump."""

import math

import numpy as np
import pytest
from books import one_asset
from scipy import integrate, stats

import nestpy
from nestpy import Merton
from nestpy.instruments import Barrier, European

RATE = 0.05


def lewis_call(asset, strike, time):
    growth = math.expm1(asset.jump_mean + asset.jump_volatility**2 / 2)

    def integrand(u):
        s = 0.5 + 1j * u
        jumps = np.expm1(s * asset.jump_mean + (s * asset.jump_volatility) ** 2 / 2) - s * growth
        exponent = time * (asset.volatility**2 * s * (s - 1) / 2 + asset.jump_intensity * jumps)
        return np.exp(exponent + 1j * u * math.log(forward / strike)).real / (u * u + 0.25)

    forward = asset.spot * math.exp((RATE - asset.dividend) * time)
    total = integrate.quad(integrand, 0, 200, limit=400)[0]
    return math.exp(-RATE * time) * (forward - (forward * strike) ** 0.5 / math.pi * total)


@pytest.mark.parametrize("jumps", [(0, 0.1, 0.1), (0.8, -0.15, 0.2), (30, 0.02, 0.03)])
def test_a_call_by_formula_and_by_simulation(jumps):
    asset, call = Merton(100, 0.2, *jumps, dividend=0.02), European("A", "call", 105, 1)
    book = one_asset(call, asset, RATE, 0.25, pricing="simulate")
    assert book.present_value == pytest.approx(lewis_call(asset, 105, 1), abs=1e-6)
    losses = nestpy.simulate(book, scenarios=100_000, inner=1, rng=1, workers=1).mean
    assert abs(losses.mean()) < 4 * stats.sem(losses)


def test_a_barrier_sees_the_jumps():
    rng, size, level = np.random.default_rng(0), 200_000, math.log(0.85)
    drift = RATE - 0.02 - 2 * math.expm1(-0.1 + 0.1**2 / 2)
    x, left, alive = np.zeros(size), np.ones(size), np.ones(size)
    while left.any():
        wait = np.minimum(rng.exponential(1 / 2, size), left)
        end = x + drift * wait + 0.2 * wait**0.5 * rng.standard_normal(size)
        gaps = np.maximum(x - level, 0) * np.maximum(end - level, 0)
        alive *= -np.expm1(-2 * gaps / (0.04 * wait + 1e-30))
        left -= wait
        x = end + (left > 0) * rng.normal(-0.1, 0.1, size)
    paid = alive * np.maximum(100 * np.exp(x) - 100, 0) * math.exp(-RATE)
    option = Barrier("A", "call", 100, 1, 85, "down-and-out")
    book = one_asset(option, Merton(100, 0.2, 2, -0.1, 0.1), RATE, 0.1)
    error = math.hypot(stats.sem(paid), book.present_value_error)
    assert book.present_value == pytest.approx(paid.mean(), abs=4 * error)
