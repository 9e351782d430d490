"""The parts of `Guided`, one at a time."""

import numpy as np
import pytest
from scipy import stats

from nestcore.guided.pool import BINS
from nestpy._nested.guided.calibration import Observations, calibrate
from nestpy._nested.guided.policy import Levels, Policy
from nestpy._nested.guided.pool import Bins, Census
from nestpy._nested.guided.rehearsal import Rehearsal
from nestpy._nested.guided.surrogate import fit_surrogate
from nestpy._nested.guided.targets import locate
from nestpy._nested.guided.thinning import thin
from nestpy._nested.guided.tilt import Tilt, refitted
from nestpy._sampling.inner_design import InnerDesign
from nestpy.measures import ValueAtRisk


def test_thinning_keeps_each_row_with_the_chance_that_it_reports():
    rng, worth, times = np.random.default_rng(0), np.r_[100, np.arange(1.0, 20)], np.zeros(20)
    for _ in range(2000):
        rows, chances = thin(worth, 6, rng)
        assert len(rows) <= 6
        times[rows] += 1 / chances
    chance = np.minimum(worth * 5 / 190, 1)
    assert np.all(np.abs(times / 2000 - 1) <= 4.5 * np.sqrt((1 / chance - 1) / 2000) + 1e-6)


def test_a_blur_that_the_top_will_inherit_is_foreseen():
    # Else its wide kernel first shows at the top, under the weight of a tiny chance.
    levels = Levels(np.array([16, 8]), np.array([2, 13]), np.array([0.0, 7000.0, 8000.0]))
    prior = np.array([[0.0], [1e-5], [0.02], [0.16]])
    policy, blur = Policy(levels, prior, ((0.11, 0.0, False),), np.ones(1), 0.0, 3.0), 7e-4
    usual, wide = (
        policy.assess(1, np.zeros(1, int), np.zeros(1), np.array([b])) for b in (0.16 / 7000, blur)
    )
    assert usual.forecast[2] == pytest.approx(0.16 / 8000)
    assert (7 / 8) ** 2 * blur < wide.forecast[2] < blur
    assert wide.worth > 100 * usual.worth


@pytest.mark.parametrize(
    ("loss", "with_features"),
    [
        (lambda x: np.exp(0.3 * x[:, :3].sum(axis=1)), False),
        (lambda x: np.abs(x[:, 0]) + x[:, 1] ** 2, True),
        (lambda x: x[:, 0] * x[:, 1] + x[:, 2], True),
    ],
    ids=["index", "sum", "pairs"],
)
def test_the_surrogate_is_the_simplest_that_fits(loss, with_features):
    rng = np.random.default_rng(0)
    x, fresh = rng.standard_normal((2, 3000, 6))
    noisy, ones = loss(x) + 0.1 * rng.standard_normal(3000), np.ones(3000)
    surrogate = fit_surrogate(x, noisy, 0.01 * ones, ones, 1e6).surrogate
    assert surrogate.with_features == with_features
    assert np.var(surrogate(fresh) - loss(fresh)) < 0.01 * np.var(loss(fresh))


def test_calibration_tells_offset_misfit_and_noise_apart_and_finds_the_quantile():
    rng, bins, size = np.random.default_rng(0), Bins(None, 2.0, 0.1), 50_000
    scores = rng.standard_normal(size)
    mean = scores + 0.5 + rng.normal(0, np.hypot(0.3, 0.5), size)
    blur, sixteen = 0.25 * rng.chisquare(15, size) / 15, np.full(size, 16)
    counts = np.bincount(at := bins.of(scores), minlength=BINS)
    known = calibrate(
        bins.values, counts / size, at, Observations(mean, blur, sixteen, sixteen - 1)
    )
    means = [known.shares @ part for part in (known.loss - bins.values, known.misfit, known.noise)]
    np.testing.assert_allclose(means, [0.5, 0.09, 4], rtol=0.1)
    target = locate(ValueAtRisk(0.95).aim, known, Census(size, np.array([counts] * 2) / 2, counts))
    assert target.threshold == pytest.approx(stats.norm.ppf(0.95, 0.5, 1.09**0.5), abs=0.04)


@pytest.mark.parametrize(
    ("score", "law"),
    [
        (lambda z: z.sum(axis=1) / 10**0.5, stats.norm()),
        (lambda z: z[:, 3] ** 2, stats.chi2(1)),
        (lambda z: np.sum(z**2, axis=1), stats.chi2(10)),
    ],
    ids=["one tail", "two tails", "no linear term"],
)
def test_a_tilt_finds_the_tail_with_bounded_weights_and_no_bias(score, law):
    tilt, threshold = Tilt.none(10), law.isf(0.002)
    for key in range(2):
        tilt = refitted(tilt, key, 4096, score, lambda s, _: 4 * np.minimum(s - threshold, 0))
    z, weights = tilt.draw(9, 0, 200 * 256, 64)
    rounds = (weights * (score(z) > threshold)).reshape(200, -1).mean(axis=1)
    assert rounds.mean() == pytest.approx(0.002, abs=4 * stats.sem(rounds))
    assert 256 * rounds.var() < 0.002 / 10
    assert weights.max() <= 4


def test_a_rehearsal_prices_a_budget_and_its_variance():
    rng = np.random.default_rng(0)
    worth, costs, gains = -np.sort(-rng.random(50)), rng.random(50), rng.random((2, 1, 50))
    rehearsal, budgets = Rehearsal(worth, costs, gains, np.arange(50) % 2), np.array([0.1, 9, 20])
    prices = rehearsal.prices(budgets)
    chances = np.minimum(worth / prices[:, None], 1)
    np.testing.assert_allclose(chances @ costs, budgets)
    np.testing.assert_allclose(rehearsal.variances(prices), gains @ (1 / chances - 1).T)


@pytest.mark.parametrize("design", [InnerDesign(), InnerDesign((4, 8, 30), 1, np.ones((1, 1)))])
def test_levels_rise_to_about_the_top_and_each_shows_its_noise(design):
    levels = Levels.between(design, 8, 5000)
    assert levels.costs[0] == 8
    assert 4000 < levels.costs[-1] <= 5000
    assert np.all(np.diff(levels.costs) > 0)
    assert levels.repeats.min() >= 2
    assert levels.counts[-1] >= levels.costs.sum()
