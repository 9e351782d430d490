"""Ways to spend a budget. Pass one, or its lower-case name, as ``method``."""

from nestpy.methods._uniform import Uniform

__all__ = [
    "Uniform",
]
