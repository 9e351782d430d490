"""The held-out problems have the answers that they state."""

import numba
import numpy as np
import pytest
from harness import FALSE_ALARM
from held_out import HELD_OUT
from scipy import stats


@pytest.mark.parametrize("name", HELD_OUT)
def test_the_stated_answers_are_those_of_the_model(name):
    problem, count = HELD_OUT[name], 40_000
    inner, nodes = numba.njit(problem.inner), np.linspace(-6, 6, 301)
    weights = stats.norm.pdf(nodes) / stats.norm.pdf(nodes).sum()

    @numba.njit
    def integrated(scenarios):
        losses = np.zeros(count)
        for row in range(count):
            for k in range(len(nodes)):
                losses[row] += weights[k] * inner(scenarios[row], nodes[k : k + 1])
        return losses

    losses = integrated(problem.outer(np.random.default_rng(0), count).reshape(count, -1))
    chance, var = problem.loss_probability(problem.threshold), problem.value_at_risk(problem.level)
    assert stats.binomtest(np.sum(losses > problem.threshold), count, chance).pvalue > FALSE_ALARM
    below = stats.binom(count, problem.level)  # Either side of the VaR, which may be an atom.
    assert below.sf(np.sum(losses < var - 1e-9)) > FALSE_ALARM
    assert below.cdf(np.sum(losses < var + 1e-9)) > FALSE_ALARM
    shortfalls = var + np.maximum(losses - var, 0) / (1 - problem.level)
    error = shortfalls.mean() - problem.expected_shortfall(problem.level)
    assert abs(error) < 4 * stats.sem(shortfalls)
