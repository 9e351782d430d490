"""Every nested method against exact answers, on every kind of model."""

import numpy as np
import pytest
from harness import NESTED, NESTED_CASES, ask, assert_known_answer, assert_known_answers, seeds
from scipy import stats

import nestpy
from nestpy.examples import Gaussian, Put
from nestpy.methods import Uniform

LEVEL, RUNS, BUDGET = 0.95, 35, 200_000
GIVEN = stats.norm.ppf((np.arange(400) + 0.5) / 400)


def argument_for(question, example):
    return example.value_at_risk(LEVEL) if question == "loss_probability" else LEVEL


def repeat(case, question, model, argument, method):
    # A regression spends far longer on each sample.
    budget = BUDGET // 5 if isinstance(method, nestpy.methods.Regression) else BUDGET
    return [
        ask(question, model, argument, budget=budget, method=method, rng=seed)
        for seed in seeds(case, RUNS)
    ]


def test_the_table_lists_every_nested_method():
    kinds = [getattr(nestpy.methods, name) for name in nestpy.methods.__all__]
    listed = {type(entry.method) for entry in NESTED.values()}
    assert listed == {kind for kind in kinds if kind._kind == "nested"}


def problems(question):
    """Each one's model, the question's argument, and its answer."""
    found = {}
    for case, example, form in [("put", Put(), "model"), ("numpy", Gaussian(), "numpy_model")]:
        argument = argument_for(question, example)
        found[case] = getattr(example, form), argument, getattr(example, question)(argument)
    argument, truth = {
        "loss_probability": (1.5, np.mean(GIVEN > 1.5)),
        "value_at_risk": (LEVEL, GIVEN[379]),
        "expected_shortfall": (LEVEL, GIVEN[380:].mean()),
    }[question]
    # Not compiled, as quasi-random normals would leave no error to judge.
    given = nestpy.Model.from_numpy(GIVEN, lambda s, rng: s + 3 * rng.standard_normal(len(s)))
    return found | {"given": (given, argument, truth)}


@pytest.mark.parametrize(("name", "question"), NESTED_CASES)
def test_random_and_given_scenarios(name, question):
    cases = {
        case: (repeat(case, question, model, argument, NESTED[name].method), truth)
        for case, (model, argument, truth) in problems(question).items()
    }
    assert_known_answers(cases)
    assert max(e.inner_samples for estimates, _ in cases.values() for e in estimates) <= BUDGET
    assert {e.outer_samples for e in cases["given"][0]} == {len(GIVEN)}


def test_negative_control_a_method_that_ignores_inner_noise_fails():
    example = Gaussian()
    estimates = repeat("gaussian", "value_at_risk", example.model, LEVEL, Uniform(inner=1))
    with pytest.raises(AssertionError, match="cover"):
        assert_known_answer(estimates, example.value_at_risk(LEVEL))


@pytest.mark.parametrize(("name", "question"), NESTED_CASES)
@pytest.mark.parametrize("form", ["model", "numpy_model"])
def test_one_seed_gives_the_same_bits_for_any_workers(name, question, form):
    example = Put()
    arguments = question, getattr(example, form), argument_for(question, example)
    options = {"budget": 1_000_000, "method": NESTED[name].method}
    first = ask(*arguments, rng=None, workers=1, **options)
    assert ask(*arguments, rng=first.seed, workers=3, **options) == first
    assert ask(*arguments, rng=first.seed + 1, **options) != first


@pytest.mark.parametrize(("name", "question"), NESTED_CASES)
@pytest.mark.parametrize("budget", [5_003, 123_457])
def test_a_numpy_pricer_is_called_on_batches_within_the_budget(name, question, budget):
    sizes = []

    def inner(scenarios, rng):
        sizes.append(len(scenarios))
        return scenarios + rng.standard_normal(len(scenarios))

    model = nestpy.Model.from_numpy(lambda rng, n: rng.standard_normal(n), inner)
    estimate = ask(question, model, 0.9, budget=budget, method=NESTED[name].method, rng=0)
    assert sum(sizes) == estimate.inner_samples <= budget
    assert np.mean(sizes) > 8
