"""The autocallable against a plain simulation."""

import math

import numpy as np
import pytest
from scipy import stats

import nestpy
from nestpy import GBM, Market, Portfolio, Position
from nestpy.instruments import Autocallable

MARKET = Market(0.06, {"A": GBM(100, 0.3, dividend=0.02), "B": GBM(40, 0.2)}, 0.6)


def plain_values(memory):
    rng, size = np.random.default_rng(0), 100_000
    logs, values = np.zeros((size, 2)) + np.log([100 / 105, 1]), np.zeros(size)
    alive, owed = np.ones(size, bool), np.full(size, float(memory))
    for time in (0.25, 0.5, 0.75, 1):
        z = rng.multivariate_normal([0, 0], MARKET.correlation, size)
        logs += np.array([0.04 - 0.045, 0.06 - 0.02]) / 4 + np.array([0.15, 0.1]) * z
        worst = np.exp(logs.min(axis=1))
        ends = (worst >= 1) | (time == 1)
        amount = 0.03 * (1 + owed) * (worst >= 0.85) + ends * np.where(worst < 0.7, worst, 1)
        values += alive * amount * math.exp(-0.06 * time)
        alive, owed = alive & ~ends, np.where(worst >= 0.85, 0, owed + memory)
    return values


@pytest.mark.parametrize("memory", [False, True])
def test_its_value_today_and_its_mean_at_a_horizon_past_an_observation(memory):
    row = {"instrument": "autocallable", "underlying": "A|B", "quantity": 1, "maturity": "1y"}
    row |= {"observations": 4, "coupon": "3%", "protection": "70%", "coupon_barrier": 0.85}
    row |= {"memory": memory, "missed_coupons": int(memory), "references": "105|40"}
    book = Portfolio.from_frame({name: [cell] for name, cell in row.items()}, MARKET, 0.3)
    values = plain_values(memory)
    error = math.hypot(stats.sem(values), book.present_value_error)
    assert book.present_value == pytest.approx(values.mean(), abs=4 * error)
    losses = nestpy.simulate(book, scenarios=40_000, inner=1, rng=1, workers=1).mean
    assert abs(losses.mean()) < 4 * stats.sem(losses)


def test_a_called_note_is_cash():
    note = Position(Autocallable(["B"], 1, 4, 0.03, 0.7), mark=1)
    book = Portfolio([note], MARKET, 0.25, returns={"B": [0.1]}, discount=False)
    assert nestpy.simulate(book, inner=4, workers=1).mean == pytest.approx(-0.03)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ((4, 3, 0.7), "coupon is 3"),
        ((4, 0.03, 70), "protection is 70"),
        ((4, 0.03, 1.2), "protection must not be above"),
        (([0.5, 0.9], 0.03, 0.7), "observations must end at the maturity"),
    ],
)
def test_bad_terms_are_named(terms, message):
    with pytest.raises(ValueError, match=message):
        Autocallable(["A"], 1, *terms)
