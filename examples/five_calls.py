"""The risk of five calls on one stock over a week, beside the exact answers.

The parameters are inferred from Table 1 of Zhu's paper, which does not state them.
"""

import numpy as np

import nestpy

SPOT, DRIFT, RATE, VOLATILITY = 100.0, 0.08, 0.05, 0.3
STRIKES = np.array([80.0, 90.0, 100.0, 110.0, 120.0])
MATURITY, HORIZON = 1 / 12, 1 / 52
VALUE_TODAY = 35.528928


def outer(rng, n):
    """The stock's price at the horizon, under the real-world drift."""
    shocks = VOLATILITY * np.sqrt(HORIZON) * rng.standard_normal(n)
    return SPOT * np.exp((DRIFT - VOLATILITY**2 / 2) * HORIZON + shocks)


def inner(scenario, z, strikes):
    """Today's value less one discounted payoff, under the risk-neutral drift."""
    left = MATURITY - HORIZON
    shock = VOLATILITY * np.sqrt(left) * z[0]
    final = scenario[0] * np.exp((RATE - VOLATILITY**2 / 2) * left + shock)
    payoff = 0.0
    for strike in strikes:
        payoff += max(final - strike, 0.0)
    return VALUE_TODAY - np.exp(-RATE * MATURITY) * payoff


model = nestpy.Model(outer, inner, args=(STRIKES,))
exact = nestpy.examples.FiveCalls()
rows = [
    ("99% VaR", nestpy.value_at_risk(model, 0.99, rng=1), exact.value_at_risk(0.99)),
    ("97.5% ES", nestpy.expected_shortfall(model, 0.975, rng=2), exact.expected_shortfall(0.975)),
    (
        "P(loss > 20)",
        nestpy.loss_probability(model, 20, method="adaptive", rng=3),
        exact.loss_probability(20),
    ),
]

print(f"{'':14}{'estimate':>9}  {'95% interval':^20}{'exact':>9}  method")
for name, estimate, truth in rows:
    low, high = estimate.confidence_interval()
    method = type(estimate.method).__name__
    print(f"{name:14}{estimate:9.4f}  [{low:8.4f}, {high:8.4f}]{truth:9.4f}  {method}")
