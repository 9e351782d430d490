"""Historical returns, in place of the simulated outer stage."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from nestpy._base import checks
from nestpy._market import labels
from nestpy._market.market import Market


def log_returns(returns: Any, market: Market, needed: Sequence[str]) -> dict[str, np.ndarray]:
    """Checked log returns by asset, from simple returns by name or in the market's order."""
    if not needed:
        raise ValueError("returns moves only assets, and none is held; for rates, use history=")
    if getattr(market.rate, "factors", 0):
        checks.warn("returns moves only assets, so the rate carries no risk; use history= for it.")
    found = labels.column_labels(returns)
    if labels.are_names(found, market.assets):
        places = labels.places("returns", "column", found, needed)
        columns = {
            name: checks.real_array(f"returns[{name!r}]", returns[found[place]])
            for name, place in zip(needed, places, strict=True)
        }
    else:
        table, names = checks.real_array("returns", returns), list(market.assets)
        table = table[:, None] if table.ndim == 1 else table
        if table.ndim != 2 or table.shape[1] != len(names):
            raise ValueError(
                f"returns has shape {np.shape(returns)}; give a row for each scenario and a "
                f"column for each of the market's {len(names)} assets, or label the columns"
            )
        columns = {name: table[:, names.index(name)] for name in needed}
    shapes = {column.shape for column in columns.values()}
    if len(shapes) > 1 or len(min(shapes)) != 1 or min(shapes) == (0,):
        raise ValueError(f"returns needs columns of one length, at least 1, not {sorted(shapes)}")
    for name, column in columns.items():
        wrong = ~((column > -1) & (column < np.inf))
        if wrong.any():
            raise ValueError(
                f"returns of {name!r} has {column[wrong][0]:g} in row {np.argmax(wrong)}; each "
                "must be a finite fraction above -1, such as -0.05 for a fall of 5%"
            )
        if np.median(column) > 0.5:
            checks.warn(
                f"Most returns of {name!r} are gains of over 50%. If they are prices or price "
                "ratios, pass new / old - 1."
            )
    return {name: np.log1p(column) for name, column in columns.items()}
