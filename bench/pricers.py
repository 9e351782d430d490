"""Three options as a user's function, and as an expert would write each for NumPy, Numba or JAX.

Each starts from a spot, and returns the undiscounted payoff.
"""

import math

import numba
import numpy as np

GROWTH, SPREAD, STEPS, ASSETS, CORRELATION = 0.0023, 0.096, 12, 10, 0.4
STEP_GROWTH, STEP_SPREAD = GROWTH / STEPS, SPREAD / math.sqrt(STEPS)
LOADINGS = SPREAD * np.linalg.cholesky(CORRELATION + (1 - CORRELATION) * np.eye(ASSETS))


def put(scenario, z):
    return max(95.0 - scenario[0] * np.exp(GROWTH + SPREAD * z[0]), 0.0)


def asian(scenario, z):
    level = total = 0.0
    for k in range(STEPS):
        level += STEP_GROWTH + STEP_SPREAD * z[k]
        total += np.exp(level)
    return max(scenario[0] * total / STEPS - 100.0, 0.0)


def basket(scenario, z):
    total = 0.0
    for asset in range(ASSETS):
        level = GROWTH
        for k in range(asset + 1):
            level += LOADINGS[asset, k] * z[k]
        total += np.exp(level)
    return max(scenario[0] * total / ASSETS - 100.0, 0.0)


# On arrays, z is (normals, paths). NumPy's forms work in place.
def numpy_put(spot, z):
    z *= SPREAD
    np.exp(z, out=z)
    z *= -spot * math.exp(GROWTH)
    z += 95.0
    return np.maximum(z, 0, out=z)[0]


def _numpy_average_call(spot, levels, growth):
    mean = (np.exp(growth) / len(levels)) @ np.exp(levels, out=levels)
    mean *= spot
    mean -= 100.0
    return np.maximum(mean, 0, out=mean)


def numpy_asian(spot, z):
    z *= STEP_SPREAD
    for k in range(1, STEPS):
        z[k] += z[k - 1]
    return _numpy_average_call(spot, z, STEP_GROWTH * np.arange(1, STEPS + 1))


def numpy_basket(spot, z):
    return _numpy_average_call(spot, LOADINGS @ z, np.full(ASSETS, GROWTH))


def jax_put(jnp, spot, z):
    return jnp.maximum(95.0 - spot * jnp.exp(GROWTH + SPREAD * z[0]), 0)


def jax_asian(jnp, spot, z):
    levels = jnp.cumsum(STEP_GROWTH + STEP_SPREAD * z, axis=0)
    return jnp.maximum(spot * jnp.exp(levels).mean(axis=0) - 100.0, 0)


def jax_basket(jnp, spot, z):
    return jnp.maximum(spot * jnp.exp(GROWTH + LOADINGS @ z).mean(axis=0) - 100.0, 0)


# The number of normals, and the forms for nestpy and Numba, for NumPy and for JAX.
OPTIONS = {
    "Put": (1, put, numpy_put, jax_put),
    "12-step Asian": (STEPS, asian, numpy_asian, jax_asian),
    "10-asset basket": (ASSETS, basket, numpy_basket, jax_basket),
}


def by_numpy(payoff, normals, spots, inner):
    """Each scenario's mean, in chunks that stay in the cache, from NumPy's fastest generator."""
    rng, rows = np.random.Generator(np.random.SFC64(1)), max((1 << 15) // (normals * inner), 1)
    means, z = np.empty(len(spots)), np.empty((normals, rows * inner))
    for first in range(0, len(spots), rows):
        part = spots[first : first + rows]
        z = z if len(part) == rows else np.empty((normals, len(part) * inner))
        spot = part[0] if rows == 1 else np.repeat(part, inner)
        samples = payoff(spot, rng.standard_normal(out=z))
        means[first : first + rows] = samples.reshape(-1, inner).mean(axis=1)
    return means


def scalar_loop(payoff, normals):
    payoff = numba.njit(payoff, fastmath=True, inline="always")

    @numba.njit(fastmath=True)
    def loop(spots, inner, rng):
        means, z = np.empty(len(spots)), np.empty(normals)
        for row in range(len(spots)):
            scenario, total = (spots[row],), 0.0
            for _ in range(inner):
                for k in range(normals):
                    z[k] = rng.standard_normal()
                total += payoff(scenario, z)
            means[row] = total / inner
        return means

    return lambda spots, inner: loop(spots, inner, np.random.Generator(np.random.SFC64(1)))


def jax_loop(jax, payoff, normals, inner):
    jax.config.update("jax_enable_x64", True)

    def mean(spot_and_key):
        spot, key = spot_and_key
        return payoff(jax.numpy, spot, jax.random.normal(key, (normals, inner))).mean()

    @jax.jit
    def means(spots):
        keys = jax.random.split(jax.random.key(1), len(spots))
        return jax.lax.map(mean, (spots, keys), batch_size=max((1 << 15) // (normals * inner), 1))

    return lambda spots, _: np.asarray(means(spots))
