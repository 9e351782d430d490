"""Threshold, Sequential and Adaptive against the paper's loops, taken one sample at a time."""

import heapq
import math

import numpy as np
import pytest
from harness import ask
from hypothesis import given, settings
from hypothesis import strategies as st

import nestpy
from nestcore.margins.queue import sift_down
from nestcore.margins.walking import COUNT
from nestpy._nested.sequential import summary
from nestpy._nested.sequential import walks as walks_module
from nestpy.examples import Gaussian, Put, Quadratic
from nestpy.methods import Adaptive, Sequential, Threshold

PROBLEMS = [(Gaussian(), 1.282), (Put(), 1.221), (Quadratic(), 0.05)]


def walked(model, threshold, method, budget, seed=0):
    """The estimate, and the walks behind it."""
    seen, original = [], summary.estimate
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(summary, "estimate", lambda w, *rest: seen.append(w) or original(w, *rest))
        estimate = ask("loss_probability", model, threshold, method=method, budget=budget, rng=seed)
    return estimate, seen[0]


class Scenario:
    """One scenario's samples so far. Only the random numbers come from the library."""

    def __init__(self, walks, batch, row, sigma):
        self.sampler, self.batch, self.row, self.sigma = walks.run.sampler, batch, row, sigma
        self.threshold, self.noise = walks.rule.threshold, walks.rule.noise
        self.count, self.total, self.mean, self.deviations, self.ahead = 0, 0.0, 0.0, 0.0, []

    def sample(self):
        if not self.ahead:
            request = np.array([[self.row], [self.count], [64]])
            self.ahead = self.sampler.draw(self.batch, *request).tolist()
        loss = self.ahead.pop(0)
        self.count += 1
        self.total += loss - self.threshold
        step = loss - self.mean
        self.mean += step / self.count
        self.deviations += step * (loss - self.mean)

    @property
    def margin(self):
        if self.sigma is not None:
            return abs(self.total) / self.sigma
        m, (weight, mean_sigma, pooled, kurtosis) = self.count, self.noise
        shrunk = (m * math.sqrt(self.deviations / (m - 1)) + weight * mean_sigma) / (m + weight)
        # Equation (24), with the two guards that docs/formulas.md states.
        jump = kurtosis if self.deviations else max(kurtosis, 1)
        margin = abs(self.total) / max(shrunk, math.sqrt(pooled * min(jump, m) / m))
        return margin if self.deviations else max(margin, m / (8 + kurtosis))


def scenarios_of(walks, initial):
    sampler = walks.run.sampler
    batch = sampler.scenarios(walks.rule.stream, 0, len(walks))
    sigmas = sampler.sigma(batch.values).tolist() if sampler.has_sigma else [None] * len(batch)
    scenarios = [Scenario(walks, batch, row, sigma) for row, sigma in enumerate(sigmas)]
    for scenario in scenarios:
        for _ in range(initial):
            scenario.sample()
    return scenarios


def algorithm_2(walks, initial, samples, earlier=()):
    """``earlier`` are pairs: so many of the first scenarios have already reached this margin."""
    scenarios = scenarios_of(walks, initial)
    for size, level in earlier:
        for scenario in scenarios[:size]:
            while scenario.margin < level:
                scenario.sample()
    queue = sorted((scenario.margin, row) for row, scenario in enumerate(scenarios))
    for _ in range(samples - sum(scenario.count for scenario in scenarios)):
        row = queue[0][1]
        scenarios[row].sample()
        heapq.heapreplace(queue, (scenarios[row].margin, row))
    return scenarios


def assert_same(estimate, walks, scenarios):
    assert walks.state[COUNT].tolist() == [scenario.count for scenario in scenarios]
    assert estimate.value == np.mean([scenario.total > 0 for scenario in scenarios])


@pytest.mark.parametrize("form", ["model_with_sigma", "model"])
@pytest.mark.parametrize(("example", "threshold"), PROBLEMS)
def test_sequential_gives_each_scenario_the_count_of_the_literal_loop(example, threshold, form):
    budget = 150_001
    estimate, walks = walked(getattr(example, form), threshold, Sequential(1500), budget)
    assert estimate.inner_samples == walks.samples == budget
    assert_same(estimate, walks, algorithm_2(walks, 2, budget))


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(2, 300), st.integers(1, 5), st.integers(0, 12_000), st.integers(0, 99))
def test_sequential_is_exact_at_any_size(scenarios, initial, extra, seed):
    budget, method = scenarios * initial + extra, Sequential(scenarios, initial)
    estimate, walks = walked(Gaussian().model_with_sigma, 1.0, method, budget, seed)
    assert_same(estimate, walks, algorithm_2(walks, initial, budget))


def test_sequential_is_exact_when_margins_tie_and_the_queue_is_refilled(monkeypatch):
    monkeypatch.setattr(walks_module, "QUEUE_SAMPLES", 512)
    coin = nestpy.Model(
        np.linspace(-0.3, 0.3, 400),
        lambda scenario, z: 1.0 if z[0] < scenario[0] else -1.0,
        sigma=lambda scenarios: 1.0,
    )
    for budget in (801, 5_000, 40_000):
        estimate, walks = walked(coin, 0.0, Sequential(), budget)
        assert_same(estimate, walks, algorithm_2(walks, 2, budget))


@pytest.mark.parametrize("method", [Adaptive(), Adaptive(100, 3, 5_000), Sequential()])
def test_epochs_end_where_sequential_would_but_for_samples_already_spent(method, monkeypatch):
    passes, accept = [], walks_module.Walks.accept
    monkeypatch.setattr(
        walks_module.Walks,
        "accept",
        lambda walks, *step: passes.append((len(walks), step[-1])) or accept(walks, *step),
    )
    estimate, walks = walked(Put().model_with_sigma, 1.221, method, 120_000)
    assert estimate.outer_samples > 500
    # An epoch with fewer scenarios may have passed the last margin, and cannot take that back.
    earlier = [(size, level) for size, level in passes if size < len(walks)]
    assert_same(estimate, walks, algorithm_2(walks, method.initial, 120_000, earlier))
    plain = [scenario.count for scenario in algorithm_2(walks, method.initial, 120_000)]
    assert np.maximum(walks.state[COUNT] - plain, 0).sum() < 120_000 / 16  # One epoch.


@pytest.mark.parametrize(("form", "initial"), [("model_with_sigma", 1), ("model", 2)])
@pytest.mark.parametrize("method", [Threshold(12.5, 1000), Threshold(12.5)])
def test_threshold_stops_each_scenario_where_the_literal_loop_does(form, initial, method):
    estimate, walks = walked(getattr(Put(), form), 0.859, method, 150_000)
    scenarios = scenarios_of(walks, initial)
    for scenario in scenarios:
        while scenario.margin < 12.5:
            scenario.sample()
    assert_same(estimate, walks, scenarios)
    assert method.scenarios or estimate.inner_samples > 0.9 * 150_000


@settings(max_examples=50, deadline=None, derandomize=True)
@given(st.lists(st.integers(0, 9), min_size=1, max_size=40))
def test_the_queue_serves_the_smallest_margin_and_of_equals_the_first(values):
    margins, rows = np.array(values, float), np.arange(len(values))
    for place in reversed(range(len(values))):
        sift_down(margins, rows, place)
    served = []
    for _ in values:
        served.append(rows[0])
        margins[0] = math.inf
        sift_down(margins, rows, 0)
    assert served == np.argsort(values, kind="stable").tolist()
