"""The accuracy of `Threshold`, `Sequential` and `Adaptive`, at a budget of 4 million.

python bench/sequential_study.py table      # Table 1 of Broadie, Du and Moallemi (2011)
python bench/sequential_study.py coverage   # 95% intervals at default settings
"""

import argparse
import warnings

import numpy as np

import nestpy
from nestpy.examples import FiveCalls, Gaussian, GaussianPortfolio, Put, Quadratic
from nestpy.methods import Adaptive, Sequential, Threshold, Uniform

# Example, threshold, the paper's optimal inner and outer counts, and its MSE for each column.
TABLE_1 = [
    (Gaussian(), 1.282, 889, 12_395, (3.0e-5, 8.2e-6, 8.6e-6, 9.7e-6)),
    (Gaussian(), 2.326, 786, 30_860, (3.3e-6, 4.6e-7, 7.2e-7, 7.0e-7)),
    (Gaussian(), 3.090, 514, 56_686, (2.5e-7, 2.5e-8, 3.8e-8, 3.5e-8)),
    (Put(), 0.859, 785, 12_395, (4.2e-5, 8.7e-6, 1.4e-5, 2.0e-5)),
    (Put(), 1.221, 1_273, 19_558, (5.0e-6, 6.9e-7, 1.1e-6, 1.4e-6)),
    (Put(), 1.390, 1_556, 26_508, (4.8e-7, 4.7e-8, 9.2e-8, 1.3e-7)),
]
PAPER_RUNS = 1000
TAILS = [
    (GaussianPortfolio(), 0.99),
    (Gaussian(), 0.99),
    (Put(), 0.99),
    (FiveCalls(), 0.99),
    (Quadratic(), 0.975),
]


def repeat(model, threshold, method, runs):
    """The estimates, and the share of them that warned."""
    estimates, warned = [], 0
    for seed in range(runs):
        with warnings.catch_warnings(record=True) as doubts:
            warnings.simplefilter("always")
            options = {"budget": 4_000_000, "method": method, "rng": seed, "workers": 1}
            estimates.append(nestpy.loss_probability(model, threshold, **options))
        warned += bool(doubts)
    return estimates, warned / runs


def print_row(*cells):
    print("|", " | ".join(cells), "|", flush=True)


def print_head(*cells):
    print_row(*cells)
    print("|" + "---|" * len(cells))


def table(runs=200):
    print_head("Case", "Method", "Scenarios", "MSE", "Paper", "Difference, in standard errors")
    for example, threshold, inner, scenarios, printed in TABLE_1:
        truth = example.loss_probability(threshold)
        columns = [
            ("Uniform", example.model, Uniform(inner)),
            ("Sequential", example.model_with_sigma, Sequential(scenarios)),
            ("Adaptive, known sigma", example.model_with_sigma, Adaptive()),
            ("Adaptive, estimated", example.model, Adaptive()),
        ]
        for (name, model, method), paper in zip(columns, printed, strict=True):
            estimates, _ = repeat(model, threshold, method, runs)
            squares = np.array([(e.value - truth) ** 2 for e in estimates])
            error = np.sqrt(squares.var(ddof=1) / runs + 2 * paper**2 / PAPER_RUNS)
            print_row(
                f"{type(example).__name__} {truth:.1%}",
                name,
                f"{np.mean([e.outer_samples for e in estimates]):,.0f}",
                f"{squares.mean():.1e}",
                f"{paper:.1e}",
                f"{(squares.mean() - paper) / error:+.1f}",
            )


def coverage(runs=400):
    print_head("Example", "Threshold, known sigma", "Sequential", "Adaptive")
    for example, level in TAILS:
        threshold, cells = example.value_at_risk(level), []
        for model, method in [
            (example.model_with_sigma, Threshold()),
            (example.model, Sequential()),
            (example.model, Adaptive()),
        ]:
            estimates, warned = repeat(model, threshold, method, runs)
            low, high = np.transpose([e.confidence_interval() for e in estimates])
            covered = np.mean((low <= 1 - level) & (1 - level <= high))
            cells.append(f"{covered:.1%} ({warned:.0%} warn)")
        print_row(f"{type(example).__name__} {1 - level:.1%}", *cells)


if __name__ == "__main__":
    studies = {"table": table, "coverage": coverage}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("study", choices=studies)
    parser.add_argument("runs", type=int, nargs="?")
    arguments = parser.parse_args()
    studies[arguments.study](*filter(None, [arguments.runs]))
