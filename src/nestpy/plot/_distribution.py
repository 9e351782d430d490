"""The loss distribution, with risk measures marked on it."""

import math

import numpy as np

from nestpy._api.losses import Losses
from nestpy._base.display import rounded_to
from nestpy._statistics.estimate import Estimate
from nestpy._statistics.measures import LossProbability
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
        A VaR or ES is drawn with its interval; a loss probability, at its threshold.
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
    ax.hist(losses.mean, bins=min(max(math.isqrt(len(losses)), 10), 80), color="0.72")
    for number, estimate in enumerate(estimates):
        question, colour = estimate._question, f"C{number}"
        if isinstance(question, LossProbability):
            place = question.threshold
        else:
            place = estimate.value
            ax.axvspan(*estimate.confidence_interval(), color=colour, alpha=0.25, linewidth=0)
        label = f"{question} = {rounded_to(estimate.value, estimate.standard_error)}"
        ax.axvline(place, color=colour, linewidth=1.2, label=label)
    if estimates:
        ax.legend()
    ax.set(xlabel="Loss", ylabel="Scenarios", title="Loss distribution" + _widening(losses))
    return ax


def _widening(losses: Losses) -> str:
    noise, total = np.mean(losses.variance / losses.count), np.var(losses.mean)
    if noise > 0.9 * total:
        return " (mostly inner noise)"
    widening = math.sqrt(total / (total - noise)) - 1 if noise > 0 else 0.0
    return f" ({widening:.0%} wider from inner noise)" if widening > _NOTABLE_WIDENING else ""
