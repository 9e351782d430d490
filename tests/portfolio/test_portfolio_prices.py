"""Prices today and at a horizon state, against QuantLib."""

import dataclasses
import math

import numpy as np
import pytest

import nestpy
from nestpy import GBM, Heston, Market, Portfolio, Position
from nestpy.instruments import (
    Asian,
    Barrier,
    Basket,
    BestOf,
    Digital,
    European,
    Forward,
    Lookback,
    PathPayoff,
    Stock,
    WorstOf,
)

pytest.importorskip("QuantLib")
import quantlib_prices

HORIZON, MATURITY = 73 / 365, 360 / 365
MARKET = Market(
    0.06,
    {
        "A": GBM(100, 0.25, drift=0.1, dividend=0.02),
        "B": GBM(50, 0.4),
        "C": GBM(20, 0.15, dividend=0.08),
        # 2 kappa theta / xi^2 is 0.42 and 0.04: the Feller condition fails in both.
        "H": Heston(100, 0.04, 1.5, 0.05, 0.6, -0.7, dividend=0.01),
        "WILD": Heston(100, 0.04, 0.5, 0.04, 1.0, -0.9),
    },
    correlation=0.4,
)
RETURNS = {"A": 0.06, "B": -0.1, "C": 0.02, "H": -0.05, "WILD": 0.03}
KINDS = ("call", "put")
CASES = [
    Forward("A", 104, MATURITY),
    Forward("H", 90, MATURITY),
    *(European(name, kind, 105, MATURITY) for name in ("A", "H", "WILD") for kind in KINDS),
    *(Digital(name, kind, 98, MATURITY, payout=7) for name in "AH" for kind in KINDS),
    *(
        Barrier("A", kind, strike, MATURITY, level, f"{side}-and-{effect}", rebate=6)
        for kind in KINDS
        for side, level, strikes in (("up", 120, (100, 125)), ("down", 85, (100, 80)))
        for strike in strikes
        for effect in ("in", "out")
    ),
    Barrier("H", "call", 100, MATURITY, 130, "up-and-out"),
    Barrier("H", "put", 100, MATURITY, 80, "down-and-in"),
    Barrier("H", "call", 100, MATURITY, 85, "down-and-out", rebate=4),
    *(Lookback("A", kind, k, maturity=MATURITY) for kind in KINDS for k in (None, 90, 110)),
    Lookback("A", "put", maturity=MATURITY, extreme=115),
    Lookback("A", "put", 95, maturity=MATURITY, extreme=88),
    *(Asian("A", kind, 102, MATURITY, 12) for kind in KINDS),
    Asian("A", "call", 100, MATURITY, 6, past_fixings=4, past_average=93),
    Asian("H", "call", 100, MATURITY, 4),
    *(Basket(["C", "A", "B"], kind, 1.02, MATURITY) for kind in KINDS),
    Basket(["A", "B"], "call", 5, MATURITY, weights=[1, -2], references=[1, 1]),
    *(rank(["B", "A"], kind, 0.95, MATURITY) for rank in (WorstOf, BestOf) for kind in KINDS),
    WorstOf(["A", "B"], "put", 1, MATURITY, references=[110, 45]),
]


def label(option):
    return "-".join([type(option).__name__, *map(str, dataclasses.astuple(option))])[:70]


def aged(option):
    """The same contract as seen from the horizon, after a straight move by RETURNS."""
    changes = {"maturity": option.maturity - HORIZON}
    if hasattr(option, "underlyings"):
        spots = [MARKET.assets[name].spot for name in option.underlyings]
        return dataclasses.replace(option, references=option.references or spots, **changes)
    spot, growth = MARKET.assets[option.underlying].spot, 1 + RETURNS[option.underlying]
    if isinstance(option, Lookback):
        pick = max if (option.option_type == "call") == bool(option.strike) else min
        changes["extreme"] = pick(option.extreme or spot, spot * growth)
    if isinstance(option, Asian):
        times = option.maturity * np.arange(1, option.fixings + 1) / option.fixings
        fixed = [*spot * growth ** (times[times <= HORIZON] / HORIZON)]
        fixed += [option.past_average] * option.past_fixings
        changes |= {"fixings": times[times > HORIZON] - HORIZON, "past_fixings": len(fixed)}
        changes["past_average"] = np.mean(fixed) if fixed else None
    return dataclasses.replace(option, **changes)


def value_at_horizon(option, **options):
    returns = {name: [value] for name, value in RETURNS.items()}
    book = Portfolio(
        [Position(option, mark=0)], MARKET, HORIZON, returns=returns, discount=False, **options
    )
    losses = nestpy.simulate(book, inner=100_000, rng=1, workers=1)
    return -losses.mean[0], math.sqrt(losses.variance[0] / losses.count[0])


def assert_close(ours, theirs):
    assert ours[0] == pytest.approx(theirs[0], rel=1e-9, abs=4 * math.hypot(ours[1], theirs[1]))


@pytest.mark.parametrize("option", [Stock("A"), *CASES], ids=label)
def test_price_today(option):
    book = Portfolio([Position(option)], MARKET, HORIZON)
    assert_close(
        (book.present_value, book.present_value_error), quantlib_prices.price(option, MARKET)
    )
    assert book.present_value_error < 3e-3 * abs(book.present_value)


@pytest.mark.parametrize("option", CASES, ids=label)
def test_price_at_a_horizon_state(option):
    moved = {
        name: dataclasses.replace(asset, spot=asset.spot * (1 + RETURNS[name]))
        for name, asset in MARKET.assets.items()
    }
    truth = quantlib_prices.price(aged(option), dataclasses.replace(MARKET, assets=moved))
    for pricing in ("auto", "simulate"):
        assert_close(value_at_horizon(option, pricing=pricing), truth)


def test_a_users_payoff_matches_the_built_in_ones():
    times = MATURITY * np.arange(1, 13) / 12
    asian = PathPayoff("A", lambda prices: np.maximum(prices.mean(axis=1) - 102, 0), times)

    def worst(prices):
        return np.maximum(0.95 - (prices[:, -1] / prices[:, 0]).min(axis=1), 0)

    for own, built_in in (
        (asian, Asian("A", "call", 102, MATURITY, 12)),
        (PathPayoff(["B", "A"], worst, [0, MATURITY]), WorstOf(["A", "B"], "put", 0.95, MATURITY)),
    ):
        book = Portfolio([Position(own)], MARKET, HORIZON)
        truth = quantlib_prices.price(built_in, MARKET)
        assert_close((book.present_value, book.present_value_error), truth)
        assert_close(value_at_horizon(own), value_at_horizon(built_in))
