"""The special functions and quantiles against SciPy, to the accuracies in docs/models.md."""

import numpy as np
import pytest
from scipy import special, stats

from nestcore.vector import quantiles, vmath
from nestcore.vector import special as ours

LIMITS = [0.0, -0.0, 1.0, -1.0, 2.0, -2.0, 5e-324, 1e308, -1e308, np.inf, -np.inf, np.nan]


def values(function, *columns):
    return np.array(
        [function(*row) for row in np.transpose(np.broadcast_arrays(*columns)).tolist()]
    )


def points(reach):
    rng = np.random.default_rng(0)
    small = 10 ** rng.uniform(-300, 0, 500)
    near_one = 1 - 10 ** rng.uniform(-16, 0, 500)
    parts = rng.uniform(0, reach, 1500), rng.uniform(0, 3, 1500), small, near_one
    return np.concatenate([*parts, *(-part for part in parts), LIMITS])


@pytest.mark.parametrize(
    ("function", "truth", "reach", "error"),
    [
        (vmath.expm1, np.expm1, 709, 1e-15),
        (vmath.log1p, np.log1p, 1e20, 1e-15),
        (ours.tanh, np.tanh, 25, 1e-15),
        (ours.expit, special.expit, 700, 1e-15),
        (ours.sin, np.sin, 2e6, 1e-15),
        (ours.cos, np.cos, 2e6, 1e-15),
        (ours.erf, special.erf, 7, 2e-15),
        (ours.erfc, special.erfc, 26, 2e-13),
        (ours.erfinv, special.erfinv, 1, 1e-14),
    ],
)
def test_relative_accuracy_out_to_the_limits(function, truth, reach, error):
    x = points(reach)
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(values(function, x), truth(x), rtol=error, atol=1e-320)


def test_powers():
    rng = np.random.default_rng(0)
    x = np.concatenate([10 ** rng.uniform(-300, 300, 3000), rng.uniform(0.5, 2, 3000)])
    y = rng.uniform(-1, 1, 6000) * rng.choice([1, 30, 700], 6000) / np.log(x)
    off = np.abs(values(ours.power, x, y) / x**y - 1)
    assert (off < 5e-16 + 2e-17 * np.abs(y * np.log(x))).all()
    x, y = np.reshape(np.meshgrid(*[[*LIMITS, 0.5, -0.5, 3.0, -3.0]] * 2), (2, -1))
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(values(ours.power, x, y), np.float_power(x, y), rtol=1e-14)
    x, y = np.reshape(np.meshgrid(np.arange(-20.0, 21), np.arange(11.0)), (2, -1))
    np.testing.assert_array_equal(values(ours.power, x, y), x**y)  # Whole numbers stay whole.


def uniforms(rng, size):
    far = 10 ** rng.uniform(-9, 0, size // 4)
    return np.concatenate([rng.random(size // 2), far, 1 - far])


def test_counts_are_scipys():
    rng = np.random.default_rng(1)
    u, mean = uniforms(rng, 2000), 10 ** rng.uniform(-4, 6, 2000)
    np.testing.assert_array_equal(values(quantiles.poisson, u, mean), stats.poisson.ppf(u, mean))
    n, p = np.floor(10 ** rng.uniform(0, 6, 2000)), rng.permutation(uniforms(rng, 2000))
    np.testing.assert_array_equal(values(quantiles.binomial, u, n, p), stats.binom.ppf(u, n, p))


def test_gamma_quantiles():
    rng = np.random.default_rng(2)
    u, shape = uniforms(rng, 4000), 10 ** rng.uniform(-2, 5, 4000)
    u[:200] = [2.0**-53, 1 - 2.0**-53] * 100
    truth = stats.gamma.ppf(u, shape)
    np.testing.assert_allclose(values(quantiles.gamma, u, shape), truth, rtol=1e-10, atol=1e-300)


def test_quantiles_at_and_beyond_their_limits():
    u, a = np.reshape(np.meshgrid([0, 0.3, 1, -1, 2, np.nan], [0, 4, -1, np.nan]), (2, -1))
    np.testing.assert_array_equal(values(quantiles.poisson, u, a), stats.poisson.ppf(u, a))
    np.testing.assert_allclose(values(quantiles.gamma, u, a), stats.gamma.ppf(u, a))
    for p in (0.0, 0.4, 1.0, 1.5):
        np.testing.assert_array_equal(values(quantiles.binomial, u, a, p), stats.binom.ppf(u, a, p))
    assert np.isnan([quantiles.poisson(0.5, np.inf), quantiles.binomial(0.5, 2.5, 0.5)]).all()
    assert 10 < quantiles.poisson(1 - 2.0**-53, 3.0) < 30
