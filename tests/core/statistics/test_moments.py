"""Streaming moments against two-pass arithmetic."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nestcore.statistics.moments import accumulate, merge_groups

LENGTHS = st.lists(st.sampled_from([0, 1, 2, 15, 16, 17, 100, 1000]), min_size=1, max_size=8)
SCALES = st.sampled_from([(0.0, 1.0), (1e9, 1.0), (0.0, 1e-9), (-1e100, 1e99)])


def streamed(samples, lengths, chunk):
    mean, squares, cursor = np.zeros(len(lengths)), np.zeros(len(lengths)), (0, 0)
    for first in range(0, len(samples), chunk):
        cursor = accumulate(samples[first : first + chunk], lengths, *cursor, mean, squares)
    return mean, squares


def assert_moments(mean, squares, samples, offset, scale):
    gaps = samples - offset  # Exact for the large offset.
    rounding = 50 * np.spacing(abs(offset) + 5 * scale)
    assert mean - offset == pytest.approx(gaps.mean(), rel=0, abs=rounding)
    slack = 4 * rounding * scale * len(gaps)
    assert squares == pytest.approx(gaps.var() * len(gaps), rel=1e-12, abs=slack)


@settings(deadline=None, derandomize=True)
@given(LENGTHS, st.sampled_from([1, 7, 64, 10_000]), SCALES)
def test_any_cutting_and_merging_gives_the_two_pass_moments(lengths, chunk, scales):
    lengths, (offset, scale) = np.array(lengths), scales
    samples = np.random.default_rng(lengths).normal(offset, scale, lengths.sum())
    mean, squares = streamed(samples, lengths, chunk)
    for k, group in enumerate(np.split(samples, np.cumsum(lengths)[:-1])):
        if len(group):
            assert_moments(mean[k], squares[k], group, offset, scale)
        else:
            assert mean[k] == squares[k] == 0
    if len(samples):
        whole = np.empty((2, 1))
        merge_groups(lengths, mean[None], squares[None], *whole)
        assert_moments(*whole[:, 0], samples, offset, scale)


@pytest.mark.parametrize("chunk", [3, 1000])
def test_a_constant_has_itself_as_mean_and_no_variance(chunk):
    mean, squares = streamed(np.full(5000, 0.1), np.array([7, 4993]), chunk)
    assert (mean.tolist(), squares.tolist()) == ([0.1, 0.1], [0, 0])


def test_an_outlier_in_first_place_costs_little_accuracy():
    samples = np.random.default_rng(0).standard_normal(65_536)
    samples[0] = 1e8
    _, squares = streamed(samples, np.array([len(samples)]), len(samples))
    assert squares[0] == pytest.approx(samples.var() * len(samples), rel=1e-6)
