"""Ways to spend a budget. Pass one, or its lower-case name, as ``method``."""

from nestpy._base.names import publish as _publish
from nestpy._nested.dynamic.method import Dynamic
from nestpy._nested.equal.jackknife import Jackknife
from nestpy._nested.equal.uniform import Uniform
from nestpy._nested.guided.method import Guided
from nestpy._nested.regression.method import Regression
from nestpy._nested.screening.method import Screening
from nestpy._nested.sequential.adaptive import Adaptive
from nestpy._nested.sequential.sequential import Sequential
from nestpy._nested.sequential.threshold import Threshold
from nestpy._sums.methods.asmussen_kroese import AsmussenKroese
from nestpy._sums.methods.conditional import Conditional
from nestpy._sums.methods.crude import Crude
from nestpy._sums.methods.twisted import Twisted

__all__ = [
    "Adaptive",
    "AsmussenKroese",
    "Conditional",
    "Crude",
    "Dynamic",
    "Guided",
    "Jackknife",
    "Regression",
    "Screening",
    "Sequential",
    "Threshold",
    "Twisted",
    "Uniform",
]
_publish(__name__, __all__)
__path__: list[str] = []  # Old pickles name modules under this one; see `_base.names`.
