"""Test problems with exact answers, for trying a method before trusting it.

Each has a compiled ``model``, the same with its known inner standard deviation
(``model_with_sigma``) and an uncompiled ``numpy_model``. Its ``loss_probability``,
``value_at_risk`` and ``expected_shortfall`` are exact.
"""

from nestpy._base.names import publish as _publish
from nestpy.examples._exact import ExactError
from nestpy.examples._gaussian import Gaussian, GaussianPortfolio
from nestpy.examples._options import FiveCalls, Put
from nestpy.examples._quadratic import Quadratic

__all__ = ["ExactError", "FiveCalls", "Gaussian", "GaussianPortfolio", "Put", "Quadratic"]
_publish(__name__, __all__)
