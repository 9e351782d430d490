"""Pictures of results. Each function draws on ``ax``, or on a new figure, and returns the axes.

They need Matplotlib, which is the ``plot`` extra.
"""

from nestpy.plot._contributions import contributions
from nestpy.plot._convergence import convergence
from nestpy.plot._curve import curve
from nestpy.plot._distribution import distribution
from nestpy.plot._inner_samples import inner_samples

__all__ = [
    "contributions",
    "convergence",
    "curve",
    "distribution",
    "inner_samples",
]
