"""The one way to merge the moments of two samples."""

from typing import Any


def merge(
    count: Any, mean: Any, squares: Any, more: Any, new_mean: Any, new_squares: Any
) -> tuple[Any, Any, Any]:
    """The count, mean and sum of squared deviations of both (Chan, Golub and LeVeque, 1979)."""
    share, gap = more / (count + more), new_mean - mean
    return count + more, mean + gap * share, squares + (new_squares + gap * count * share * gap)
