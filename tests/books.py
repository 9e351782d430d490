"""Equity books for tests and benchmarks, which also run them under version 0.1.0."""

import numpy as np

from nestpy import GBM, Heston, Market, Portfolio, Position, instruments

BARRIER_TYPES = ("up-and-out", "up-and-in", "down-and-out", "down-and-in")


def mixed_market(size, rng):
    """Every fifth asset is Heston, and three factors correlate them all."""
    assets = {}
    for k in range(size):
        spot, volatility = rng.uniform(20, 200), rng.uniform(0.15, 0.45)
        growth = {"drift": rng.uniform(0.04, 0.1), "dividend": rng.uniform(0, 0.03)}
        if k % 5 == 4:
            assets[f"S{k}"] = Heston(spot, volatility**2, 1.5, volatility**2, 0.6, -0.7, **growth)
        else:
            assets[f"S{k}"] = GBM(spot, volatility, **growth)
    loadings = np.column_stack([rng.uniform(0.4, 0.7, size), rng.uniform(-0.4, 0.4, (size, 2))])
    correlation = loadings @ loadings.T
    np.fill_diagonal(correlation, 1)
    return Market(0.04, assets, correlation)


def mixed_position(kind, market, rng):
    """One of ten kinds of instrument, long or short, on a notional of about 100,000."""
    names = rng.choice(list(market.assets), 3, replace=False).tolist()
    name, spot = names[0], market.assets[names[0]].spot
    option_type, moneyness = str(rng.choice(["call", "put"])), rng.uniform(0.85, 1.15)
    maturity = int(rng.integers(5, 731)) / 365
    terms = (name, option_type, spot * moneyness, maturity)
    barrier_type = str(rng.choice(BARRIER_TYPES))
    barrier = spot * rng.uniform(1.05, 1.4) ** (1 if barrier_type.startswith("up") else -1)
    instrument = [
        instruments.Stock(name),
        instruments.Forward(name, spot * moneyness, maturity),
        instruments.European(*terms),
        instruments.Digital(*terms, payout=spot / 5),
        instruments.Barrier(*terms, barrier, barrier_type, rebate=spot * rng.choice([0, 0.02])),
        instruments.Asian(*terms, fixings=12),
        instruments.Lookback(name, option_type, maturity=maturity),
        instruments.Basket(names, option_type, moneyness, maturity),
        instruments.WorstOf(names, option_type, moneyness, maturity),
        instruments.BestOf(names, option_type, moneyness, maturity),
    ][kind]
    notional = 1e5 * rng.lognormal(0, 0.5) * rng.choice([-1, 1])
    return Position(instrument, notional / (1 if hasattr(instrument, "underlyings") else spot))


def mixed_book(positions, assets, seed=0, **options):
    """Equal numbers of each built-in instrument, over ten trading days."""
    rng = np.random.default_rng(seed)
    market = mixed_market(assets, rng)
    held = [mixed_position(k % 10, market, rng) for k in range(positions)]
    return Portfolio(held, market, 10 / 252, **options)


def one_asset(instrument, asset, rate, horizon, quantity=1, **options):
    """A book of one position on the asset "A"."""
    return Portfolio(
        [Position(instrument, quantity)], Market(rate, {"A": asset}), horizon, **options
    )


def put_book(**options):
    """The put of Broadie, Du and Moallemi, section 7.1."""
    put = instruments.European("A", "put", 95, 0.25)
    return one_asset(put, GBM(100, 0.2, drift=0.08), 0.03, 1 / 52, **options)


def five_calls(**options):
    """The calls of Zhu's Table 1, with inferred parameters."""
    calls = [instruments.European("A", "call", strike, 1 / 12) for strike in range(80, 121, 10)]
    market = Market(0.05, {"A": GBM(100, 0.3, drift=0.08)})
    return Portfolio([Position(call) for call in calls], market, 1 / 52, **options)
