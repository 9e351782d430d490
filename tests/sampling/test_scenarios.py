"""Scenarios from normals, and given ones with weights."""

import numpy as np
import pandas as pd
import pytest
from harness import NESTED, ask, assert_known_answer
from scipy import stats

import nestpy
from nestpy import Scenarios, instruments
from nestpy._sampling.scenarios import ScenarioStream
from nestpy.measures import (
    ExpectedExcess,
    ExpectedShortfall,
    LossProbability,
    MeanLoss,
    ValueAtRisk,
)

pytestmark = pytest.mark.filterwarnings("ignore::nestpy.AccuracyWarning")

MEASURES = ValueAtRisk(0.9), ExpectedShortfall(0.9), LossProbability(1.0), ExpectedExcess(0.5)
MEASURES += (MeanLoss(),)
LOSSES = np.linspace(-3, 3, 150)
COPIES = 1 + (40 * stats.norm.pdf(LOSSES)).astype(int)


def noisy(scenarios, rng):
    return rng.normal(scenarios, 2.0)


WEIGHTED = nestpy.Model.from_numpy(Scenarios.given(LOSSES, weights=COPIES), noisy)


@pytest.mark.parametrize(
    "outer",
    [
        lambda z: z - z.mean(axis=0),
        lambda z: 1e6 + z / z.std(),
        lambda z: np.sort(z[:, 0]),
        lambda z: z.cumsum(axis=0),
        lambda z: z[:, 0] + np.random.default_rng().random(len(z)),
        lambda z: z[:, 0] + np.random.default_rng(0).random(len(z)),
        lambda z: np.minimum(z[:, 0], np.quantile(z[:, 0], 0.99)),
        lambda z: z[:, 0] * (-1) ** np.arange(len(z)),
    ],
)
def test_a_transform_that_mixes_rows_is_refused(outer):
    with pytest.raises(ValueError, match="own row"):
        Scenarios.from_normals(outer, normals=2)


@pytest.mark.parametrize("outer", [lambda z: z.T, lambda z: z[0], lambda z: z[:, 2]])
def test_a_transform_of_the_wrong_shape_is_refused(outer):
    with pytest.raises(ValueError, match="shape"):
        Scenarios.from_normals(outer, normals=2)


def test_a_transform_may_round_and_overwrite_its_normals():
    matrix = np.random.default_rng(0).standard_normal((50, 3)).astype(np.float32)

    def outer(z):
        z *= 2
        return z.astype(np.float32) @ matrix

    source = nestpy.Model.from_numpy(Scenarios.from_normals(outer, 50), noisy)._sampler().source
    z = np.ones((4, 50))
    assert source.from_normals(z) == pytest.approx(2 * z @ matrix, rel=1e-4)
    assert (z == 1).all()
    with pytest.raises(ValueError, match="not finite for the normals"):
        source.from_normals(np.nan * z)


@pytest.mark.parametrize("method", ["uniform", "jackknife"])
def test_weighted_scenarios_have_the_answers_of_repeated_ones(method):
    options = {"method": method, "budget": 3e4, "workers": 1}
    runs = [nestpy.estimate(WEIGHTED, MEASURES, rng=seed, **options) for seed in range(12)]
    for measure, estimates in zip(MEASURES, zip(*runs, strict=True), strict=True):
        assert_known_answer(estimates, measure.of(np.repeat(LOSSES, COPIES)))


def test_simulated_losses_keep_their_weights():
    losses = nestpy.simulate(WEIGHTED, inner=2000, rng=0)
    assert losses.weights == pytest.approx(COPIES / COPIES.sum())
    low, high = losses.value_at_risk(0.9).confidence_interval(0.9999)
    assert low < np.quantile(np.repeat(LOSSES, COPIES), 0.9, method="inverted_cdf") < high < 2


@pytest.mark.parametrize("name", NESTED)
def test_a_method_uses_weights_or_refuses_them_by_name(name):
    method, question = NESTED[name].method, NESTED[name].questions[0]
    if method._takes_weights:
        found = ask("loss_probability", WEIGHTED, 1.0, method=method, budget=1e5, rng=0)
        low, high = found.confidence_interval(0.9999)
        assert low <= np.average(LOSSES > 1, weights=COPIES) <= high < np.mean(LOSSES > 1)
    else:
        with pytest.raises(ValueError, match=f"{type(method).__name__} cannot use the weights"):
            ask(question, WEIGHTED, 0.9, method=method)


@pytest.mark.parametrize(
    "weights",
    [
        [1, 2],
        [1, -1, 2],
        [0, 0, 0],
        [1, np.nan, 1],
        [[1, 1, 1]],
        1,
        pd.Series([1, 2, 3], [2, 1, 0]),
    ],
)
def test_bad_weights_are_refused(weights):
    with pytest.raises(ValueError, match="weights"):
        Scenarios.given(pd.Series([1.0, 2.0, 3.0]), weights)


def test_a_book_has_one_distribution_whether_steered_or_not():
    assets = {"A": nestpy.GBM(100, 0.3), "B": nestpy.Heston(100, 0.09, 2.0, 0.09, 0.8, -0.7)}
    held = [
        instruments.Barrier("A", "put", 100, 0.5, barrier=92, barrier_type="down-and-out"),
        instruments.European("B", "call", 100, 0.5),
    ]
    market = nestpy.Market(0.03, assets, correlation=0.5)
    book = nestpy.Portfolio([nestpy.Position(each, 1) for each in held], market, horizon=0.1)
    source, size = book._sampler_to_calibrate().source, 20_000
    z = np.random.default_rng(0).standard_normal((size, source.normals))
    steered, drawn = source.from_normals(z), source.between(ScenarioStream(1, size), 0, size)
    for one, other in zip([*steered.T, steered.sum(1)], [*drawn.T, drawn.sum(1)], strict=True):
        assert stats.ks_2samp(one, other).pvalue > 1e-4
    assert source.from_normals(z[7:10]) == pytest.approx(steered[7:10], rel=1e-12)
    for column in range(source.normals):  # Each normal moves something.
        moved = z[:50] + 3 * np.eye(source.normals)[column]
        assert abs(source.from_normals(moved) - steered[:50]).mean() > 1e-3
