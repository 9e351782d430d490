"""Where a method spent its inner samples."""

from nestpy._api.losses import Losses
from nestpy._statistics.estimate import Estimate
from nestpy.plot._axes import Axes, axes, require


def inner_samples(result: Estimate | Losses, *, ax: Axes | None = None) -> Axes:
    """Each scenario's number of inner samples against its estimated loss.

    Parameters
    ----------
    result : Estimate or Losses
        An estimate by a method that samples each scenario until its side is clear. It remembers
        an evenly spaced 10,000 of its scenarios at most.
    ax : matplotlib.axes.Axes, optional

    Examples
    --------
    >>> import nestpy
    >>> model = nestpy.examples.Gaussian().model
    >>> estimate = nestpy.loss_probability(model, 2.326, method="adaptive", rng=1)
    >>> ax = nestpy.plot.inner_samples(estimate)
    """
    if isinstance(result, Losses):
        loss, count = result.mean, result.count
    else:
        require("result", result, Estimate, "simulate or a question such as loss_probability")
        if result._scenarios is None:
            raise ValueError(
                f"{type(result.method).__name__} kept no record of its scenarios. Plot an estimate "
                'with method="adaptive", or the result of nestpy.simulate.'
            )
        loss, count = result._scenarios
    ax = axes(ax)
    ax.scatter(loss, count, s=5, alpha=0.4, linewidths=0, rasterized=True)
    if isinstance(result, Estimate):
        measure = result._question
        place, label = measure.aim.threshold, "Threshold"
        if place is None:
            place, label = result.value, str(measure)
        ax.axvline(place, color="C1", linewidth=1, label=label, zorder=0)
        ax.legend()
        ax.set_title(f"Where {type(result.method).__name__} spent its samples")
    ax.set(xlabel="Estimated loss of a scenario", ylabel="Inner samples", yscale="log")
    return ax
