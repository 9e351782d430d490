"""The properties that make `Guided` unbiased, whatever its surrogate says."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from nestcore.guided import policy, pool, smoothing

WEIGHT, CENTRE, VARIANCE, BLUR = range(4)

seeded = settings(derandomize=True, deadline=None, max_examples=30)


def shares(forecast, threshold, excess):
    forecast[WEIGHT], out = 1, np.zeros((forecast.shape[1], 1))
    groups, thresholds = np.arange(len(out)), np.array([threshold])
    smoothing.add_shares(forecast, groups, thresholds, smoothing.WIDTH, excess, out)
    return out[:, 0]


@pytest.mark.parametrize("excess", [False, True])
def test_the_bias_of_a_smoothed_share_is_of_second_order_in_the_noise(excess):
    means, cut = np.linspace(-9, 9, 200_001), 1.3
    truth = stats.norm.pdf(cut) - cut * stats.norm.sf(cut) if excess else stats.norm.sf(cut)

    def bias(blur):
        forecast = np.zeros((4, len(means)))
        forecast[CENTRE], forecast[BLUR] = means, blur
        density = stats.norm.pdf(means, scale=(1 + blur) ** 0.5)
        return np.trapezoid(shares(forecast, cut, excess) * density, means) - truth

    assert bias(0.004) / bias(0.002) == pytest.approx(4, rel=0.05)


def test_without_noise_a_share_is_the_step_or_the_excess():
    forecast = np.zeros((4, 3))
    forecast[CENTRE] = 1, 2, 5
    assert list(shares(forecast, 2.0, False)) == [0, 0, 1]
    assert list(shares(forecast, 2.0, True)) == [0, 0, 3]


@seeded
@given(st.integers(0, 999))
def test_each_scenario_is_kept_with_its_weight_times_the_chance_of_its_bin(seed):
    rng, starts = np.random.default_rng(seed), (np.arange(200) + 0.5) / 200
    distance, chance = rng.standard_cauchy(40).clip(-6e4, 6e4), rng.random(pool.BINS)
    (rows, bins), weights = np.empty((2, 40), np.int64), rng.uniform(0, 2, 40)
    pool.find_bins(3 + 2 * distance, 3.0, 2.0, bins)
    assert np.all(np.abs(pool.bin_centres()[bins] - distance) <= (1 + np.abs(distance)) / 128)
    times, mass, squares = np.zeros(40), np.zeros((3, pool.BINS)), np.zeros(pool.BINS)
    for carry in starts:
        size, _ = pool.sift(bins, weights, chance, carry, 5, 16, mass, squares, rows)
        times[rows[:size]] += 1
    expected = np.minimum(weights * chance[bins], 1)
    np.testing.assert_allclose(times / len(starts), expected, atol=1 / len(starts))
    cells = (5 + np.arange(40)) // 16 * pool.BINS + bins
    np.testing.assert_allclose(mass.ravel(), 200 * np.bincount(cells, weights, mass.size))
    np.testing.assert_allclose(squares, 200 * np.bincount(bins, weights**2, pool.BINS))


@pytest.mark.parametrize("sizes", [False, True])
def test_a_gain_is_about_the_variance_of_the_change_in_a_share(sizes):
    # Scenarios spread evenly about the threshold take the step from no samples to the top.
    rng, size, misfit, noise, top = np.random.default_rng(0), 200_000, 0.3, 4.0, 100.0
    before, after = np.zeros((2, 4, size))
    before[CENTRE], before[VARIANCE] = rng.uniform(-5, 5, size), misfit + noise / top
    after[CENTRE] = rng.normal(before[CENTRE], np.sqrt(before[VARIANCE]))
    before[BLUR] = after[BLUR] = noise / top
    real = np.mean((shares(after, 0.0, sizes) - shares(before, 0.0, sizes)) ** 2)
    case, gains = np.array([np.ones(size), before[CENTRE], np.full(size, misfit)]), np.zeros(size)
    noises = np.full(size, noise)
    policy.add_gains((0.0, 0.0, sizes), (0.0, top, top), case, noises, noises / top, gains)
    assert gains.mean() == pytest.approx(real, rel=0.25)
