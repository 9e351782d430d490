"""The accuracy of the papers' nested methods, at a budget of 4 million unless stated.

make study S="methods table"      # Table 1 of Broadie, Du and Moallemi (2011)
make study S="methods pilots"     # The same cases with no parameters given
make study S="methods coverage"   # 95% intervals with no parameters given, at a budget of 1e6
make study S="methods screening"  # Table 1 of Zhu
"""

import time

import numpy as np
from study import BUDGET, PROBLEMS, TABLE_1, header, main, questions, repeat, row

import nestpy
from nestpy.methods import Adaptive, Screening, Sequential, Uniform

PAPER_RUNS = 1000


def on_case(case, method, model=None):
    asked = model or case.example.model, case.threshold, case.truth
    return repeat("loss_probability", *asked, budget=BUDGET, method=method)


def table():
    """Each cell is our MSE, the paper's, and the difference in standard errors."""
    header("Case", "Uniform", "Sequential", "Adaptive, known sigma", "Adaptive, estimated")
    for case in TABLE_1:
        known, cells = case.example.model_with_sigma, []
        for runs, paper in [
            (on_case(case, Uniform(case.inner)), case.uniform),
            (on_case(case, Sequential(case.scenarios), known), case.sequential),
            (on_case(case, Adaptive(), known), case.adaptive_known),
            (on_case(case, Adaptive()), case.adaptive_estimated),
        ]:
            squares = runs.error**2
            error = np.sqrt(squares.var(ddof=1) / len(squares) + 2 * paper**2 / PAPER_RUNS)
            cells.append(f"{runs.mse:.1e} / {paper:.1e} ({(runs.mse - paper) / error:+.1f})")
        row(case, *cells)


def pilots():
    """Each cell is the MSE over that of the paper's best uniform split."""
    names = ("uniform", "jackknife", "dynamic")
    header("Case", *(f"`{name.title()}()`" for name in names))
    for case in TABLE_1:
        row(case, *(f"{on_case(case, name).mse / case.uniform:.2f}" for name in names))


def coverage():
    columns = [
        *((name, "Probability VaR ES") for name in ("uniform", "jackknife", "dynamic")),
        *((name, "Probability") for name in ("threshold", "sequential", "adaptive")),
        ("screening", "VaR"),
    ]
    header("Method", "Question", *PROBLEMS)
    for method, labels in columns:
        for label in labels.split():
            cells = []
            for example in PROBLEMS.values():
                question, *asked = questions(example)[label]
                runs = repeat(question, example.model, *asked, budget=1e6, method=method)
                cells.append(f"{runs.coverage:.1%}")
            row(f"`{method.title()}`", label, *cells)


def screening():
    example, method = PROBLEMS["Five calls"], Screening(confidence_level=0.9)
    truth = example.value_at_risk(0.99)
    header("Budget", "Width / VaR", "Paper", "Coverage")
    for budget, paper in ((5e5, 0.093), (5e6, 0.040)):
        runs = repeat(
            "value_at_risk", example.model, 0.99, truth, 0.9, budget=budget, method=method
        )
        row(f"{budget:.0e}", f"{runs.width / truth:.3f}", f"{paper:.3f}", f"{runs.coverage:.1%}")
    began = time.perf_counter()
    large = Screening(confidence_level=0.9, scenarios=100_000)
    nestpy.value_at_risk(example.model, 0.99, budget=2e7, method=large, rng=1, workers=1)
    print(f"\n100,000 scenarios at a budget of 2e7: {time.perf_counter() - began:.2f} s")


if __name__ == "__main__":
    main(__doc__, table, pilots, coverage, screening)
