"""The branch-free functions against libm and SciPy, in a vectorised loop as kernels use them."""

import numba
import numpy as np
import pytest
from scipy import special

from nestcore.vector import vmath

TINY, HUGE = np.finfo(float).smallest_subnormal, np.finfo(float).max


@numba.njit
def evaluate(x):
    out = np.empty((4, len(x)))
    for j in range(len(x)):
        out[0, j], out[1, j] = vmath.exp(x[j]), vmath.log(x[j])
        out[2, j], out[3, j] = vmath.sin_cos(x[j])
    return out


def units_off(values, truth):
    return np.max(np.abs(values - truth) / np.spacing(np.abs(truth).astype(float)))


def every_magnitude(rng, size):
    """Positive finite doubles, subnormals included, with uniformly random bits."""
    return rng.integers(1, 0x7FF << 52, size).view(np.float64)


def test_exp_over_its_whole_range():
    rng = np.random.default_rng(0)
    small = every_magnitude(rng, 200_000)
    small = small[small < 1]
    x = np.concatenate([rng.uniform(-745.1, 709.78, 400_000), small, -small])
    assert units_off(evaluate(x)[0], np.exp(x.astype(np.longdouble))) <= 1.5
    assert units_off(evaluate(x)[0], special.inv_boxcox(x, 0)) <= 2


def test_log_over_its_whole_range():
    rng = np.random.default_rng(1)
    near_one = 1 + rng.uniform(-0.5, 1, 200_000) * 10 ** rng.uniform(-15, 0, 200_000)
    x = np.concatenate([every_magnitude(rng, 400_000), near_one, [TINY, HUGE, 2.0**-1022]])
    assert units_off(evaluate(x)[1], np.log(x.astype(np.longdouble))) <= 1.5
    assert units_off(evaluate(x)[1], special.xlogy(1, x)) <= 2


def test_sine_and_cosine():
    x = np.linspace(-np.pi / 4, np.pi / 4, 100_001)
    assert units_off(evaluate(x)[2], np.sin(x.astype(np.longdouble))) <= 1.5
    assert units_off(evaluate(x)[3], np.cos(x.astype(np.longdouble))) <= 1.5


@pytest.mark.parametrize(
    ("row", "library", "points"),
    [
        (0, np.exp, [0.0, -0.0, 709.79, 710, 1e5, HUGE, -745.1, -745.2, -746, -1e5, -HUGE]),
        (1, np.log, [0.0, -0.0, 1, -TINY, -1, -HUGE]),
    ],
)
def test_limits_match_numpy(row, library, points):
    x = np.tile([*points, np.inf, -np.inf, np.nan, -np.nan], 9)  # Vector body and scalar tail.
    with np.errstate(all="ignore"):
        np.testing.assert_array_equal(evaluate(x)[row], library(x))


def test_exp_overflows_exactly_where_libm_does():
    last = np.log(HUGE)
    assert list(np.isfinite(evaluate(np.array([last, np.nextafter(last, 800)]))[0])) == [1, 0]
