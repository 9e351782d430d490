"""The positions that make up the expected shortfall."""

import numpy as np

from nestpy._base import checks
from nestpy._base.display import rounded_to
from nestpy._portfolio.contributions import Contributions
from nestpy._portfolio.display import largest_positions
from nestpy.plot._axes import Axes, axes, require


def contributions(result: Contributions, *, top: int = 10, ax: Axes | None = None) -> Axes:
    """A bar, with its 95% interval, for each of the largest contributions and hedges.

    Parameters
    ----------
    result : Contributions
        From `Portfolio.contributions`.
    top : int
        How many positions to show. The rest share one bar, so the bars add up to the total.
    ax : matplotlib.axes.Axes, optional

    Examples
    --------
    >>> import nestpy
    >>> market = nestpy.Market(0.03, {"ACME": nestpy.GBM(100, volatility=0.2)})
    >>> stock = nestpy.Position(nestpy.instruments.Stock("ACME"), 1)
    >>> book = nestpy.Portfolio([stock], market, horizon=1 / 52)
    >>> ax = nestpy.plot.contributions(book.contributions(0.975, budget=1e5, rng=1))
    """
    require("result", result, Contributions, "Portfolio.contributions")
    shown, labels, rest = largest_positions(result, checks.whole("top", top))
    values, places = result.values[shown], np.arange(len(shown))
    reach = result.confidence_interval()[1][shown] - values
    ax = axes(ax)
    ax.barh(places, values, xerr=reach, color=["C3" if value > 0 else "C0" for value in values])
    if len(labels) > len(shown):
        ax.barh(len(shown), rest, color="0.72")
    total = result.total
    error = total.standard_error or abs(total.value) / 1e3
    for place, (value, half) in enumerate(zip([*values, rest], [*reach, 0.0], strict=True)):
        if place < len(labels):
            text, end = rounded_to(value, max(error, half / 2)), (max(value + half, 0), place)
            ax.annotate(text, end, (5, 0), textcoords="offset points", va="center")
    ax.margins(x=0.2)
    ax.use_sticky_edges = False
    ax.xaxis.set_major_formatter("{x:,.10g}")
    ax.locator_params("x", nbins=5)
    ax.set_yticks(range(len(labels)), labels, parse_math=False)
    ax.set_ylim(len(labels) - 0.4, -0.6)
    ax.axvline(0, color="black", linewidth=0.8)
    title = f"Contributions to {total._question} = {rounded_to(total.value, error)}"
    ax.set(xlabel="Mean loss in the tail", title=title)
    return ax
