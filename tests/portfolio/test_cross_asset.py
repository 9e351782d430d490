"""One book with every class of instrument."""

import math
from dataclasses import replace
from pathlib import Path

import pytest
from scipy import stats

import nestpy

EXAMPLES = Path(__file__).parents[2] / "examples"
STILL = ("implied_vol_of_vol", "hazard_volatility")


@pytest.fixture(scope="module")
def book():
    files = EXAMPLES / "cross_asset_book.csv", EXAMPLES / "cross_asset_market.toml"
    return nestpy.Portfolio.read(*files, "10d")


@pytest.mark.parametrize("pricing", ["auto", "simulate"])
def test_no_mean_loss_after_payments_defaults_and_exercise(book, pricing):
    assets = {
        name: replace(asset, **{key: 0.0 for key in STILL if hasattr(asset, key)})
        for name, asset in book.market.assets.items()
    }
    still = replace(book, market=replace(book.market, assets=assets), horizon=0.8, pricing=pricing)
    losses = nestpy.simulate(still, scenarios=100_000, inner=1, rng=1).mean
    assert abs(losses.mean()) < 4 * math.hypot(stats.sem(losses), still.present_value_error)


def test_every_position_has_a_contribution(book):
    shares = book.contributions(0.975, budget=1e5, rng=1)
    assert shares.values.sum() == pytest.approx(shares.total.value)
    assert shares.values.all()
