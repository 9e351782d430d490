"""The properties that make `Guided` unbiased, whatever its surrogate says."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from nestcore.guided import pool, smoothing
from nestcore.guided.smoothing import BLUR, CENTRE, TALLY_ROWS, VARIANCE, WEIGHT

seeded = settings(derandomize=True, deadline=None, max_examples=30)


def shares(forecast, threshold, excess):
    out = np.empty(forecast.shape[1])
    smoothing.expected_shares(np.ascontiguousarray(forecast), threshold, excess, out)
    return out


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
@given(st.integers(0, 999), st.booleans())
def test_a_tally_is_the_weighted_telescoping_sum(seed, excess):
    rng = np.random.default_rng(seed)
    paths, depth = rng.normal(0, 2, (4, 4, 50)), rng.integers(0, 4, 50)
    paths[:, [VARIANCE, BLUR]] = rng.uniform(0, 0.03, (4, 2, 50))
    paths[:, WEIGHT] = rng.uniform(1, 9, (4, 50))
    thresholds, tally = np.sort(rng.normal(1, 1, 5)), np.zeros((TALLY_ROWS, 5))
    smoothing.tally_paths(paths, depth, thresholds, excess, False, tally)
    for column, threshold in zip(tally.T, thresholds, strict=True):
        levels = np.array([shares(rung, threshold, excess) for rung in paths])
        reached = np.arange(1, 4)[:, None] <= depth
        each = levels[0] + (np.diff(levels, axis=0) * paths[1:, WEIGHT] * reached).sum(axis=0)
        np.testing.assert_allclose(column[:4], [np.sum(each**k) for k in (1, 2, 3, 4)], atol=1e-8)


@seeded
@given(st.integers(0, 999))
def test_each_scenario_is_kept_with_the_chance_of_its_bin(seed):
    rng, starts = np.random.default_rng(seed), (np.arange(200) + 0.5) / 200
    distance, chance = rng.standard_cauchy(40).clip(-6e4, 6e4), rng.random(pool.BINS)
    rows, bins = np.empty((2, 40), np.int64)
    times, counts = np.zeros(40), np.zeros(pool.BINS, np.int64)
    for carry in starts:
        size, _ = pool.sift(distance, chance, carry, counts, rows, bins)
        times[rows[:size]] += 1
    pool.sift(distance, np.ones(pool.BINS), 0.0, counts, rows, bins)
    np.testing.assert_allclose(times / len(starts), chance[bins], atol=1 / len(starts))
    assert np.all(np.abs(pool.bin_centres()[bins] - distance) <= (1 + np.abs(distance)) / 64)
    np.testing.assert_array_equal(counts, 201 * np.bincount(bins, minlength=pool.BINS))
