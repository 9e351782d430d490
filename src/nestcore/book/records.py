"""The record types of the tables that describe a book."""

import numpy as np


def _record(integers: str, floats: str = "") -> np.dtype:
    layout = [(name, np.int64) for name in integers.split()]
    return np.dtype(layout + [(name, np.float64) for name in floats.split()], align=True)


# One time step of one asset. For Heston, with v and v' the variance before and after it:
#   E[v'] = decay v + inflow,  Var[v'] = spread v + base_spread,
#   integrated variance = weight (v + v') + variance,  and `tilt` is the loading of x on v'.
# `skew` is how much the step's integrated variance changes, on average, per unit of x.
STEP = _record(
    "heston", "begin end growth variance decay inflow spread base_spread weight tilt rho skew"
)

# Where an outer step writes. Its start is in the row above; a row of 0 is not wanted.
MOVE = _record("asset first_factor factors price integrated variance high low", "initial_variance")
LOADING = _record("factor", "weight")
# The time at which side * x first reaches `level`, over the steps that end in these rows.
CROSSING = _record("row price integrated reach first_time steps", "side level")

# A row or time index with a number attached.
POINT = _record("row", "weight")

SUM, MAXIMUM, LOGARITHM = range(3)
DERIVED = _record("kind row first_point points", "constant side")

# coefficient exp(e0 + eu u + ew w) Phi(d0 + du u + dw w), where gate_side gate < gate_level.
TERM = _record("target u w gate", "coefficient e0 eu ew d0 du dw gate_side gate_level")

# Positions priced on the same paths. One sample averages `pairs` antithetic pairs of them.
GROUP = _record("label pairs first_asset assets first_step times first_loading first_leg legs")
# The scenario columns of an asset's x and of its change in variance; -1 stands for zero.
ASSET = _record("price variance", "initial_variance")

AVERAGE, CONTROLLED_AVERAGE, RANKED, DIGITAL, KNOCK_OUT, KNOCK_IN, LOOKBACK, TRACE = range(8)
LEG = _record(
    "kind target first_point points state", "weight sign strike floor side level rebate rate"
)
