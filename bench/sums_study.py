"""The accuracy of the methods for sums.

make study S="sums coverage"   # 95% intervals for VaR and ES, over 400 runs
make study S="sums widths"     # Table 2 of Asmussen
make study S="sums rare"       # AsmussenKroese on a Pareto sum, from 1e-3 to 1e-12
"""

import numpy as np
from scipy import stats
from study import SEEDS, header, main, repeat, row

import nestpy
from nestpy.methods import AsmussenKroese, Conditional, Crude, Twisted

QUESTIONS = ("value_at_risk", "expected_shortfall")
LEVELS = (0.95, 0.99)
TABLE_2 = {5: (0.2, 0.6), 10: (0.2, 0.7), 25: (0.3, 0.8), 50: (0.4, 1.0)}
ANY_TAIL = [Crude(), Conditional(), Conditional(averaged=True), AsmussenKroese()]
LIGHT_TAIL = [*ANY_TAIL, Twisted(), Twisted(conditional=True)]


def measures(law):
    """VaR and ES at each level."""
    return [(law.ppf(p), law.expect(lb=law.ppf(p)) / (1 - p)) for p in LEVELS]


def coverage():
    sums = [
        ("gamma(3)", stats.gamma(3), measures(stats.gamma(30)), LIGHT_TAIL),
        ("normal", stats.norm(), measures(stats.norm(0, 10**0.5)), LIGHT_TAIL),
        ("lognormal(0, 1)", stats.lognorm(1), [(28.978, 35.737), (39.415, 47.826)], ANY_TAIL),
    ]
    header("Ten terms", "Method", "VaR 95%", "ES 95%", "VaR 99%", "ES 99%")
    for name, law, exact, methods in sums:
        for method in methods:
            runs = [
                repeat(question, nestpy.Sum(law, 10), level, truth, budget=20_000, method=method)
                for level, truths in zip(LEVELS, exact, strict=True)
                for question, truth in zip(QUESTIONS, truths, strict=True)
            ]
            row(name, f"`{method}`", *(f"{each.coverage:.1%}" for each in runs))


def widths():
    header("Terms", "Level", "Paper", "`Conditional`", "Default")
    for n, printed in TABLE_2.items():
        for level, paper in zip(LEVELS, printed, strict=True):
            asked = "value_at_risk", nestpy.Sum(stats.lognorm(1), n), level, 0.0
            runs = [
                repeat(*asked, seeds=SEEDS[:40], budget=50_000, method=method)
                for method in (Conditional(), None)
            ]
            row(n, level, paper, *(f"{each.width / 2:.3f}" for each in runs))


def rare():
    law = stats.pareto(1.5)
    header("Probability", "Relative standard error, median", "Relative spread of the runs")
    for p in (1e-3, 1e-6, 1e-9, 1e-12):
        asked = "loss_probability", nestpy.Sum(law, 10), law.isf(p / 10) + 9 * law.mean(), 0.0
        runs = repeat(*asked, seeds=SEEDS[:100], method=AsmussenKroese())
        mean, spread, claimed = runs.error.mean(), runs.error.std(), np.median(runs.standard_error)
        row(f"{mean:.1e}", f"{claimed / mean:.1e}", f"{spread / mean:.1e}")


if __name__ == "__main__":
    main(__doc__, coverage, widths, rare)
