"""What a history or a stress can move in each kind of asset."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from nestpy._base import checks
from nestpy._market.market import Market
from nestpy._market.processes import FX
from nestpy._market.processes.gbm import Diffusion
from nestpy._market.stretch import Factor


def is_share(asset: Any) -> bool:
    return hasattr(asset, "spot") and not isinstance(asset, FX)


def volatility_factors(market: Market, names: Sequence[str]) -> list[Factor]:
    """Those of the assets that have one implied volatility to move."""
    if fixed := [name for name in names if not isinstance(market.assets[name], Diffusion)]:
        checks.warn(
            f"The volatility of {', '.join(fixed)} does not move; only a GBM's or FX's can."
        )
    return [("volatility", name) for name in names if name not in fixed]


def hazard_move(market: Market, name: str, changes: Any) -> Any:
    """The log of the hazards' multiplier that so changes the spread, hazard (1 - recovery)."""
    asset: Any = market.assets[name]
    if not hasattr(asset, "hazard"):
        raise ValueError(f"{name!r} has neither a price nor a spread that could be moved.")
    ratios = 1 + changes / max(_spread(asset), 1e-12)
    if np.any(ratios <= 0):
        checks.warn(f"Some moves would make the spread of {name!r} negative, and stop at zero.")
    return np.log(np.maximum(ratios, 1e-9))


def _spread(credit: Any) -> float:
    return float(np.mean(np.multiply(credit.hazard, np.subtract(1, credit.recovery))))


def quote_of(asset: Any) -> tuple[float, str] | None:
    """Today's level as a history must write it, where another unit would change the moves."""
    if isinstance(asset, FX):
        return asset.spot, "the book's currency for one unit"
    return (1e4 * _spread(asset), "basis points") if hasattr(asset, "hazard") else None
