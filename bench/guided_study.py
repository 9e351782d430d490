"""The accuracy and speed of `Guided`.

make study S="guided shapes"    # Credit, rare, capped and heavy-tailed losses, at three budgets
make study S="guided smooth"    # Coverage, warnings and work, beside the release
make study S="guided small"     # Small budgets, against Regression
make study S="guided several"   # Four measures from one run, against a run for each
make study S="guided table"     # Against Table 1 of Broadie, Du and Moallemi
make study S="guided books"     # Books with no inner noise, against delta-gamma importance sampling
make study S="guided hard"      # Models built to mislead a surrogate
"""

import dataclasses
import os
import pickle
import subprocess
import sys
import tempfile
import warnings
import zlib

import numpy as np
import study
from hard_models import HARD
from hard_shapes import ASIAN, OPTION_BOOKS, SHAPES, TWENTY_FACTORS, option_book
from study import BUDGET, PROBLEMS, TABLE_1, geometric_mean, header, main, repeat, row

import nestpy

RELEASE = "94ba8a1"
EVERY_QUESTION = "loss_probability", "value_at_risk", "expected_shortfall"
SMOOTH = {name: PROBLEMS[name] for name in ("Gaussian", "Put", "Five calls", "Quadratic")}
TIMED = SMOOTH | {"Twenty factors": TWENTY_FACTORS, "Asian": ASIAN}
OTHERS = {
    "Gaussian portfolio": PROBLEMS["Gaussian portfolio"],
    "Student": dataclasses.replace(SHAPES["student"], level=0.99),
}
FORMS = {"drawn": "model", "steered": "steered_model"}


def asked(problem, question):
    if hasattr(problem, "asked"):
        return problem.asked(question)
    argument = problem.value_at_risk(0.99) if question == "loss_probability" else 0.99
    return argument, getattr(problem, question)(argument)


def seeds_for(*case, share=1.0):
    """Seeds of a case's own, so that cases can be pooled."""
    first = study.SEEDS[0] + zlib.crc32(repr(case).encode()) * len(study.SEEDS)
    return range(first, first + int(share * len(study.SEEDS)))


def each_question(name, problem, form, share=1.0, **options):
    """The runs for a probability, the VaR and the ES."""
    model = getattr(problem, form)
    return [
        repeat(
            question,
            model,
            *asked(problem, question),
            seeds=seeds_for(name, form, question, options.get("budget"), share=share),
            **options,
        )
        for question in EVERY_QUESTION
    ]


def cell(runs, figure, form=".0%"):
    return " / ".join(format(figure(each), form) for each in runs)


def shapes():
    """Larger budgets, and steered scenarios, get half of the runs."""
    budgets = 2e5, 1e6, BUDGET
    silent = (f"Silent misses at {budget:.0e}" for budget in budgets)
    header("P / VaR / ES", *silent, "Coverage at 4e6", "Median width over RMSE")
    for label, form in FORMS.items():
        for name, problem in SHAPES.items():
            runs = [
                each_question(
                    name, problem, form, 0.5 if (label, b) != ("drawn", 2e5) else 1, budget=b
                )
                for b in budgets
            ]
            width = cell(runs[-1], lambda r: np.median(r.high - r.low) / r.mse**0.5, ".1f")
            misses = [cell(each, lambda r: r.silent_misses) for each in runs]
            row(f"{name}, {label}", *misses, cell(runs[-1], lambda r: r.coverage), width)


def by_the_release(folder, name, budget):
    """`each_question`, in a process that imports the release."""
    script = (
        f"import pickle, sys, guided_study as g, study; study.SEEDS = {study.SEEDS!r};"
        f"problem = (g.TIMED | g.OTHERS)[{name!r}];"
        f"runs = g.each_question({name!r}, problem, 'model', budget={budget});"
        "pickle.dump(runs, sys.stdout.buffer)"
    )
    path = os.pathsep.join([f"{folder}/src", *filter(None, sys.path[:2]), "tests"])
    environment = os.environ | {"PYTHONPATH": path}
    return pickle.loads(subprocess.check_output([sys.executable, "-c", script], env=environment))


def smooth(budget=1e6):
    """Work is MSE times CPU time on one thread. Each ratio is the release's over today's."""
    header("P / VaR / ES", "MSE ratio", "Work ratio", "Coverage", "Warned", "Seconds", "Release's")
    gains = {label: [] for label in FORMS}
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", RELEASE, "src"])
        subprocess.run(["tar", "-xC", folder], input=archive, check=True)
        for name, problem in (TIMED | OTHERS).items():
            old = by_the_release(folder, name, budget)
            for label, form in FORMS.items():
                new = each_question(name, problem, form, budget=budget)
                pairs = list(zip(old, new, strict=True))
                gains[label] += [was.work / now.work for was, now in pairs if name in TIMED]
                row(
                    f"{name}, {label}",
                    cell(pairs, lambda pair: pair[0].mse / pair[1].mse, ",.1f"),
                    cell(pairs, lambda pair: pair[0].work / pair[1].work, ",.1f"),
                    cell(new, lambda r: r.coverage),
                    cell(new, lambda r: r.warned.mean()),
                    *(f"{np.median([r.seconds for r in runs]):.2f}" for runs in (new, old)),
                )
    for label, found in gains.items():
        print(
            f"\nWork, {label}: geometric mean {geometric_mean(found):,.1f}, least {min(found):.1f}"
        )


def small():
    header("P / VaR / ES", "MSE over Regression's at 1e4", "Coverage at 1e4", "MSE ratio at 1e5")
    for label, form in {"compiled": "model", "NumPy": "numpy_model"}.items():
        ratios = {1e4: [], 1e5: []}
        for name, problem in SMOOTH.items():
            cells = []
            for budget, found in ratios.items():
                ours = each_question(name, problem, form, budget=budget)
                rival = each_question(name, problem, form, budget=budget, method="regression")
                found += [a.mse / b.mse for a, b in zip(ours, rival, strict=True)]
                cells += [cell(found[-3:], float, ".2g"), cell(ours, lambda r: r.coverage)]
            row(f"{name}, {label}", *cells[:3])
        means = [f"{geometric_mean(found):.2g}" for found in ratios.values()]
        row(f"Geometric mean, {label}", means[0], "", means[1])


def several(budget=1e6):
    from nestpy.measures import ExpectedShortfall, ValueAtRisk

    measures = [ValueAtRisk(0.95), ValueAtRisk(0.975), ValueAtRisk(0.99), ExpectedShortfall(0.975)]
    header("MSE over that of its own run", *measures)
    for name, form in [
        *((n, "model") for n in SMOOTH),
        ("Put", "steered_model"),
        ("Put", "numpy_model"),
    ]:
        problem = SMOOTH[name]
        model = getattr(problem, form)
        truths = np.array([getattr(problem, measure.name)(measure.level) for measure in measures])

        def one_run(seed, model=model):
            options = {"budget": budget, "rng": seed, "workers": 1}
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", nestpy.AccuracyWarning)
                together = nestpy.estimate(model, measures, **options)
                alone = [nestpy.estimate(model, [measure], **options)[0] for measure in measures]
            return [float(estimate) for estimate in (*together, *alone)]

        errors = study.over_seeds(one_run).reshape(2, len(measures), -1) - truths[:, None]
        together, alone = np.mean(errors**2, axis=2)
        row(f"{name}, {form}", *(f"{ratio:.1f}" for ratio in together / alone))


def table():
    header("Case", "MSE", "Times below the paper's best", "Steered MSE", "Times below", "Coverage")
    for case in TABLE_1:
        runs = [
            repeat(
                "loss_probability",
                getattr(case.example, form),
                case.threshold,
                case.truth,
                seeds=seeds_for(str(case), form),
                budget=BUDGET,
            )
            for form in FORMS.values()
        ]
        cells = [(f"{r.mse:.1e}", f"{case.sequential / r.mse:,.0f}") for r in runs]
        row(case, *cells[0], *cells[1], cell(runs, lambda r: r.coverage))


def books(budget=20_000):
    header("Puts, maturity", "Mean", "Published", "Variance ratio", "Delta-gamma's")
    for puts, maturity, threshold, probability, ratio in OPTION_BOOKS:
        model = option_book(puts, maturity)
        values = repeat("loss_probability", model, threshold, 0.0, budget=budget).error
        ours = probability * (1 - probability) / budget / values.var(ddof=1)
        row(
            f"{puts}, {maturity}",
            f"{values.mean():.3%}",
            f"{probability:.3%}",
            f"{ours:.0f}",
            ratio,
        )


def hard():
    header("P / VaR / ES", "Coverage at 2e5", "Silent misses")
    for name, problem in HARD.items():
        runs = each_question(name, problem, "model", budget=2e5)
        row(name, cell(runs, lambda r: r.coverage), cell(runs, lambda r: r.silent_misses))


if __name__ == "__main__":
    main(__doc__, shapes, smooth, small, several, table, books, hard)
