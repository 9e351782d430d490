"""Prices whose upper tail is too heavy for the mean of simulated paths to be trusted."""

import math

from nestcore.book import records
from nestpy._market.market import GBM, Heston
from nestpy._portfolio.steps import mean_volatility

# A lognormal price has every moment, but beyond this power times variance its sample shows none.
_WIDEST = 16.0


def lacks_moment(asset: GBM | Heston, span: float, power: int) -> bool:
    """Whether E[S ** power] after `span` years is infinite, or out of a sample's reach."""
    if power * mean_volatility(asset, span) ** 2 * span > _WIDEST:
        return True
    return isinstance(asset, Heston) and span >= explosion_time(asset, power)


def explosion_time(asset: Heston, power: int) -> float:
    """When the moment becomes infinite (Andersen and Piterbarg, 2007, proposition 3.1)."""
    pull = asset.spot_vol_correlation * asset.vol_of_vol * power - asset.mean_reversion
    discriminant = pull**2 - asset.vol_of_vol**2 * power * (power - 1)
    root = math.sqrt(abs(discriminant))
    if discriminant < 0:
        return 2 * math.atan2(root, pull) / root
    if pull <= 0:
        return math.inf
    return 2 * math.atanh(root / pull) / root if root else 2 / pull


def grows_with_price(kind: int, sign: int, side: int, strike: float, weight: float) -> bool:
    """Whether a leg's payoff may have no bound as the price at one of its points rises."""
    if kind in (records.AVERAGE, records.CONTROLLED_AVERAGE):
        return sign * weight > 0
    if kind == records.LOOKBACK:
        return side > 0 or strike == 0
    if kind == records.KNOCK_OUT:
        return sign > 0 and side < 0
    return sign > 0 and kind != records.DIGITAL
