"""Several measures from one call, against a normal loss whose answers are known."""

import re
from dataclasses import dataclass

import numpy as np
import pytest
from harness import NESTED, assert_known_answer, sure_interval
from scipy import stats

import nestpy
from nestpy._statistics.measures import Aim, Measure
from nestpy.measures import (
    ExpectedExcess,
    ExpectedShortfall,
    LossProbability,
    MeanLoss,
    ValueAtRisk,
)

pytestmark = pytest.mark.filterwarnings("ignore::nestpy.AccuracyWarning")

NORMAL = stats.norm()
TRUTH = {
    ExpectedExcess(1.0): NORMAL.pdf(1) - NORMAL.sf(1),
    ValueAtRisk(0.95): NORMAL.ppf(0.95),
    MeanLoss(): 0.0,
    ExpectedShortfall(0.9): NORMAL.pdf(NORMAL.ppf(0.9)) / 0.1,
    LossProbability(1.0, lower=True): NORMAL.cdf(1),
    ExpectedExcess(0.0): NORMAL.pdf(0),
}
MODEL = nestpy.examples.Gaussian(inner_sd=2.0).steered_model


def estimate(model, measures, **options):
    return nestpy.estimate(model, measures, **{"rng": 0, "workers": 1, "budget": 1e5} | options)


def assert_covered(estimates, truths):
    for found, truth in zip(estimates, truths, strict=True):
        low, high = sure_interval(found)
        assert low <= truth <= high, found


@pytest.mark.parametrize("method", ["uniform", "jackknife"])
def test_one_set_of_scenarios_answers_every_measure(method):
    runs = [estimate(MODEL, TRUTH, method=method, rng=seed) for seed in range(30)]
    for estimates, truth in zip(zip(*runs, strict=True), TRUTH.values(), strict=True):
        assert_known_answer(estimates, truth)
    assert len({(e.outer_samples, e.inner_samples) for e in runs[0]}) == 1
    assert 9e4 < runs[0][0].inner_samples <= 1e5


@pytest.mark.parametrize("name", NESTED)
def test_every_method_answers_what_it_can_and_names_those_that_can_answer_the_rest(name):
    method = NESTED[name].method
    able = [measure for measure in TRUTH if method._answers(measure.aim)]
    found = estimate(MODEL, able + able[:1], method=method, budget=3e5)
    assert_covered(found, [TRUTH[measure] for measure in able + able[:1]])
    assert found[0].inner_samples <= 3e5
    if len(able) < len(TRUTH):
        with pytest.raises(ValueError, match=r"These can: .*Uniform"):
            estimate(MODEL, TRUTH, method=method)


@pytest.mark.parametrize("method", [None, "crude", "conditional", "asmussenkroese", "twisted"])
def test_a_sum_answers_every_measure(method):
    found = estimate(nestpy.Sum(stats.norm(0, 0.5), 4), TRUTH, method=method, budget=2e4)
    assert_covered(found, TRUTH.values())
    assert found[0].inner_samples <= 2e4


def test_the_mean_of_a_sum_is_that_of_its_terms_and_may_not_exist():
    terms = [stats.lognorm(1), stats.t(3, 5), stats.pareto(1.5), stats.uniform(-3, 2)]
    (mean,) = estimate(nestpy.Sum(terms, copula=nestpy.copulas.Clayton(2.0)), [MeanLoss()])
    assert_covered([mean], [sum(term.mean() for term in terms)])
    assert mean.standard_error < 1e-5
    for term in (stats.cauchy(), stats.levy_l()):
        with pytest.raises(ValueError, match="mean"):
            estimate(nestpy.Sum(term, 2), [MeanLoss()])


def test_losses_answer_every_measure():
    losses = nestpy.simulate(MODEL, scenarios=4000, inner=100, rng=0, workers=1)
    assert_covered(losses.estimate(TRUTH, method="jackknife"), TRUTH.values())


@pytest.mark.parametrize("method", ["jackknife", "dynamic"])
def test_answers_keep_their_order_however_close_and_noisy(method):
    levels = np.linspace(0.9, 0.902, 5)
    asked = [kind(level) for kind in (ValueAtRisk, ExpectedShortfall) for level in levels]
    asked += [LossProbability(level, lower=True) for level in levels]
    for seed in range(3):
        values = [e.value for e in estimate(MODEL, asked, method=method, budget=4e4, rng=seed)]
        var, shortfall, below = np.reshape(values, (3, -1))
        assert np.diff([var, shortfall, below]).min() >= -1e-15
        assert (shortfall >= var).all()


def test_every_measure_reaches_the_tolerance():
    asked = [LossProbability(1.0), ExpectedShortfall(0.99)]
    for method in ("uniform", "dynamic"):
        found = estimate(MODEL, asked, method=method, tolerance=0.04, budget=None)
        assert max(e.standard_error for e in found) <= 0.04


def test_a_budget_too_small_to_share_is_refused_with_one_that_works():
    asked = [ValueAtRisk(0.9), ValueAtRisk(0.8)]
    with pytest.raises(ValueError, match="equal shares") as caught:
        estimate(MODEL, asked, method="screening", budget=100)
    workable = int(re.search(r"Use budget=(\d+)", str(caught.value))[1])
    assert len(estimate(MODEL, asked, method="screening", budget=workable)) == 2


@pytest.mark.parametrize("asked", [ValueAtRisk(0.9), [0.9], "var", [ValueAtRisk], {MeanLoss()}, []])
def test_anything_but_a_list_of_measures_is_refused(asked):
    with pytest.raises((TypeError, ValueError), match=r"such as \[ValueAtRisk"):
        estimate(MODEL, asked)


@dataclass(frozen=True)
class Median(Measure):
    name = "median"
    aim = Aim(0.5, None, sizes=False)

    def read(self, distribution):
        return distribution.quantile(0.5)


@pytest.mark.parametrize("method", ["uniform", "dynamic", "screening"])
def test_a_new_measure_is_one_class(method):
    assert_covered(estimate(MODEL, [Median()], method=method), [0.0])


def test_whole_weights_are_repeated_losses():
    rng = np.random.default_rng(0)
    for _ in range(200):
        losses, copies = rng.integers(-5, 6, 12).astype(float), rng.integers(0, 4, 12)
        copies[rng.integers(12)] += 40 - copies.sum()  # So that levels fall exactly on the steps.
        level = rng.integers(1, 40) / 40
        for measure in (*TRUTH, ValueAtRisk(level), ExpectedShortfall(level)):
            expected = measure.of(np.repeat(losses, copies))
            assert measure.of(losses, copies / 40) == pytest.approx(expected, abs=1e-12)
