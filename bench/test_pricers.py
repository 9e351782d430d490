"""A user's function under `Uniform`, beside its peers and beside our normals alone."""

import os

import numba
import numpy as np
import pricers
import pytest

import nestpy
from nestcore.jit.memory import borrower
from nestcore.random.tiles import LANES, next_tile, workspace

NORMALS, INNER = 1 << 22, 1024
SPOTS = np.random.default_rng(0).uniform(95, 105, NORMALS)
borrow = borrower()


def ready_made(rng, n):
    """An `outer` that costs next to nothing, so that the time is the library's."""
    start = rng.integers(len(SPOTS) - n + 1)
    return SPOTS[start : start + n]


@numba.njit
def draw_tiles(scenarios, rows, count, work, tile):
    scenarios, rows, count, work, tile = borrow((scenarios, rows, count, work, tile))
    drawn, own = 0, np.empty((0, 0))
    for _ in range(count[0] // LANES):
        drawn += next_tile(1, scenarios, rows, rows, rows, count, own, work, tile)
    return drawn


@pytest.fixture
def one_core():
    """JAX has no switch for its threads, so all of them are held to one core."""
    if not hasattr(os, "sched_setaffinity"):
        pytest.skip("threads cannot be pinned here")
    cores = os.sched_getaffinity(0)

    def pin(allowed):
        for thread in os.listdir("/proc/self/task"):
            os.sched_setaffinity(int(thread), allowed)

    pin({min(cores)})
    yield
    pin(cores)


def tail_share(request, name, peer, scenarios, inner):
    """A call that gives the share of scenarios whose mean payoff is above 2."""
    normals, scalar, on_numpy, on_jax = pricers.OPTIONS[name]
    if peer == "nestpy":
        model, method = nestpy.Model(ready_made, scalar, normals=normals), nestpy.methods.Uniform
        options = {"budget": scenarios * inner, "method": method(inner), "rng": 1, "workers": 1}
        return lambda: nestpy.loss_probability(model, 2.0, **options).value
    if peer == "NumPy":
        return lambda: np.mean(pricers.by_numpy(on_numpy, normals, SPOTS[:scenarios], inner) > 2)
    if peer == "JAX":
        request.getfixturevalue("one_core")
        loop = pricers.jax_loop(pytest.importorskip("jax"), on_jax, normals, inner)
    else:
        loop = pricers.scalar_loop(scalar, normals)
    return lambda: np.mean(loop(SPOTS[:scenarios], inner) > 2)


CASES = [(name, INNER) for name in pricers.OPTIONS] + [("Put", 8), ("Put", 1)]


@pytest.mark.parametrize("peer", ["nestpy", "Normals alone", "NumPy", "Numba", "JAX"])
@pytest.mark.parametrize(("name", "inner"), CASES)
def test_uniform(request, timed, name, inner, peer):
    normals = pricers.OPTIONS[name][0]
    scenarios, label = NORMALS // (normals * inner), f"{name}, `Uniform({inner})`"
    samples = scenarios * inner
    if peer == "Normals alone":
        whole = np.zeros((1, 0)), np.zeros(1, np.int64), np.array([samples])
        drawn = timed(label, peer, lambda: draw_tiles(*whole, *workspace(0, normals)), samples)
        assert drawn == samples
        return
    share = timed(label, peer, tail_share(request, name, peer, scenarios, inner), samples)
    expected = tail_share(request, name, "NumPy", scenarios, inner)()
    assert share == pytest.approx(expected, abs=4 * (0.5 / scenarios) ** 0.5)


def test_quantlib_put(timed):
    ql = pytest.importorskip("QuantLib")
    import quantlib_prices

    law, samples = quantlib_prices.process(nestpy.GBM(100, 0.2), 0.03), 1 << 16
    payoff = ql.PlainVanillaPayoff(ql.Option.Put, 95)

    def price():
        option = ql.VanillaOption(payoff, ql.EuropeanExercise(quantlib_prices.TODAY + 91))
        engine = ql.MCEuropeanEngine(law, "pr", timeSteps=1, requiredSamples=samples, seed=1)
        option.setPricingEngine(engine)
        return option.NPV()

    value = timed(f"Put, `Uniform({INNER})`", "QuantLib", price, samples)
    assert value == pytest.approx(nestpy.examples.Put(maturity=91 / 365).value, abs=0.06)
