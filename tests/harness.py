"""The known-answer harness: repeated runs judged against an exact value."""

import warnings
import zlib
from typing import NamedTuple

import numpy as np
from scipy import special

import nestpy
from nestpy.measures import ExpectedShortfall, LossProbability, ValueAtRisk
from nestpy.methods import (
    Adaptive,
    Dynamic,
    Guided,
    Jackknife,
    Regression,
    Screening,
    Sequential,
    Threshold,
    Uniform,
)

EVERY_QUESTION = ("loss_probability", "value_at_risk", "expected_shortfall")
FALSE_ALARM = 1e-4  # The chance that one check fails a correct method.
# What it takes, at that chance, to reject nine times in ten a standard error 30% too small.
LEAST_FREEDOM = 100


class Entry(NamedTuple):
    method: object
    questions: tuple = EVERY_QUESTION


# Every nested method. The shared tests of accuracy, budget, repeatability and edge cases run each.
NESTED = {
    "guided": Entry(Guided()),
    "uniform": Entry(Uniform()),
    "jackknife": Entry(Jackknife()),
    "dynamic": Entry(Dynamic()),
    "regression": Entry(Regression()),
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


def ask_together(problem, model, level, seeds, **options):
    """``{question: (estimates, truth)}``, with every question answered by one run for each seed."""
    var, shortfall = problem.value_at_risk(level), problem.expected_shortfall(level)
    measures = [LossProbability(var), ValueAtRisk(level), ExpectedShortfall(level)]
    runs = [ask("estimate", model, measures, rng=seed, **options) for seed in seeds]
    cases = zip(zip(*runs, strict=True), (1 - level, var, shortfall), strict=True)
    return dict(zip(EVERY_QUESTION, cases, strict=True))


class Promise(NamedTuple):
    """What a method is held to. A test allows for sampling error on top of this."""

    coverage: float = 0.92  # Of a 95% interval.
    reports_bias: bool = False  # The value is biased, by `Estimate.bias` give or take a half.
    width: float = 2.0  # The most that an interval spans, over a normal one with its bias added.


# The papers' methods trade bias for variance by design. They report it, and stretch the interval.
PROMISES = {
    **dict.fromkeys(
        [Uniform, Jackknife, Dynamic, Threshold, Sequential, Adaptive],
        Promise(coverage=0.9, reports_bias=True),
    ),
    # Its interval joins three bounds by Bonferroni's inequality, so it is wide and seldom misses.
    Screening: Promise(coverage=0.95, reports_bias=True, width=5.0),
    # Its interval also covers a second, noisier estimate that does not rest on the basis.
    Regression: Promise(coverage=0.95, reports_bias=True, width=4.0),
}
SLIGHT_BIAS = 0.1  # In standard errors. Any quantile has some, and this much costs no coverage.
SLIGHT_EXCESS = 1.25  # A standard error may be cautious by this factor, but never too small.


class Runs(NamedTuple):
    """Independent runs on one problem, with an array element for each."""

    errors: np.ndarray  # The value less the truth.
    standard_errors: np.ndarray
    biases: np.ndarray  # As reported.
    lows: np.ndarray  # The interval less the truth.
    highs: np.ndarray
    promise: Promise = Promise()

    @classmethod
    def of(cls, estimates, truth):
        values, errors, biases = np.transpose(
            [(e.value, e.standard_error, e.bias) for e in estimates]
        )
        lows, highs = np.transpose([e.to_dict()["confidence_interval"] for e in estimates])
        # A method that falls back on another in some runs is still held to its own promise.
        promises = {PROMISES.get(type(e.method), Promise()) for e in estimates}
        promise = promises.pop() if len(promises) == 1 else Promise()
        return cls(
            values - truth, errors, np.nan_to_num(biases), lows - truth, highs - truth, promise
        )


class Tally(NamedTuple):
    """Sums over runs, in units of the claimed standard error, so that problems can be pooled."""

    runs: int
    freedom: int
    bias: float  # Beyond what was promised.
    allowed_bias: float
    squares: float
    width: float  # Over the most that was promised.
    covered: int
    promised_covered: float

    @classmethod
    def of(cls, runs):
        n, promise = len(runs.errors), runs.promise
        claimed = np.sqrt(np.mean(runs.standard_errors**2))
        errors = runs.errors / claimed
        reported = runs.biases.sum() / claimed if promise.reports_bias else 0.0
        stretch = np.abs(runs.biases) if promise.reports_bias else 0.0
        widest = promise.width * (2 * 1.96 * claimed + stretch)
        return cls(
            runs=n,
            freedom=n - 1,
            bias=errors.sum() - reported,
            allowed_bias=n * SLIGHT_BIAS + abs(reported) / 2,
            squares=n * errors.var(),
            width=n * np.median((runs.highs - runs.lows) / widest),
            covered=np.sum((runs.lows <= 0) & (runs.highs >= 0)),
            promised_covered=n * promise.coverage,
        )

    def faults(self):
        n, spread = self.runs, np.sqrt(self.squares / self.freedom)
        bias = 2 * special.ndtr((self.allowed_bias - abs(self.bias)) / np.sqrt(n))
        small = special.chdtrc(self.freedom, self.squares)
        large = special.chdtr(self.freedom, self.squares * SLIGHT_EXCESS**2)
        coverage = special.bdtr(int(self.covered), int(n), self.promised_covered / n)
        chances = {
            f"biased by {self.bias / n:.2f} standard errors": bias,
            f"standard error too small: the spread is {spread:.2f} of it": small,
            f"standard error too large: the spread is {spread:.2f} of it": large,
            f"only {self.covered:.0f} of {n:.0f} intervals cover": coverage,
            f"intervals {self.width / n:.2f} times too wide": float(self.width < n),
        }
        return [fault for fault, chance in chances.items() if not chance > FALSE_ALARM]


def faults(cases):
    """What is wrong with each of these named `Runs`, and with all of them together."""
    for name, runs in cases.items():
        if not (np.isfinite(runs[:-1]).all() and runs.standard_errors.any()):
            return [f"{name}: a result is not finite, or claims no error"]
    tallies = {name: Tally.of(runs) for name, runs in cases.items()}
    if len(tallies) > 1:
        tallies["pooled"] = Tally(*np.sum(list(tallies.values()), axis=0))
    return [f"{name}: {fault}" for name, tally in tallies.items() for fault in tally.faults()]


def seeds(case, runs):
    """Seeds of its own for a named case, because pooled cases must be independent."""
    first = zlib.crc32(case.encode()) * 1000
    return range(first, first + runs)


def assert_known_answers(cases):
    """Judge a method on ``{name: (estimates, truth)}``: bias, standard error and coverage."""
    used = [e.seed for estimates, _ in cases.values() for e in estimates]
    assert len(set(used)) == len(used), "the cases share seeds: take them from `seeds`"
    assert len(used) - len(cases) >= LEAST_FREEDOM, "too few runs to judge a method"
    found = faults({name: Runs.of(*case) for name, case in cases.items()})
    assert not found, "; ".join(found)


def assert_known_answer(estimates, truth):
    """The same checks on one case. With few runs they catch only a gross fault."""
    found = faults({"runs": Runs.of(estimates, truth)})
    assert not found, "; ".join(found)


def sure_interval(estimate):
    """One that a correct method all but never misses."""
    if not isinstance(estimate.method, Screening):
        return estimate.confidence_interval(1 - FALSE_ALARM)
    # It has no other interval than its own, and a normal one would be about twice as wide.
    ends = estimate.confidence_interval(estimate.method.confidence_level)
    return tuple(2 * end - estimate.value for end in ends)
