"""Copulas for the terms of a `nestpy.Sum`."""

from nestpy._sums.archimedean import Clayton, Gumbel
from nestpy._sums.copula import Independence
from nestpy._sums.gaussian import Gaussian

__all__ = ["Clayton", "Gaussian", "Gumbel", "Independence"]
