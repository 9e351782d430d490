"""Loss probability, value at risk and expected shortfall by nested simulation."""

import importlib as _importlib
import typing as _typing

from nestpy import allocation, methods
from nestpy._checks import AccuracyWarning
from nestpy._estimate import Estimate
from nestpy._losses import Losses, simulate
from nestpy._measures import expected_shortfall, loss_probability, value_at_risk
from nestpy._models.model import Model
from nestpy._plan import Plan, plan
from nestpy._version import __version__

if _typing.TYPE_CHECKING:
    from nestpy import copulas, examples, instruments, plot
    from nestpy._portfolio.book import Portfolio
    from nestpy._portfolio.contributions import Contributions
    from nestpy._portfolio.market import GBM, Heston, Market
    from nestpy._portfolio.position import Position
    from nestpy._sums.curves import Curve, cdf, density
    from nestpy._sums.model import Sum

# Loaded on first use, so that a script waits only for what it needs.
_LAZY_MODULES = ("copulas", "examples", "instruments", "plot")
_LAZY_NAMES = {
    "_portfolio.book": ("Portfolio",),
    "_portfolio.contributions": ("Contributions",),
    "_portfolio.market": ("GBM", "Heston", "Market"),
    "_portfolio.position": ("Position",),
    "_sums.curves": ("Curve", "cdf", "density"),
    "_sums.model": ("Sum",),
}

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


def __getattr__(name: str) -> _typing.Any:
    if name in _LAZY_MODULES:
        return _importlib.import_module(f"nestpy.{name}")
    for module, names in _LAZY_NAMES.items():
        if name in names:
            return getattr(_importlib.import_module(f"nestpy.{module}"), name)
    raise AttributeError(f"module 'nestpy' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
