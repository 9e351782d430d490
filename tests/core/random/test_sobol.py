"""Quasi-random normals, against SciPy's."""

import numpy as np
import pytest
from scipy import stats

from nestcore.random import sobol


def blocks(count, dimensions, size, key=1):
    return sobol.uniform_blocks(key, np.arange(count), np.zeros(count, np.int64), dimensions, size)


def test_the_points_are_scipys():
    ours = sobol.sobol_points(32, 1024).T / 2.0**52
    theirs = stats.qmc.Sobol(32, scramble=False).random(1024)
    assert {tuple(point) for point in ours} == {tuple(point) for point in theirs}


def test_a_shifted_block_has_a_point_in_every_stratum_of_every_dimension():
    strata = np.sort((64 * blocks(3, 40, 64)).astype(int).reshape(40, 3, 64))
    assert (strata == np.arange(64)).all()


def test_one_point_of_each_block_is_uniform_and_independent_between_dimensions():
    u = blocks(4000, 3, 4)[:, 2::4]
    assert min(stats.kstest(row, "uniform").pvalue for row in u) > 1e-4
    assert np.abs(np.corrcoef(u) - np.eye(3)).max() < 4 / 4000**0.5


@pytest.mark.parametrize("power", [0, 0.3, 1, 1.5, 2, 2.9, sobol.MOST_STRETCH])
def test_stretched_weights_average_one_and_undo_the_stretch(power):
    (u,), weights = blocks(2000, 1, 4), np.full(8000, float(power))
    sobol.stretch_tails(u, weights)
    np.testing.assert_allclose(weights.reshape(-1, 4).mean(axis=1), 1, atol=1e-14)
    for tail in (0.001, 0.3, 0.9):
        means = (weights * (u < tail)).reshape(-1, 4).mean(axis=1)
        assert means.mean() == pytest.approx(tail, abs=4 * stats.sem(means))


@pytest.mark.parametrize("seed", range(5))
def test_reflectors_turn_the_axes_onto_the_directions(seed):
    directions, turn = np.random.default_rng(seed).standard_normal((3, 7)), np.eye(7)
    sobol.reflect(sobol.reflectors_onto(directions), turn)
    np.testing.assert_allclose(turn.T @ turn, np.eye(7), atol=1e-14)
    np.testing.assert_allclose(
        np.abs(turn[:, :3]), np.abs(np.linalg.qr(directions.T)[0]), atol=1e-13
    )


def test_a_tilt_gives_the_ratio_of_the_densities():
    shift, scale = np.array([2.0, 0.0, 0.0]), np.array([1.0, 1.7, 1.0])
    plain, tilted = np.random.default_rng(0).standard_normal((3, 50)), np.arange(50) % 2.0
    z, ratio = plain.copy(), np.empty(50)
    sobol.tilt_normals(shift, scale, tilted, z, ratio)
    np.testing.assert_allclose(z.T, np.where(tilted[:, None], shift + scale * plain.T, plain.T))
    expected = np.prod(stats.norm.pdf(z.T, shift, scale) / stats.norm.pdf(z.T), axis=1)
    np.testing.assert_allclose(ratio, expected)
