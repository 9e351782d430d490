"""Each method at a budget, at ten times that budget, and there on two threads."""

import pytest
from books import five_calls
from harness import sure_interval
from scipy import stats

import nestpy
from nestpy import methods

PUT, CALLS = nestpy.examples.Put(), nestpy.examples.FiveCalls()
ON_PUT = nestpy.loss_probability, PUT.model, 1.221, PUT.loss_probability(1.221), 4_000_000
ON_SUM = nestpy.value_at_risk, nestpy.Sum(stats.lognorm(1), 10), 0.99, 39.415, 100_000
ON_GAMMAS = nestpy.value_at_risk, nestpy.Sum(stats.gamma(3), 10), 0.99, 44.190, 100_000


def on_calls(model):
    return nestpy.value_at_risk, model, 0.99, CALLS.value_at_risk(0.99), 500_000


WORKLOADS = {
    "`Uniform`": (methods.Uniform(), *ON_PUT),
    "`Jackknife`": (methods.Jackknife(), *ON_PUT),
    "`Dynamic`": (methods.Dynamic(), *ON_PUT),
    "`Threshold`": (methods.Threshold(), *ON_PUT),
    "`Sequential`": (methods.Sequential(), *ON_PUT),
    "`Adaptive`": (methods.Adaptive(), *ON_PUT),
    "`Guided`": (methods.Guided(), *ON_PUT),
    "`Regression`": (methods.Regression(), *ON_PUT),
    "`Regression`, five calls": (methods.Regression(), *on_calls(CALLS.model)),
    "`Screening`": (methods.Screening(), *on_calls(CALLS.model)),
    "`Guided`, portfolio": (methods.Guided(), *on_calls(five_calls(pricing="simulate"))),
    "`Crude`": (methods.Crude(), *ON_SUM),
    "`Conditional`": (methods.Conditional(), *ON_SUM),
    "`AsmussenKroese`": (methods.AsmussenKroese(), *ON_SUM),
    "`Twisted`": (methods.Twisted(), *ON_GAMMAS),
}
VARIANTS = {"small": (1, 1), "large": (10, 1), "threads": (10, 2)}


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("name", WORKLOADS)
def test_method(timed, name, variant):
    (method, question, model, argument, truth, budget), (times, workers) = (
        WORKLOADS[name],
        VARIANTS[variant],
    )
    options = {"budget": times * budget, "method": method, "workers": workers, "rng": 1}
    found = timed(name, variant, lambda: question(model, argument, **options), times * budget)
    low, high = sure_interval(found)
    assert low <= truth <= high
