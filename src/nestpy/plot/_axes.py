"""What the pictures share. Matplotlib is imported only when one is drawn."""

from typing import Any

from nestpy._base import checks

Axes = Any  # matplotlib.axes.Axes


def axes(ax: Axes | None) -> Axes:
    """``ax``, or the axes of a new figure."""
    if ax is None:
        pyplot = checks.optional_module("matplotlib.pyplot", "A plot")
        _, ax = pyplot.subplots(figsize=(7, 4.2), layout="constrained")
    return ax


def require(name: str, value: Any, kind: type, source: str) -> None:
    if not isinstance(value, kind):
        raise TypeError(f"{name} must be the result of {source}, not {type(value).__name__}.")
