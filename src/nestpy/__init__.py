"""Loss probability, value at risk and expected shortfall by nested simulation."""

import importlib as _importlib
import sys as _sys
import typing as _typing

from nestpy import allocation, measures, methods
from nestpy._api.estimate import estimate
from nestpy._api.losses import Losses, simulate
from nestpy._api.model import Model
from nestpy._api.plan import Plan, plan
from nestpy._api.questions import expected_shortfall, loss_probability, value_at_risk
from nestpy._base.errors import AccuracyWarning
from nestpy._base.names import publish as _publish
from nestpy._base.version import __version__
from nestpy._sampling.user_scenarios import Scenarios
from nestpy._statistics.estimate import Estimate

if _typing.TYPE_CHECKING:
    from nestpy import copulas, examples, extending, instruments, plot
    from nestpy._api.curves import Curve, cdf, density
    from nestpy._files.history import History
    from nestpy._market.market import Market
    from nestpy._market.processes import FX, GBM, Credit, Heston, HullWhite, Merton, ZeroCurve
    from nestpy._portfolio.book import Portfolio
    from nestpy._portfolio.contributions import Contributions
    from nestpy._sums.model import Sum
    from nestpy.instruments._position import Position

# Loaded on first use, so that a script waits only for what it needs.
_LAZY_MODULES = ("copulas", "examples", "extending", "instruments", "plot")
_LAZY_NAMES = {
    "_portfolio.book": ("Portfolio",),
    "_portfolio.contributions": ("Contributions",),
    "_files.history": ("History",),
    "_market.market": ("Market",),
    "_market.processes": ("FX", "GBM", "Credit", "Heston", "HullWhite", "Merton", "ZeroCurve"),
    "instruments._position": ("Position",),
    "_api.curves": ("Curve", "cdf", "density"),
    "_sums.model": ("Sum",),
}

__all__ = [
    "FX",
    "GBM",
    "AccuracyWarning",
    "Contributions",
    "Credit",
    "Curve",
    "Estimate",
    "Heston",
    "History",
    "HullWhite",
    "Losses",
    "Market",
    "Merton",
    "Model",
    "Plan",
    "Portfolio",
    "Position",
    "Scenarios",
    "Sum",
    "ZeroCurve",
    "__version__",
    "allocation",
    "cdf",
    "copulas",
    "density",
    "estimate",
    "examples",
    "expected_shortfall",
    "extending",
    "instruments",
    "loss_probability",
    "measures",
    "methods",
    "plan",
    "plot",
    "simulate",
    "value_at_risk",
]
_publish(__name__, __all__)


def __getattr__(name: str) -> _typing.Any:
    if name in _LAZY_MODULES:
        return _importlib.import_module(f"nestpy.{name}")
    for module, names in _LAZY_NAMES.items():
        if name in names:
            found = getattr(_importlib.import_module(f"nestpy.{module}"), name)
            # Others too, as a `Portfolio` returns `Contributions` without coming through here.
            for home, others in _LAZY_NAMES.items():
                if f"nestpy.{home}" in _sys.modules:
                    _publish(__name__, others, f"nestpy.{home}")
            return found
    raise AttributeError(f"module 'nestpy' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
