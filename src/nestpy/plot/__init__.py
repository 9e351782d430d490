"""Pictures of results. Each function draws on ``ax``, or on a new figure, and returns the axes.

They need Matplotlib: ``pip install "nestpy[plot]"``.
"""

from nestpy.plot._contributions import contributions
from nestpy.plot._convergence import convergence
from nestpy.plot._distribution import distribution
from nestpy.plot._inner_samples import inner_samples

__all__ = [
    "contributions",
    "convergence",
    "distribution",
    "inner_samples",
]
