"""`Screening`: its tests against the n-by-n table that it avoids, and its interval."""

import tracemalloc

import numpy as np
import pytest
from harness import ask
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import nestpy
from nestpy._nested.screening.first_stage import Ranks, outranked
from nestpy.examples import FiveCalls, Gaussian, Quadratic
from nestpy.methods import Screening

CALLS = FiveCalls()


def in_turn(function, jobs):
    for job in jobs:
        function(*job)


def screen(model, level=0.99, budget=5e5, rng=0, **parameters):
    method = Screening(**parameters)
    return ask("value_at_risk", model, level, budget=budget, method=method, rng=rng)


@settings(derandomize=True, deadline=None, max_examples=40)
@given(
    st.integers(2, 140), st.integers(2, 12), st.floats(0, 1), st.floats(0, 8), st.integers(0, 99)
)
def test_block_tests_rule_out_what_the_whole_table_does(rows, count, share, critical, seed):
    rng = np.random.default_rng(seed)
    losses = rng.standard_normal((rows, 1))
    samples = losses + (1 + 0.3 * losses) * rng.standard_normal(count)
    samples += rng.choice([0.01, 1.0]) * rng.standard_normal(samples.shape)
    differences = samples[:, None] - samples
    wins = differences.mean(axis=2) > critical * differences.std(axis=2, ddof=1) / count**0.5
    higher = 1 + int(share * (rows - 1))
    low, high = outranked(in_turn, samples, critical, higher, rows + 1 - higher)
    np.testing.assert_array_equal(low, wins.sum(axis=0) >= higher)
    np.testing.assert_array_equal(high, wins.sum(axis=1) >= rows + 1 - higher)


@pytest.mark.parametrize(
    ("size", "level"), [(500, 0.99), (4000, 0.99), (100_000, 0.975), (60, 0.5)]
)
def test_the_ranks_are_the_closest_that_bracket_the_quantile(size, level):
    ranks, below = Ranks.around(level, size, 0.06), stats.binom(size, level)
    assert below.cdf(ranks.low - 1) <= 0.03 < below.cdf(ranks.low)
    assert below.sf(ranks.high - 1) <= 0.03 < below.sf(ranks.high - 2)


def test_the_interval_is_as_narrow_as_the_papers_and_covers():
    truth = CALLS.value_at_risk(0.99)
    runs = [screen(CALLS.model, rng=k, confidence_level=0.9) for k in range(20)]
    low, high = np.transpose([e.confidence_interval(0.9) for e in runs])
    assert np.mean(high - low) / truth < 0.095
    assert stats.binom.cdf(np.sum((low < truth) & (truth < high)), len(runs), 0.9) > 1e-4


def test_memory_is_linear_in_the_scenarios():
    def peak(scenarios):
        tracemalloc.start()
        screen(CALLS.model, budget=100 * scenarios, scenarios=scenarios, first=32)
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return most

    peak(1000)  # Compiles.
    assert peak(100_000) < 11 * peak(10_000)


@pytest.mark.parametrize("noise", [0.0, 1.0])
def test_identical_scenarios(noise):
    model = nestpy.Model(lambda rng, n: np.ones(n), lambda s, z, k: s[0] + k * z[0], args=(noise,))
    low, high = screen(model).confidence_interval()
    assert low <= 1 <= high < low + noise + 1e-12


def test_too_small_a_second_stage_warns():
    method = Screening(scenarios=5000, first=4)
    with pytest.warns(nestpy.AccuracyWarning, match="fewer scenarios"):
        nestpy.value_at_risk(Quadratic().model, 0.975, budget=35_000, method=method, rng=0)


def test_the_interval_belongs_to_its_confidence_level():
    found = screen(Gaussian().model, confidence_level=0.9)
    assert "90% interval" in repr(found)
    with pytest.raises(ValueError, match=r"Screening\(confidence_level=0.95\)"):
        found.confidence_interval(0.95)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Screening(confidence_level=90), "pass 0.9"),
        (lambda: Screening(error_shares=(0.5, 0.5, 0.5)), "sum to 1"),
        (lambda: Screening(first=1), "first"),
        (lambda: screen(CALLS.model, scenarios=50), r"scenarios=\d+ or more"),
        (lambda: ask("expected_shortfall", CALLS.model, 0.9, method="screening"), "These can"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
