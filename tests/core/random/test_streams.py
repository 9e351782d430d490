"""Philox against its published vectors, and the normals and tiles built on it."""

import numba
import numpy as np
import pytest
from harness import FALSE_ALARM
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from nestcore.random import streams
from nestcore.random.tiles import GROUP, LANES, OWN_NORMALS, next_tile, with_uniforms, workspace

# Counter, key and result of philox4x32 with 7 rounds, from Random123's kat_vectors.
KNOWN_ANSWERS = [
    ("0 0 0 0", "0 0", "5f6fb709 0d893f64 4f121f81 4f730a48"),
    ("ffffffff " * 4, "ffffffff " * 2, "5207ddc2 45165e59 4d8ee751 8c52f662"),
    (
        "243f6a88 85a308d3 13198a2e 03707344",
        "a4093822 299f31d0",
        "4dfccaba 190a87f0 c47362ba b6b5242a",
    ),
]


def as_int64(words):
    return np.array([int(word, 16) for word in words.split()], "<u4").view("<i8").tolist()


@numba.njit
def normal_pairs(key, stream, counter):
    out = np.empty((len(counter), 2))
    for j in range(len(counter)):
        out[j, 0], out[j, 1] = streams.box_muller(*streams.philox(key, stream[j], counter[j]))
    return out


@numba.njit
def uniform_pairs(key, stream, counter):
    out = np.empty((len(counter), 2))
    for j in range(len(counter)):
        out[j, 0], out[j, 1] = streams.uniform_pair(key, stream[j], counter[j])
    return out


@numba.njit
def box_muller(first, second):
    out = np.empty((len(first), 2))
    for j in range(len(first)):
        out[j, 0], out[j, 1] = streams.box_muller(first[j], second[j])
    return out


@pytest.mark.parametrize(("counter", "key", "expected"), KNOWN_ANSWERS)
def test_philox_known_answers(counter, key, expected):
    low, high = as_int64(counter)
    assert list(streams.philox(*as_int64(key), high, low)) == as_int64(expected)


def test_box_muller_is_the_exact_transform_out_to_the_extreme_bits():
    bits = np.random.default_rng(0).integers(-(2**63), 2**63, (2, 200_000))
    bits[0, :52], bits[0, 52:104] = (1 << np.arange(52)) - 1, -(1 << np.arange(52))
    bits[1, :4] = 0, -1, 1 << 51, 2**63 - 1
    first, second = ((bits & (2**52 - 1)) + 0.5) / 2**52
    radius, angle = stats.rayleigh.isf(first), (second - 0.5) * np.pi / 2
    pair = np.array([np.where(bits[0] < 0, -1, 1) * np.cos(angle), np.sin(angle)])
    expected = radius * np.where(bits[1] < 0, pair[::-1], pair)
    np.testing.assert_allclose(box_muller(*bits), expected.T, rtol=2e-15)
    assert radius.max() == pytest.approx(8.57, abs=0.01)


def test_uniforms_are_uniform():
    draws = np.array([streams.uniform_pair(5, 6, counter) for counter in range(20_000)])
    assert stats.kstest(draws.ravel(), "uniform").pvalue > FALSE_ALARM


@pytest.mark.parametrize("along", ["counter", "stream"])
def test_normals_are_normal_and_independent(along):
    steps, fixed = np.arange(1_000_000), np.zeros(1_000_000, np.int64)
    z = normal_pairs(-7, *((fixed, steps) if along == "counter" else (steps, fixed)))
    edges = stats.norm.ppf([0, 1e-5, 1e-4, 1e-3, *np.arange(1, 50) / 50, 0.999, 0.9999, 0.99999, 1])
    expected = np.diff(stats.norm.cdf(edges)) * len(z)
    for column in z.T:
        assert stats.chisquare(np.histogram(column, edges)[0], expected).pvalue > FALSE_ALARM
    cells = (stats.norm.cdf(z) * 16).astype(int)
    for a, b in [cells.T, (cells[::2, 0], cells[1::2, 0]), (cells[::2, 1], cells[1::2, 0])]:
        assert stats.chisquare(np.bincount(16 * a + b)).pvalue > FALSE_ALARM


def documented_normals(key, stream, sample, normals):
    """The layout that the tiles' docstring states, a sample at a time."""
    columns = [normal_pairs(key, stream, sample + (q << 44)) for q in range(normals // 2)]
    if normals % 2:
        shared = normal_pairs(key, stream, sample // 2 + (normals // 2 << 44))
        columns.append(shared[np.arange(len(sample)), sample % 2, None])
    return np.hstack([np.empty((len(sample), 0)), *columns])


COUNTS = st.sampled_from([0, 1, 1, 2, 3, 7, 8, 9, LANES - 1, LANES, LANES + 1, 3 * LANES])
STARTS = st.integers(0, 5) | st.integers(0, 2**40)
SEGMENTS = st.lists(st.tuples(st.integers(0, 3), STARTS, COUNTS), min_size=1, max_size=8)


@settings(deadline=None, derandomize=True, max_examples=200)
@given(
    SEGMENTS,
    st.sampled_from([1, 1, 150, 300]),
    st.integers(1, 3),
    st.integers(0, 5),
    st.integers(0, 3),
)
def test_tiles_hold_the_samples_asked_for_however_they_are_cut(
    segments, repeats, width, normals, uniforms
):
    rows, start, count = np.array(segments * repeats).T.copy()
    count = {1: count, 150: count % 3, 300: np.ones_like(count)}[repeats]
    scenarios, ids = np.arange(4.0 * width).reshape(4, width), np.array([9, 0, 2**40, 3])
    work, tile = workspace(width, normals, uniforms)
    found = [np.empty((0, width + normals + uniforms))]
    while lanes := next_tile(11, scenarios, ids, rows, start, count, OWN_NORMALS, work, tile):
        filled = tile[: width + normals + uniforms, : -(-lanes // GROUP) * GROUP].T
        assert (filled[lanes:] == filled[0]).all()
        found.append(filled[:lanes].copy())
    owner = np.repeat(rows, count)
    sample = np.concatenate([first + np.arange(n) for first, n in zip(start, count, strict=True)])
    expected = np.hstack([scenarios[owner], documented_normals(11, ids[owner], sample, normals)])
    pairs = (sample + ((normals + 1) // 2 + q << 44) for q in range(2))
    u = np.hstack([uniform_pairs(11, ids[owner], counters) for counters in pairs])
    np.testing.assert_array_equal(np.vstack(found), np.hstack([expected, u[:, :uniforms]]))


def test_supplied_rows_after_the_normals_become_uniforms_strictly_inside():
    z = np.tile([-40.0, -8, -1, 0, 2, 9, 40], (3, 1))
    (work, tile), zero = workspace(0, 1, 2), np.zeros(1, np.int64)
    supplied = with_uniforms(z, 2)
    assert next_tile(1, np.zeros((1, 0)), zero, zero, zero, zero + 7, supplied, work, tile) == 7
    np.testing.assert_array_equal(tile[0, :7], z[0])
    np.testing.assert_allclose(tile[1:3, 1:7], stats.norm.cdf(z[1:, 1:]), rtol=1e-13)
    assert 0 < tile[1:3, :7].min() < tile[1:3, :7].max() < 1
