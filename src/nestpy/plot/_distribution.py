"""The loss distribution, with risk measures marked on it."""

import math

from nestpy._api.losses import Losses
from nestpy._base.display import rounded_to
from nestpy._statistics.empirical import average
from nestpy._statistics.estimate import Estimate
from nestpy.plot._axes import Axes, axes, require

_NOTABLE_WIDENING = 0.02


def distribution(losses: Losses, *estimates: Estimate, ax: Axes | None = None) -> Axes:
    """A histogram of the scenarios' losses, with a line for each estimate.

    The histogram is of inner means, which noise spreads wider than the true losses. The title
    says by how much, once that passes 2%.

    Parameters
    ----------
    losses : Losses
        From `nestpy.simulate` or `Losses.from_samples`.
    *estimates : Estimate
        One that has a threshold is drawn there; any other, at its value with its interval.
    ax : matplotlib.axes.Axes, optional

    Examples
    --------
    >>> import nestpy
    >>> model = nestpy.examples.Gaussian().model
    >>> losses = nestpy.simulate(model, scenarios=5000, inner=800, rng=1)
    >>> ax = nestpy.plot.distribution(losses, losses.value_at_risk(0.99))
    """
    require("losses", losses, Losses, "nestpy.simulate")
    for estimate in estimates:
        require("Each estimate", estimate, Estimate, "a question such as value_at_risk")
    ax = axes(ax)
    bins, weights = min(max(math.isqrt(len(losses)), 10), 80), losses.weights
    ax.hist(losses.mean, bins, weights=weights, color="0.72", log=True)  # Or the tail is lost.
    for number, estimate in enumerate(estimates):
        measure, colour = estimate._question, f"C{number}"
        if (place := measure.aim.threshold) is None:
            place = estimate.value
            ax.axvspan(*estimate.confidence_interval(), color=colour, alpha=0.25, linewidth=0)
        error = estimate.standard_error or abs(estimate.value) / 1e3
        label = f"{measure} = {rounded_to(estimate.value, error)}"
        ax.axvline(place, color=colour, linewidth=1.2, label=label)
    if estimates:
        low, high = ax.get_ylim()
        ax.set_ylim(top=high * (high / low) ** (0.1 * len(estimates)))  # Room for the legend.
        ax.legend(loc="upper left")
    ylabel = "Scenarios" if weights is None else "Probability"
    ax.set(xlabel="Loss", ylabel=ylabel, title="Loss distribution" + _widening(losses))
    ax.xaxis.set_major_formatter("{x:,.10g}")
    ax.locator_params("x", nbins=6)
    ax.yaxis.set_major_formatter("{x:,.10g}")
    ax.yaxis.set_minor_formatter("")
    return ax


def _widening(losses: Losses) -> str:
    weights = losses.weights
    noise = average(losses.variance / losses.count, weights)
    total = average((losses.mean - average(losses.mean, weights)) ** 2, weights)
    if noise > 0.9 * total:
        return " (mostly inner noise)"
    widening = math.sqrt(total / (total - noise)) - 1 if noise > 0 else 0.0
    return f" ({widening:.0%} wider from inner noise)" if widening > _NOTABLE_WIDENING else ""
