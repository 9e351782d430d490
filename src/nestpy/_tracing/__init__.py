"""NumPy arithmetic on stand-ins for paths, recorded once and run by the vector machine."""

from nestpy._tracing import numpy_rules  # noqa: F401
