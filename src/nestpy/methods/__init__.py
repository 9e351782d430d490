"""Ways to spend a budget. Pass one, or its lower-case name, as ``method``."""

from nestpy.methods._adaptive import Adaptive
from nestpy.methods._asmussen_kroese import AsmussenKroese
from nestpy.methods._conditional import Conditional
from nestpy.methods._crude import Crude
from nestpy.methods._dynamic import Dynamic
from nestpy.methods._guided import Guided
from nestpy.methods._jackknife import Jackknife
from nestpy.methods._screening import Screening
from nestpy.methods._sequential import Sequential
from nestpy.methods._threshold import Threshold
from nestpy.methods._twisted import Twisted
from nestpy.methods._uniform import Uniform

__all__ = [
    "Adaptive",
    "AsmussenKroese",
    "Conditional",
    "Crude",
    "Dynamic",
    "Guided",
    "Jackknife",
    "Screening",
    "Sequential",
    "Threshold",
    "Twisted",
    "Uniform",
]
