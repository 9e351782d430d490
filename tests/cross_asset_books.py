"""Books of every asset class, for tests and benchmarks."""

from dataclasses import replace

import numpy as np
from books import mixed_market, mixed_position

from nestpy import FX, Credit, HullWhite, Market, Portfolio, Position, ZeroCurve, instruments


def rates_instrument(kind, rng):
    """One of six kinds, of up to 30 years for a bond or a swap and 10 for an option."""
    rate, side = rng.uniform(0.03, 0.05), str(rng.choice(["payer", "receiver"]))
    years, wait = int(rng.integers(2, 31 if kind < 2 else 11)), int(rng.integers(5, 731)) / 365
    started, swap = (-wait, years + 1 - wait), instruments.Swap(side, rate, wait, wait + years)
    return [
        instruments.Bond(rate, years + wait),
        instruments.Swap(side, rate, *started, frequency=2, fixing=0.04),
        instruments.Cap(rate, *started, frequency=4, fixing=0.04),
        instruments.Floor(rate, wait, wait + years, frequency=4),
        instruments.Swaption(swap),
        instruments.Swaption(swap, wait + np.arange(years)),
    ][kind]


def cross_asset_market(equities, rng):
    """Those shares, some in euros or with a moving volatility; currencies, credit and rates."""
    assets = dict(equities.assets)
    for k, (name, asset) in enumerate(assets.items()):
        if k % 5 == 0:
            assets[name] = replace(asset, implied_vol_of_vol=0.8, implied_vol_correlation=-0.7)
        elif k % 10 == 1:
            assets[name] = replace(asset, currency="EUR")
    assets |= {"EUR": FX(1.08, 0.09, 0.025), "JPY": FX(0.0065, 0.11, 0.005)}
    assets |= {f"C{k}": Credit(rng.uniform(0.005, 0.05), hazard_volatility=0.6) for k in range(10)}
    for name, hazard in (("IG", 0.01), ("HY", 0.04)):
        assets[name] = Credit(hazard, names=100, correlation=0.3, hazard_volatility=0.6)
    size, shares = len(assets) + 1, len(equities.assets)
    link = np.r_[np.full(shares, 0.4), rng.uniform(-0.4, 0.4, size - shares)]
    correlation = np.outer(link, link)
    correlation[:shares, :shares] = equities.correlation
    np.fill_diagonal(correlation, 1)
    curve = ZeroCurve([1, 5, 30], [0.04, 0.041, 0.043])
    return Market(HullWhite(curve, 0.05, 0.01), assets, correlation)


def cross_asset_position(family, kind, equities, market, rng):
    """Of one of five classes: equity, early exercise, currencies, rates and credit."""
    size, years = 1e5 * rng.lognormal(0, 0.5) * rng.choice([-1, 1]), rng.integers(30, 731) / 365
    if family == 0:
        position = mixed_position(kind % 10, equities, rng)
        while (
            len(
                {
                    getattr(market.assets[name], "currency", None)
                    for name in getattr(position.instrument, "underlyings", ())
                }
            )
            > 1
        ):
            position = mixed_position(kind % 10, equities, rng)
        return position
    if family < 3:
        name = str(rng.choice(list(equities.assets) if family == 1 else ["EUR", "JPY"]))
        spot = market.assets[name].spot
        terms = name, str(rng.choice(["call", "put"])), spot * rng.uniform(0.85, 1.15), years
        choices = [instruments.American(*terms), instruments.Bermudan(*terms, exercises=12)]
        if family == 2:
            choices = [instruments.European(*terms), instruments.Forward(name, *terms[2:])]
        return Position(choices[kind % 2], size / spot)
    if family == 3:
        return Position(rates_instrument(kind % 6, rng), 10 * size)
    if kind % 2:
        return Position(instruments.CDS(f"C{rng.integers(10)}", 0.01, 3 + years), 10 * size)
    layer = [(0, 0.03), (0.03, 0.06), (0.06, 0.1), (0.1, 1)][rng.integers(4)]
    return Position(
        instruments.Tranche(str(rng.choice(["IG", "HY"])), *layer, 0.03, 3 + years), size
    )


def cross_asset_book(positions, assets, families=range(5)):
    """Equal numbers of each class, over ten trading days."""
    rng = np.random.default_rng(0)
    equities = mixed_market(assets, rng)
    market, each = cross_asset_market(equities, rng), range(positions // len(families))
    held = [cross_asset_position(f, k, equities, market, rng) for k in each for f in families]
    return Portfolio(held, market, 10 / 252)
