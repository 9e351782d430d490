"""Each picture holds the numbers that it was given."""

import io
import sys

import numpy as np
import pytest
from harness import ask
from matplotlib.figure import Figure
from scipy import stats

import nestpy
from nestpy import plot
from nestpy._portfolio.contributions import Contributions
from nestpy.examples import Gaussian

MODEL = Gaussian().model


@pytest.fixture
def ax():
    figure = Figure()
    yield figure.subplots()
    figure.savefig(io.BytesIO(), format="svg")


@pytest.fixture(scope="module")
def losses():
    return nestpy.simulate(MODEL, scenarios=4000, inner=100, rng=0, workers=1)


def test_distribution(ax, losses):
    var, chance = (
        ask(question, MODEL, argument, budget=1e5, method="uniform", rng=0)
        for question, argument in [("value_at_risk", 0.9), ("loss_probability", 2.0)]
    )
    assert plot.distribution(losses, var, chance, ax=ax) is ax
    assert sum(bar.get_height() for bar in ax.containers[0]) == len(losses)
    assert [line.get_xdata()[0] for line in ax.lines] == [var.value, 2.0]
    widening = float(ax.get_title().split("(")[1].split("%")[0])
    assert widening == pytest.approx(100 * (np.sqrt(1 + 5**2 / 100) - 1), abs=2)


def test_inner_samples_peak_at_the_threshold(ax):
    estimate = ask("loss_probability", MODEL, 1.0, budget=2e5, method="adaptive", rng=0)
    loss, count = plot.inner_samples(estimate, ax=ax).collections[0].get_offsets().T
    assert count.sum() == estimate.inner_samples
    assert np.mean(loss > 1) == estimate.value
    assert abs(loss[count.argmax()] - 1) < 0.1
    with pytest.raises(ValueError, match="kept no record"):
        plot.inner_samples(ask("loss_probability", MODEL, 1.0, budget=1e5, method="uniform"), ax=ax)


def test_convergence_has_a_point_for_each_budget(ax):
    method = nestpy.methods.Uniform(inner=50)
    runs = [
        ask("value_at_risk", MODEL, 0.9, budget=budget, method=method, rng=seed)
        for budget in (1e4, 1e5)
        for seed in range(3)
    ]
    (line,) = plot.convergence(runs, exact=1.3, ax=ax).lines
    errors = np.reshape([run.value - 1.3 for run in runs], (2, 3))
    np.testing.assert_allclose(line.get_data(), [[1e4, 1e5], np.sqrt((errors**2).mean(axis=1))])
    with pytest.raises(ValueError, match="one question"):
        plot.convergence([*runs, ask("value_at_risk", MODEL, 0.8, budget=1e4, method=method)])


def test_contributions_show_the_largest_either_way_and_add_up(ax):
    stock = nestpy.instruments.Stock("ACME")
    positions = tuple(nestpy.Position(stock, 1, id) for id in ("a", r"$\odd$", None, "d"))
    total = ask("expected_shortfall", MODEL, 0.9, budget=1e5, method="uniform", rng=0)
    result = Contributions(total, positions, np.array([1.0, -5, 9, 2]), np.ones(4), 0)
    plot.contributions(result, top=2, ax=ax)
    assert [bar.get_width() for bar in ax.patches] == [9, -5, 3]
    labels = [label.get_text() for label in ax.get_yticklabels()]
    assert labels == ["#3 Stock ACME", r"$\odd$", "2 others"]


def test_a_curve_is_drawn_in_order_with_its_band(ax):
    found = nestpy.density(nestpy.Sum(stats.expon(), 3), [4.0, 1.0, 2.0], budget=2000, rng=0)
    (line,) = plot.curve(found, label="three", ax=ax).lines
    np.testing.assert_array_equal(line.get_data(), [[1, 2, 4], found.value[[1, 2, 0]]])
    corners = ax.collections[0].get_paths()[0].vertices[:, 1]
    assert set(corners) == set(np.ravel(found.confidence_interval()))


def test_errors_say_what_to_pass_or_install(losses, monkeypatch):
    with pytest.raises(TypeError, match="simulate"):
        plot.distribution(losses.mean)
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match="pip install matplotlib"):
        plot.distribution(losses)
