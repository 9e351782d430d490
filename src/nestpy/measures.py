"""What to estimate. Pass any list of these to `nestpy.estimate`."""

from nestpy._base.names import publish as _publish
from nestpy._statistics.measures import (
    ExpectedExcess,
    ExpectedShortfall,
    LossProbability,
    MeanLoss,
    ValueAtRisk,
)

__all__ = ["ExpectedExcess", "ExpectedShortfall", "LossProbability", "MeanLoss", "ValueAtRisk"]
_publish(__name__, __all__)
