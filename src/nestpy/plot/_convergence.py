"""Error against budget."""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from nestpy._base import checks
from nestpy._statistics.estimate import Estimate
from nestpy.plot._axes import Axes, axes, require

_SAME_BUDGET = 1.25  # Runs on one budget leave slightly different amounts of it unspent.


def convergence(
    estimates: Iterable[Estimate], *, exact: float | None = None, ax: Axes | None = None
) -> Axes:
    """Root mean squared error against the samples used, with a line for each method.

    Parameters
    ----------
    estimates : iterable of Estimate
        Answers to one question, on several budgets. Runs of a method whose sample counts are
        within 25% of each other make one point.
    exact : float, optional
        The true value, to measure errors from. Without it, each run's error is the one that it
        reports: ``sqrt(standard_error**2 + bias**2)``.
    ax : matplotlib.axes.Axes, optional

    Examples
    --------
    >>> import nestpy
    >>> model = nestpy.examples.Gaussian().model
    >>> runs = [nestpy.value_at_risk(model, 0.9, budget=b, rng=1) for b in (2e5, 1e6)]
    >>> ax = nestpy.plot.convergence(runs)
    """
    exact = None if exact is None else checks.real("exact", exact)
    runs, questions = defaultdict(list), set()
    for estimate in estimates:
        require("Each estimate", estimate, Estimate, "a question such as value_at_risk")
        questions.add(str(estimate._question))
        reported = estimate.standard_error**2 + np.nan_to_num(estimate.bias) ** 2
        square = reported if exact is None else (estimate.value - exact) ** 2
        spent = estimate.inner_samples or estimate.outer_samples
        runs[type(estimate.method).__name__].append((spent, square))
    if len(questions) != 1:
        raise ValueError(f"estimates must all answer one question, not {sorted(questions)}.")
    ax = axes(ax)
    for method, points in runs.items():
        groups: list[list[tuple[int, float]]] = []
        for point in sorted(points):
            if not groups or point[0] > _SAME_BUDGET * groups[-1][0][0]:
                groups.append([])
            groups[-1].append(point)
        samples, squares = np.transpose([np.mean(group, axis=0) for group in groups])
        ax.loglog(samples, np.sqrt(squares), "o-", markersize=4, label=method)
    ax.legend()
    ax.grid(alpha=0.3)
    ylabel = "Reported error" if exact is None else "Root mean squared error"
    ax.set(xlabel="Samples used", ylabel=ylabel, title=questions.pop())
    return ax
