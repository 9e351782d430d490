"""Loss probability, value at risk and expected shortfall by nested simulation."""

from nestpy import allocation, copulas, examples, instruments, methods, plot
from nestpy._checks import AccuracyWarning
from nestpy._estimate import Estimate
from nestpy._losses import Losses, simulate
from nestpy._measures import expected_shortfall, loss_probability, value_at_risk
from nestpy._models.model import Model
from nestpy._plan import Plan, plan
from nestpy._portfolio.book import Portfolio
from nestpy._portfolio.contributions import Contributions
from nestpy._portfolio.market import GBM, Heston, Market
from nestpy._portfolio.position import Position
from nestpy._sums.curves import Curve, cdf, density
from nestpy._sums.model import Sum
from nestpy._version import __version__

__all__ = [
    "GBM",
    "AccuracyWarning",
    "Contributions",
    "Curve",
    "Estimate",
    "Heston",
    "Losses",
    "Market",
    "Model",
    "Plan",
    "Portfolio",
    "Position",
    "Sum",
    "__version__",
    "allocation",
    "cdf",
    "copulas",
    "density",
    "examples",
    "expected_shortfall",
    "instruments",
    "loss_probability",
    "methods",
    "plan",
    "plot",
    "simulate",
    "value_at_risk",
]
