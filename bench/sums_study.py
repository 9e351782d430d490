"""The accuracy of the methods for sums.

make study S="sums coverage"   # 95% intervals for VaR and ES, over 400 runs
make study S="sums widths"     # Table 2 of Asmussen
make study S="sums rare"       # AsmussenKroese on a Pareto sum, from 1e-3 to 1e-12
"""

import argparse

import numpy as np
from scipy import stats

import nestpy
from nestpy.methods import AsmussenKroese, Conditional, Crude, Twisted

LEVELS = (0.95, 0.99)
TABLE_2 = {5: (0.2, 0.6), 10: (0.2, 0.7), 25: (0.3, 0.8), 50: (0.4, 1.0)}
ANY_TAIL = [Crude(), Conditional(), Conditional(averaged=True), AsmussenKroese()]
LIGHT_TAIL = [*ANY_TAIL, Twisted(), Twisted(conditional=True)]


def measures(law):
    """VaR and ES at each level."""
    return [(law.ppf(p), law.expect(lb=law.ppf(p)) / (1 - p)) for p in LEVELS]


def row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def header(*cells):
    row(*cells)
    print("|---" * len(cells) + "|")


def coverage(runs=400, budget=20_000):
    sums = [
        ("gamma(3)", stats.gamma(3), measures(stats.gamma(30)), LIGHT_TAIL),
        ("normal", stats.norm(), measures(stats.norm(0, 10**0.5)), LIGHT_TAIL),
        ("lognormal(0, 1)", stats.lognorm(1), [(28.978, 35.737), (39.415, 47.826)], ANY_TAIL),
    ]
    header("Ten terms", "Method", "VaR 95%", "ES 95%", "VaR 99%", "ES 99%")
    for name, law, exact, methods in sums:
        total = nestpy.Sum(law, 10)
        for method in methods:
            shares = []
            for level, truths in zip(LEVELS, exact, strict=True):
                questions = (nestpy.value_at_risk, nestpy.expected_shortfall)
                for question, truth in zip(questions, truths, strict=True):
                    options = {"budget": budget, "method": method, "workers": 1}
                    estimates = (question(total, level, rng=k, **options) for k in seeds(runs))
                    low, high = np.transpose([each.confidence_interval() for each in estimates])
                    shares.append(f"{np.mean((low <= truth) & (truth <= high)):.2%}")
            row(name, f"`{method}`", *shares)


def seeds(runs):
    return range(10_000, 10_000 + runs)


def widths(runs=40):
    header("Terms", "Level", "Paper", "`Conditional`", "Default")
    for n, printed in TABLE_2.items():
        total = nestpy.Sum(stats.lognorm(1), n)
        for level, paper in zip(LEVELS, printed, strict=True):
            halves = []
            for method in (Conditional(), None):
                options = {"budget": 50_000, "method": method, "workers": 1}
                runs_made = (
                    nestpy.value_at_risk(total, level, rng=k, **options) for k in seeds(runs)
                )
                halves.append(np.mean([np.diff(e.confidence_interval()) for e in runs_made]) / 2)
            row(n, level, paper, *(f"{half:.3f}" for half in halves))


def rare(runs=100):
    law = stats.pareto(1.5)
    total = nestpy.Sum(law, 10)
    header("Probability", "Relative standard error, median", "Relative spread of the runs")
    for p in (1e-3, 1e-6, 1e-9, 1e-12):
        options = {"method": AsmussenKroese(), "workers": 1}
        x = law.isf(p / 10) + 9 * law.mean()
        estimates = [nestpy.loss_probability(total, x, rng=k, **options) for k in seeds(runs)]
        values, errors = np.transpose([(e.value, e.standard_error) for e in estimates])
        mean = values.mean()
        row(f"{mean:.1e}", f"{np.median(errors) / mean:.1e}", f"{values.std() / mean:.1e}")


if __name__ == "__main__":
    studies = {study.__name__: study for study in (coverage, widths, rare)}
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("study", choices=studies)
    studies[parser.parse_args().study]()
