"""Copulas for the terms of a `nestpy.Sum`."""

from nestpy._base.names import publish as _publish
from nestpy._sums.copulas.archimedean import Clayton, Gumbel
from nestpy._sums.copulas.base import Independence
from nestpy._sums.copulas.gaussian import Gaussian

__all__ = ["Clayton", "Gaussian", "Gumbel", "Independence"]
_publish(__name__, __all__)
