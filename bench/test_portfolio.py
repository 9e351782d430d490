"""Inner paths of a book, against the same paths in NumPy and in QuantLib.

All three price antithetic pairs on the same time steps.
"""

import math

import numpy as np
import pytest

import nestpy
from nestpy.instruments import Asian, Barrier

RATE, ASSET, MATURITY, FIXINGS = 0.04, nestpy.GBM(100, 0.25), 360 / 365, 12
OPTIONS = {
    "asian": Asian("A", "call", 100, MATURITY, FIXINGS),
    "barrier": Barrier("A", "call", 100, MATURITY, 130, "up-and-out"),
}
PAIRS, QUANTLIB_PAIRS, NUMPY_CHUNK = 1 << 20, 1 << 15, 1 << 14
DISCOUNT = math.exp(-RATE * MATURITY)


def nestpy_price(option):
    """One scenario, a moment from now, so that all the work is in the inner paths."""
    market, held = nestpy.Market(RATE, {"A": ASSET}), [nestpy.Position(option, mark=0)]
    book = nestpy.Portfolio(held, market, 1e-9, pricing="simulate", returns=[0.0])
    return lambda: -nestpy.simulate(book, inner=PAIRS, rng=1, workers=1).mean[0]


def numpy_asian(option, noise):
    span = MATURITY / FIXINGS
    drift = (RATE - ASSET.volatility**2 / 2) * span * np.arange(1, FIXINGS + 1)[:, None]
    walk = np.cumsum(noise, axis=0) * (ASSET.volatility * math.sqrt(span))
    for x in (drift + walk, drift - walk):
        yield np.maximum(ASSET.spot * np.exp(x, out=x).mean(axis=0) - option.strike, 0)


def numpy_barrier(option, noise):
    variance, level = ASSET.volatility**2 * MATURITY, math.log(option.barrier / ASSET.spot)
    drift, walk = RATE * MATURITY - variance / 2, math.sqrt(variance) * noise[0]
    for x in (drift + walk, drift - walk):
        alive = 1 - np.exp(-2 * level / variance * np.maximum(level - x, 0))
        yield alive * np.maximum(ASSET.spot * np.exp(x) - option.strike, 0)


def numpy_price(option):
    """In chunks that stay in cache, with NumPy's fastest generator."""
    payoffs, steps = (numpy_asian, FIXINGS) if isinstance(option, Asian) else (numpy_barrier, 1)
    width = NUMPY_CHUNK >> (steps - 1).bit_length()

    def price():
        rng, noise, total = np.random.Generator(np.random.SFC64(1)), np.empty((steps, width)), 0.0
        for _ in range(PAIRS // width):
            total += sum(half.sum() for half in payoffs(option, rng.standard_normal(out=noise)))
        return DISCOUNT * total / (2 * PAIRS)

    return price


def quantlib_price(option):
    ql = pytest.importorskip("QuantLib")
    import quantlib_prices

    law = quantlib_prices.process(ASSET, RATE)
    common = {"antitheticVariate": True, "requiredSamples": QUANTLIB_PAIRS, "seed": 1}

    def price():
        if isinstance(option, Asian):
            contract = quantlib_prices.asian_option(option)
            contract.setPricingEngine(ql.MCDiscreteArithmeticAPEngine(law, "pr", **common))
        else:
            contract = quantlib_prices.barrier_option(option)
            contract.setPricingEngine(ql.MCBarrierEngine(law, "pr", timeSteps=1, **common))
        return contract.NPV()

    return price


PRICERS = {"nestpy": nestpy_price, "NumPy": numpy_price, "QuantLib": quantlib_price}


@pytest.mark.parametrize("peer", PRICERS)
@pytest.mark.parametrize("name", OPTIONS)
def test_inner_paths(timed, name, peer):
    option, pairs = OPTIONS[name], QUANTLIB_PAIRS if peer == "QuantLib" else PAIRS
    value = timed(f"Portfolio, {name} path", peer, PRICERS[peer](option), 2 * pairs)
    book = nestpy.Portfolio([nestpy.Position(option)], nestpy.Market(RATE, {"A": ASSET}), 0.1)
    # No pair's standard deviation here is above 7.
    assert value == pytest.approx(book.present_value, abs=4 * 7 / math.sqrt(pairs))
