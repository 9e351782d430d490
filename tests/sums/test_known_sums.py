"""Every method for sums against exact answers."""

import numpy as np
import pytest
from harness import SUMS, SUMS_CASES, ask, assert_known_answer, assert_known_answers, seeds
from scipy import stats

import nestpy
from nestpy.copulas import Gaussian
from nestpy.methods import Conditional

RUNS, BUDGET = 30, 4_000
SCALES = np.array([1.0, 3.0, 0.5])
MATRIX = np.array([[1, 0.6, -0.3], [0.6, 1, 0.2], [-0.3, 0.2, 1]])
NORMALS = [stats.norm(1, scale) for scale in SCALES]

# Each sum, and its exact law.
INDEPENDENT = {
    "gamma": (nestpy.Sum(stats.gamma(3), 10), stats.gamma(30)),
    "different normals": (nestpy.Sum(NORMALS), stats.norm(3, np.linalg.norm(SCALES))),
    "different families": (
        nestpy.Sum([stats.Normal(), stats.expon(scale=2)]),
        stats.exponnorm(2),
    ),
    "from scipy": (nestpy.Sum(stats.invgauss(0.5), 3), stats.invgauss(0.5 / 3, scale=9)),
}
DEPENDENT = {
    "matrix": (
        nestpy.Sum(NORMALS, copula=Gaussian(MATRIX)),
        stats.norm(3, np.sqrt(SCALES @ MATRIX @ SCALES)),
    ),
    "nearly comonotone": (
        nestpy.Sum(stats.norm(), 4, copula=Gaussian(1 - 1e-9)),
        stats.norm(0, 4),
    ),
}


def argument_and_truth(question, law, level):
    var = law.ppf(level)
    if question == "expected_shortfall":
        return level, law.expect(lb=var) / (1 - level)
    return (var, 1 - level) if question == "loss_probability" else (level, var)


def repeat(case, question, total, argument, method, runs=RUNS, **options):
    return [
        ask(question, total, argument, budget=BUDGET, method=method, rng=seed, **options)
        for seed in seeds(case, runs)
    ]


def test_the_table_lists_every_method_for_sums():
    kinds = [getattr(nestpy.methods, name) for name in nestpy.methods.__all__]
    listed = {type(entry.method) for entry in SUMS.values()}
    assert listed == {kind for kind in kinds if kind._kind == "sum"}


@pytest.mark.parametrize(("name", "question"), SUMS_CASES)
def test_every_sum_that_the_method_allows(name, question):
    allowed = INDEPENDENT | (DEPENDENT if name.startswith(("crude", "conditional")) else {})
    cases = {}
    for case, (total, law) in allowed.items():
        argument, truth = argument_and_truth(question, law, 0.95)
        cases[case] = repeat(case, question, total, argument, SUMS[name].method), truth
    assert_known_answers(cases)
    assert {e.inner_samples for estimates, _ in cases.values() for e in estimates} == {BUDGET}


@pytest.mark.parametrize("name", SUMS)
def test_the_lower_tail(name):
    total, law = INDEPENDENT["gamma"]
    method, low = SUMS[name].method, law.ppf(0.03)
    chances = repeat("chance", "loss_probability", total, low, method, 51, tail="lower")
    quantiles = repeat("quantile", "value_at_risk", total, 0.03, method, 51)
    assert_known_answers({"chance": (chances, 0.03), "quantile": (quantiles, low)})


def test_negative_control_ignoring_the_copula_fails():
    _, law = DEPENDENT["matrix"]
    estimates = repeat("matrix", "value_at_risk", nestpy.Sum(NORMALS), 0.95, Conditional())
    with pytest.raises(AssertionError, match="cover"):
        assert_known_answer(estimates, law.ppf(0.95))
