"""The accuracy of `Guided`. Its budget is 4 million unless stated.

make study S="guided probability"   # Against Table 1 of Broadie, Du and Moallemi, with coverage
make study S="guided quantiles"     # VaR and ES against Uniform at its best split, with coverage
make study S="guided width"         # Against Table 1 of Zhu
make study S="guided hard"          # Models built to mislead it, against Adaptive
make study S="guided clock"         # Time to an RMSE of 2e-4; run it on an idle machine
"""

import timeit

import numpy as np
import pricers
from hard_models import HARD
from study import BUDGET, PROBLEMS, TABLE_1, header, main, questions, repeat, row

import nestpy
from nestpy.methods import Sequential, Uniform

COVERAGE = ("Coverage at 1e5", "1e6", "4e6", "With a tolerance")
TARGET_RMSE = 2e-4


def with_coverage(question, model, *asked):
    """The runs at the full budget, and the cells of `COVERAGE`."""
    runs = [repeat(question, model, *asked, budget=size) for size in (1e5, 1e6, BUDGET)]
    tolerance = 1.5 * np.median(runs[1].standard_error)
    stopped = repeat(question, model, *asked, tolerance=tolerance)
    assert stopped.standard_error.max() <= tolerance
    return runs[-1], [coverage_of(each) for each in (*runs, stopped)]


def coverage_of(runs):
    """With a star where over a fifth of the runs warn."""
    return f"{runs.coverage:.1%}" + "*" * bool(runs.warned.mean() > 0.2)


def floor(case):
    """(f sigma)^2 / budget, at the threshold."""
    example, step, rng = case.example, 1e-4, np.random.default_rng(0)
    density = (example.loss_probability(case.threshold - step) - case.truth) / step
    # The loss of both examples rises with the scenario's one number.
    scenario = np.quantile(example._outer(rng, 4_000_000), [1 - case.truth])
    return (density * example._sigma(scenario)[0]) ** 2 / BUDGET


def probability():
    header("Case", "MSE", "Times below the paper's best", "Times the floor", *COVERAGE)
    gains = []
    for case in TABLE_1:
        asked = case.example.model, case.threshold, case.truth
        runs, cells = with_coverage("loss_probability", *asked)
        gains.append(case.sequential / runs.mse)
        row(case, f"{runs.mse:.1e}", f"{gains[-1]:.1f}", f"{runs.mse / floor(case):.1f}", *cells)
    print(f"\nGeometric mean gain: {np.exp(np.mean(np.log(gains))):.1f}")


def best_uniform(question, model, level, truth):
    """The least MSE and its split, searched by doubling or halving from the pilot's choice."""
    found = {}

    def mse(inner):
        if inner not in found:
            options = {"budget": BUDGET, "method": Uniform(inner)}
            found[inner] = repeat(question, model, level, truth, **options).mse
        return found[inner]

    plan = nestpy.plan(model, question, level=level, budget=BUDGET, pilot=BUDGET, rng=0)
    inner = plan.method.inner
    while (best := min(inner, inner // 2, inner * 2, key=mse)) != inner:
        inner = best
    return found[inner], inner


def quantiles():
    header("Problem", "MSE", "Uniform's best (inner)", "Times below it", *COVERAGE)
    for name in ("Gaussian portfolio", "Put", "Five calls", "Quadratic"):
        example = PROBLEMS[name]
        for label in ("VaR", "ES"):
            question, *asked = questions(example)[label]
            runs, cells = with_coverage(question, example.model, *asked)
            rival, inner = best_uniform(question, example.model, *asked)
            errors = f"{runs.mse:.1e}", f"{rival:.1e} ({inner:,})", f"{rival / runs.mse:.0f}"
            row(f"{name}, {label}", *errors, *cells)


def width():
    example = PROBLEMS["Five calls"]
    truth = example.value_at_risk(0.99)
    runs = repeat("value_at_risk", example.model, 0.99, truth, 0.9, budget=5e5)
    header("Width of the 90% interval / VaR, at 5e5", "Coverage")
    row(f"{runs.width / truth:.4f}", f"{runs.coverage:.1%}")


def hard():
    header("Model", "MSE over Adaptive's", *COVERAGE, "VaR at 2e5", "ES at 2e5")
    for name, example in HARD.items():
        (question, *asked), *others = questions(example).values()
        runs, cells = with_coverage(question, example.model, *asked)
        rival = repeat(question, example.model, *asked, budget=BUDGET, method="adaptive")
        small = [repeat(other, example.model, *rest, budget=2e5) for other, *rest in others]
        row(name, f"{runs.mse / rival.mse:.2f}", *cells, *map(coverage_of, small))


def clock():
    """The rivals' budgets are extrapolated from the paper's best MSEs, by their rates."""
    case = TABLE_1[4]

    def seconds(call):
        return min(timeit.repeat(call, number=1, repeat=4))

    def ours(model, **options):
        return seconds(lambda: nestpy.loss_probability(model, 1.221, rng=1, workers=1, **options))

    header("Method", "Budget", "RMSE", "Seconds")
    budget, model = 5e6, case.example.model
    runs = repeat("loss_probability", model, 1.221, case.truth, budget=budget)
    row("`Guided`", f"{budget:.1e}", f"{runs.mse**0.5:.1e}", f"{ours(model, budget=budget):.2f}")

    growth = (case.sequential / TARGET_RMSE**2) ** (5 / 4)
    method, model = Sequential(round(case.scenarios * growth**0.8)), case.example.model_with_sigma
    options = {"budget": round(BUDGET * growth), "method": method}
    runs = repeat("loss_probability", model, 1.221, case.truth, seeds=range(20), **options)
    cells = f"{BUDGET * growth:.1e}", f"{runs.mse**0.5:.1e}", f"{ours(model, **options):.2f}"
    row("`Sequential`, known sigma", *cells)

    growth = (case.uniform / TARGET_RMSE**2) ** (3 / 2)
    inner, spots = round(case.inner * growth ** (1 / 3)), np.full(2000, 100.0)
    each = seconds(lambda: pricers.by_numpy(pricers.numpy_put, 1, spots, inner)) / (2000 * inner)
    row("NumPy, uniform", f"{BUDGET * growth:.1e}", "not run", f"{each * BUDGET * growth:.0f}")


if __name__ == "__main__":
    main(__doc__, probability, quantiles, width, hard, clock)
