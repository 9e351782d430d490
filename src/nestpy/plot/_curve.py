"""A sum's density or distribution function."""

from nestpy._api.curves import Curve
from nestpy.plot._axes import Axes, axes, require

_LABELS = {"density": "Density", "cdf": "P(sum <= x)", "tail": "P(sum > x)"}


def curve(result: Curve, *, label: str | None = None, ax: Axes | None = None) -> Axes:
    """A curve with its pointwise 95% band.

    Parameters
    ----------
    result : Curve
        From `nestpy.density` or `nestpy.cdf`.
    label : str, optional
        Its name in the legend.
    ax : matplotlib.axes.Axes, optional

    Examples
    --------
    >>> import nestpy, scipy.stats
    >>> total = nestpy.Sum(scipy.stats.lognorm(1), 10)
    >>> ax = nestpy.plot.curve(nestpy.density(total, range(60), rng=1))
    """
    require("result", result, Curve, "density or cdf")
    order = result.x.argsort(axis=None)
    columns = result.x, result.value, *result.confidence_interval()
    x, value, low, high = (column.ravel()[order] for column in columns)
    ax = axes(ax)
    (line,) = ax.plot(x, value, label=label)
    ax.fill_between(x, low, high, color=line.get_color(), alpha=0.25, linewidth=0)
    ax.set(xlabel="Sum", ylabel=_LABELS[result.name])
    if label:
        ax.legend()
    return ax
