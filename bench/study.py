"""What the accuracy studies share: repeated seeded runs, Markdown tables and a command line."""

import argparse
import multiprocessing
import time
import warnings
from typing import NamedTuple

import numpy as np

import nestpy
from nestpy.examples import FiveCalls, Gaussian, GaussianPortfolio, Put, Quadratic

# The methods' constants were tuned on seeds below the first of these.
SEEDS = range(10_000, 10_400)
BUDGET = 4_000_000
PROBLEMS = {
    "Gaussian portfolio": GaussianPortfolio(),
    "Gaussian": Gaussian(),
    "Put": Put(),
    "Five calls": FiveCalls(),
    "Quadratic": Quadratic(),
}


class Case(NamedTuple):
    """A case of Table 1 in Broadie, Du and Moallemi (2011), with its best counts and its MSEs."""

    example: object
    threshold: float
    inner: int
    scenarios: int
    uniform: float
    sequential: float
    adaptive_known: float
    adaptive_estimated: float

    @property
    def truth(self):
        return self.example.loss_probability(self.threshold)

    def __str__(self):
        return f"{type(self.example).__name__} {self.truth * 100:.2g}%"


TABLE_1 = [
    Case(Gaussian(), 1.282, 889, 12_395, 3.0e-5, 8.2e-6, 8.6e-6, 9.7e-6),
    Case(Gaussian(), 2.326, 786, 30_860, 3.3e-6, 4.6e-7, 7.2e-7, 7.0e-7),
    Case(Gaussian(), 3.090, 514, 56_686, 2.5e-7, 2.5e-8, 3.8e-8, 3.5e-8),
    Case(Put(), 0.859, 785, 12_395, 4.2e-5, 8.7e-6, 1.4e-5, 2.0e-5),
    Case(Put(), 1.221, 1_273, 19_558, 5.0e-6, 6.9e-7, 1.1e-6, 1.4e-6),
    Case(Put(), 1.390, 1_556, 26_508, 4.8e-7, 4.7e-8, 9.2e-8, 1.3e-7),
]


class Runs(NamedTuple):
    """One entry for each seed."""

    error: np.ndarray
    standard_error: np.ndarray
    low: np.ndarray  # Like `error`, these are less the truth.
    high: np.ndarray
    scenarios: np.ndarray
    samples: np.ndarray
    warned: np.ndarray
    seconds: np.ndarray  # Of CPU time.

    @property
    def mse(self):
        return np.mean(self.error**2)

    @property
    def coverage(self):
        return np.mean((self.low <= 0) & (self.high >= 0))

    @property
    def silent_misses(self):
        return np.mean(((self.low > 0) | (self.high < 0)) & (self.warned == 0))

    @property
    def work(self):
        return self.mse * np.median(self.seconds)

    @property
    def width(self):
        return np.mean(self.high - self.low)


_one_run = None


def _call(seed):
    return _one_run(seed)


def repeat(question, model, argument, truth, confidence=0.95, seeds=None, **options):
    """Ask once for each seed."""

    def one_run(seed):
        with warnings.catch_warnings(record=True) as doubts:
            warnings.simplefilter("always")
            began = time.process_time()
            found = getattr(nestpy, question)(model, argument, rng=seed, workers=1, **options)
        seconds = time.process_time() - began
        assert found.inner_samples <= options.get("budget", np.inf), "over budget"
        low, high = np.subtract(found.confidence_interval(confidence), truth)
        counts = found.outer_samples, found.inner_samples
        return found.value - truth, found.standard_error, low, high, *counts, bool(doubts), seconds

    return Runs(*over_seeds(one_run, seeds))


def over_seeds(one_run, seeds=None):
    """The columns of ``one_run(seed)``, with a process for each core."""
    global _one_run
    first, *rest = seeds or SEEDS
    _one_run, rows = one_run, [one_run(first)]  # Compiles here, so that the children need not.
    with multiprocessing.get_context("fork").Pool() as pool:
        rows += pool.map(_call, rest, chunksize=4)
    return np.transpose(rows)


def questions(example, level=0.99, shortfall_level=0.975):
    """Each question's label, and the first arguments of `repeat` but for the model."""
    var, shortfall = example.value_at_risk(level), example.expected_shortfall(shortfall_level)
    return {
        "Probability": ("loss_probability", var, 1 - level),
        "VaR": ("value_at_risk", level, var),
        "ES": ("expected_shortfall", shortfall_level, shortfall),
    }


def geometric_mean(values):
    return np.exp(np.mean(np.log(values)))


def row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def header(*cells):
    print()
    row(*cells)
    print("|---" * len(cells) + "|")


def main(usage, *studies):
    global SEEDS
    named = {study.__name__: study for study in studies}
    parser = argparse.ArgumentParser(usage=usage)
    parser.add_argument("study", choices=named, nargs="+")
    parser.add_argument("--runs", type=int, default=len(SEEDS))
    parser.add_argument("--first-seed", type=int, default=SEEDS[0])
    options = parser.parse_args()
    SEEDS = range(options.first_seed, options.first_seed + options.runs)
    for name in options.study:
        named[name]()
