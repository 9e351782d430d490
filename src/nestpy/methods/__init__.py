"""Ways to spend a budget. Pass one, or its lower-case name, as ``method``."""

from nestpy.methods._adaptive import Adaptive
from nestpy.methods._sequential import Sequential
from nestpy.methods._threshold import Threshold
from nestpy.methods._uniform import Uniform

__all__ = [
    "Adaptive",
    "Sequential",
    "Threshold",
    "Uniform",
]
