"""Closed formulas for splitting a budget, from Gordy and Juneja (2008).

All are pure functions that broadcast over arrays. `nestpy.plan` estimates their constants from
a model. The formulas are set out in docs/formulas.md.
"""

from nestpy._base.names import publish as _publish
from nestpy.allocation._constants import (
    Constants,
    expected_shortfall_constants,
    loss_probability_constants,
    tail_expectation_constants,
    value_at_risk_constants,
)
from nestpy.allocation._optimum import (
    Allocation,
    asymptotic_error,
    jackknife_optimum,
    optimum,
    whole_optimum,
)
from nestpy.allocation._positions import (
    SharedPaths,
    Shares,
    large_portfolio_optimum,
    position_shares,
    prefer_shared_paths,
)
from nestpy.allocation._stopping import (
    StoppingBound,
    StoppingRule,
    cheapest_stopping_rule,
    hoeffding_bound,
    normal_bound,
)

__all__ = [
    "Allocation",
    "Constants",
    "SharedPaths",
    "Shares",
    "StoppingBound",
    "StoppingRule",
    "asymptotic_error",
    "cheapest_stopping_rule",
    "expected_shortfall_constants",
    "hoeffding_bound",
    "jackknife_optimum",
    "large_portfolio_optimum",
    "loss_probability_constants",
    "normal_bound",
    "optimum",
    "position_shares",
    "prefer_shared_paths",
    "tail_expectation_constants",
    "value_at_risk_constants",
    "whole_optimum",
]
_publish(__name__, __all__)
