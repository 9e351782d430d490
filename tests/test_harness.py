"""The harness rejects bad estimators nine times in ten, and passes a good one."""

import dataclasses
import math

import numpy as np
import pytest
from harness import (
    FALSE_ALARM,
    LEAST_FREEDOM,
    PROMISES,
    Promise,
    Runs,
    ask,
    assert_known_answers,
    faults,
    seeds,
)
from scipy import stats

from nestpy._statistics.intervals import Summary
from nestpy.examples import Gaussian
from nestpy.methods import Uniform

# The shift and the claimed standard error, both over the true one, and what the harness says.
BAD = {
    "biased up": (1.0, 1.0, "biased by"),
    "biased down": (-1.0, 1.0, "biased by"),
    "30% too small": (0.0, 0.7, "too small"),
    "four times too large": (0.0, 4.0, "too large"),
}
UNBIASED = Promise()
# Each promise, and the bias that such a method has and reports. 0.7 is that of the best split.
KINDS = {"unbiased": (UNBIASED, 0.0), "reports its bias": (PROMISES[Uniform], 0.7)}
TRIALS, CASES = 600, 3


def draw(rng, runs, shift=0.0, claimed=1.0, promise=UNBIASED, bias=0.0):
    """Normal estimates in a random unit, whose standard errors are themselves estimates."""
    errors = rng.standard_normal(runs) + bias + shift
    claims = claimed * np.sqrt(rng.chisquare(50, runs) / 50)
    columns = errors, claims, np.full(runs, bias), errors - 1.96 * claims - bias
    return Runs(*10 ** rng.uniform(-6, 6) * np.array([*columns, errors + 1.96 * claims]), promise)


def verdicts(*estimator):
    """The faults found in each trial, with the fewest runs that the harness accepts."""
    rng, runs = np.random.default_rng(0), 1 + math.ceil(LEAST_FREEDOM / CASES)
    return [faults({k: draw(rng, runs, *estimator) for k in range(CASES)}) for _ in range(TRIALS)]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("bad", BAD)
def test_a_bad_estimator_is_rejected_nine_times_in_ten(bad, kind):
    shift, claimed, fault = BAD[bad]
    found = verdicts(shift, claimed, *KINDS[kind])
    assert np.mean([fault in "".join(each) for each in found]) >= 0.9


@pytest.mark.parametrize("kind", KINDS)
def test_a_good_estimator_passes(kind):
    alarms = sum(map(bool, verdicts(0.0, 1.0, *KINDS[kind])))
    checks = 4 * (CASES + 1)  # Chance can fail four, on each case and on the pool.
    assert stats.binom.sf(alarms - 1, TRIALS, checks * FALSE_ALARM) > FALSE_ALARM


def test_a_reported_bias_excuses_only_a_method_that_is_biased_by_design():
    assert all("biased by" in "".join(each) for each in verdicts(0.0, 1.0, UNBIASED, 1.0))


@pytest.mark.parametrize(("factor", "fault"), [(0.4, "cover"), (3.0, "too wide")])
def test_a_wrong_interval_around_a_right_standard_error_is_rejected(factor, fault):
    good = draw(np.random.default_rng(0), 101)
    reach = factor * 1.96 * good.standard_errors
    (found,) = faults({"": good._replace(lows=good.errors - reach, highs=good.errors + reach)})
    assert fault in found


def test_opposite_biases_do_not_cancel_in_the_pool():
    rng = np.random.default_rng(0)
    found = faults({"up": draw(rng, 51, 1.0), "down": draw(rng, 51, -1.0)})
    assert {each.split(":")[0] for each in found if "biased" in each} == {"up", "down"}


@pytest.mark.parametrize("column", ["errors", "standard_errors", "lows"])
def test_one_nan_is_rejected(column):
    runs = draw(np.random.default_rng(0), 101)
    getattr(runs, column)[7] = np.nan
    assert faults({"": runs}) == [": a result is not finite, or claims no error"]


@pytest.fixture(scope="module")
def real():
    example = Gaussian()
    runs = [ask("value_at_risk", example.model, 0.9, budget=1e5, rng=k) for k in seeds("real", 101)]
    return runs, example.value_at_risk(0.9)


@pytest.mark.parametrize("bad", BAD)
def test_the_default_method_passes_until_it_is_spoilt(real, bad):
    (estimates, truth), (shift, claimed, fault) = real, BAD[bad]
    assert_known_answers({"real": real})
    summaries = [
        Summary(e.value + shift * e.standard_error, claimed * e.standard_error) for e in estimates
    ]
    spoilt = [dataclasses.replace(e, _summary=s) for e, s in zip(estimates, summaries, strict=True)]
    with pytest.raises(AssertionError, match=fault):
        assert_known_answers({"spoilt": (spoilt, truth)})


def test_too_few_runs_or_shared_seeds_are_refused(real):
    estimates, truth = real
    with pytest.raises(AssertionError, match="too few"):
        assert_known_answers({"few": (estimates[:30], truth)})
    with pytest.raises(AssertionError, match="share seeds"):
        assert_known_answers({"one": real, "other": real})
