"""What an instrument or a process of your own is written with; see docs/extending.md."""

from nestpy._base.errors import FieldError
from nestpy._base.kinds import Fraction, Fractions, Times, Years
from nestpy._base.names import publish as _publish
from nestpy._market.laws import Law, Lognormal
from nestpy._market.paths import Paths
from nestpy._market.process import Process, Rate, Step
from nestpy._tracing.values import apply, call_kernel
from nestpy.instruments import Instrument

__all__ = [
    "FieldError",
    "Fraction",
    "Fractions",
    "Instrument",
    "Law",
    "Lognormal",
    "Paths",
    "Process",
    "Rate",
    "Step",
    "Times",
    "Years",
    "apply",
    "call_kernel",
]
_publish(__name__, set(__all__) - {"Instrument"})
