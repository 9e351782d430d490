"""The contracts that a `Position` can hold.

Times are in years from today, ``option_type`` is ``"call"`` or ``"put"``, and every payoff is
for one unit and paid at maturity. Below, w is 1 for a call and -1 for a put.
"""

from nestpy._base.names import publish as _publish
from nestpy.instruments._contracts import (
    Asian,
    Barrier,
    Basket,
    BestOf,
    Digital,
    European,
    Forward,
    Instrument,
    Lookback,
    PathPayoff,
    Stock,
    WorstOf,
)

__all__ = [
    "Asian",
    "Barrier",
    "Basket",
    "BestOf",
    "Digital",
    "European",
    "Forward",
    "Instrument",
    "Lookback",
    "PathPayoff",
    "Stock",
    "WorstOf",
]
_publish(__name__, __all__)
