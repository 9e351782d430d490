"""The normal tail and the Brownian bridge, against SciPy."""

import numpy as np
import pytest
from scipy import special, stats

from nestcore.book.diffusion import bridge_maximum, crossing_chance, crossing_fractions
from nestcore.vector.normal import ndtr, ndtri, normal_tail, tail_rarity


def test_the_tail_keeps_its_relative_accuracy():
    z = np.random.default_rng(0).uniform(-10, 37, 2000)
    assert [normal_tail(each) for each in z] == pytest.approx(special.ndtr(-z), rel=1e-12, abs=0)


def test_the_distribution_function_and_its_inverse():
    rng = np.random.default_rng(0)
    small = 10 ** rng.uniform(-323, 0, 5000), 10 ** rng.uniform(-16, 0, 5000)
    p = np.concatenate([*small, 1 - small[1], 0.5 + small[1] / 2, [0, 0.5, 1, -1, 2, np.nan]])
    np.testing.assert_allclose([ndtri(each) for each in p], special.ndtri(p), rtol=1e-14)
    z = [*rng.uniform(-37, 9, 2000), -np.inf, np.inf, np.nan]
    np.testing.assert_allclose([ndtr(each) for each in z], special.ndtr(z), rtol=5e-13)


def test_rarity():
    z = np.linspace(-3, 12, 2000)
    truth = -special.log_ndtr(-z.clip(-1, 9))
    assert [tail_rarity(each) for each in z] == pytest.approx(truth, rel=0, abs=1e-8)


def test_a_bridges_maximum_inverts_its_chance_of_crossing():
    bounds = np.array([[-0.1, 0.1], [-0.1, 0.1], [0.001, 0.1], [-0.01, 0.01], [0.001, 1]])
    for start, end, variance, skew, chance in np.random.default_rng(0).uniform(*bounds.T, (500, 5)):
        top = bridge_maximum(start, end, variance, skew, chance)
        assert crossing_chance(top - start, top - end, variance, skew) == pytest.approx(chance)


@pytest.mark.parametrize("end", [-0.5, 0.9, 2.0])
def test_the_time_of_a_crossing_has_the_bridges_law(end):
    lanes, ones = np.arange(20_000), np.ones(20_000)
    drawn, scratch = np.empty((2, 20_000))
    crossing_fractions(1, lanes, lanes, 1.0, 0 * ones, end * ones, 0.8 * ones, drawn, scratch)
    # The density of first reaching the level then, times that of going on to the end.
    times = (np.arange(100_000) + 0.5) / 100_000
    density = stats.levy.pdf(times, scale=1 / 0.8) * stats.norm.pdf(
        end, 1, (0.8 * (1 - times)) ** 0.5
    )
    cumulative = np.cumsum(density) / density.sum()
    assert stats.kstest(drawn, lambda time: np.interp(time, times, cumulative)).pvalue > 1e-4
