"""The known-answer harness: repeated runs judged against an exact value."""

import warnings
from typing import NamedTuple

import numpy as np
from scipy import stats

import nestpy
from nestpy.methods import (
    Adaptive,
    Dynamic,
    Guided,
    Jackknife,
    Screening,
    Sequential,
    Threshold,
    Uniform,
)

EVERY_QUESTION = ("loss_probability", "value_at_risk", "expected_shortfall")
FALSE_ALARM = 1e-4  # The chance that one check fails a correct method.


class Entry(NamedTuple):
    method: object
    questions: tuple = EVERY_QUESTION


# Every nested method. The shared tests of accuracy, budget, repeatability and edge cases run each.
NESTED = {
    "guided": Entry(Guided()),
    "uniform": Entry(Uniform()),
    "jackknife": Entry(Jackknife()),
    "dynamic": Entry(Dynamic()),
    "screening": Entry(Screening(), ("value_at_risk",)),
    "threshold": Entry(Threshold(margin=30), ("loss_probability",)),
    "sequential": Entry(Sequential(), ("loss_probability",)),
    "adaptive": Entry(Adaptive(), ("loss_probability",)),
}

NESTED_CASES = [(name, question) for name, entry in NESTED.items() for question in entry.questions]

# Every method for sums. All of them hold for independent terms with light tails.
SUMS = {
    "crude": Entry(nestpy.methods.Crude()),
    "conditional": Entry(nestpy.methods.Conditional()),
    "conditional averaged": Entry(nestpy.methods.Conditional(averaged=True)),
    "asmussen-kroese": Entry(nestpy.methods.AsmussenKroese()),
    "twisted": Entry(nestpy.methods.Twisted()),
    "twisted conditional": Entry(nestpy.methods.Twisted(conditional=True)),
}

SUMS_CASES = [(name, question) for name, entry in SUMS.items() for question in entry.questions]


def ask(question, model, argument, **options):
    """One run, on one thread unless told otherwise, with doubts about accuracy left unsaid."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", nestpy.AccuracyWarning)
        return getattr(nestpy, question)(model, argument, **{"workers": 1} | options)


def assert_known_answer(estimates, truth, coverage=0.9):
    """Intervals cover, are not vacuous, and the standard error is the real spread."""
    runs = len(estimates)
    low, high = np.transpose([e.to_dict()["confidence_interval"] for e in estimates])
    covered = int(np.sum((low <= truth) & (truth <= high)))
    assert stats.binom.cdf(covered, runs, coverage) > FALSE_ALARM, f"{covered} of {runs} cover"

    values = np.array([e.value for e in estimates])
    assert np.median(high - low) < 20 * np.sqrt(np.mean((values - truth) ** 2)), "too wide"
    claimed = np.sqrt(np.mean([e.standard_error**2 for e in estimates]))
    most = np.sqrt(stats.chi2.isf(FALSE_ALARM, runs - 1) / (runs - 1))
    assert values.std(ddof=1) < most * claimed, "the standard error is understated"


def sure_interval(estimate):
    """One that a correct method all but never misses."""
    if not isinstance(estimate.method, Screening):
        return estimate.confidence_interval(1 - FALSE_ALARM)
    # It has no other interval than its own, and a normal one would be about twice as wide.
    ends = estimate.confidence_interval(estimate.method.confidence_level)
    return tuple(2 * end - estimate.value for end in ends)
