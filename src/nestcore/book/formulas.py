"""Closed forms. Each is a sum of terms exp(e) Phi(d), with e and d linear in rows of the state."""

import math

import numpy as np

from nestcore.book.diffusion import TINY, larger
from nestcore.book.records import MAXIMUM, SUM
from nestcore.jit.compile import kernel
from nestcore.vector.normal import scaled_normal_tail
from nestcore.vector.vmath import exp, fma, log, select

_NEGLIGIBLE = -600.0  # Keeps products clear of subnormal numbers, which are slow.


@kernel
def derive_rows(derived: np.ndarray, points: np.ndarray, state: np.ndarray) -> None:
    """Fill rows with weighted sums of prices, extremes of other rows, or logarithms."""
    for index in range(len(derived)):
        rule = derived[index]
        out, constant, side = state[rule["row"]], rule["constant"], rule["side"]
        for j in range(len(out)):
            out[j] = constant
        for entry in range(rule["first_point"], rule["first_point"] + rule["points"]):
            source, weight = state[points[entry]["row"]], points[entry]["weight"]
            if rule["kind"] == SUM:
                for j in range(len(out)):
                    out[j] = fma(weight, exp(source[j]), out[j])
            elif rule["kind"] == MAXIMUM:
                for j in range(len(out)):
                    out[j] = side * larger(side * out[j], side * (source[j] + weight))
            else:
                for j in range(len(out)):
                    out[j] = log(larger(source[j], TINY))


@kernel
def add_terms(terms: np.ndarray, state: np.ndarray, out: np.ndarray) -> None:
    """Add each term to its target row of ``out``."""
    lanes = state.shape[1]
    value, tail = np.empty(lanes), np.empty(lanes)
    for index in range(len(terms)):
        term = terms[index]
        u, w = state[term["u"]], state[term["w"]]
        e0, eu, ew, d0, du, dw = (
            term["e0"],
            term["eu"],
            term["ew"],
            term["d0"],
            term["du"],
            term["dw"],
        )
        if eu == 0.0 and ew == 0.0:
            constant = exp(e0)
            for j in range(lanes):
                value[j] = constant
        else:
            for j in range(lanes):
                value[j] = exp(larger(fma(eu, u[j], fma(ew, w[j], e0)), _NEGLIGIBLE))
        if d0 < math.inf:
            for j in range(lanes):
                tail[j] = scaled_normal_tail(abs(fma(du, u[j], fma(dw, w[j], d0))))
            for j in range(lanes):
                # One exponential, as a reflection's factor can overflow where its Phi underflows.
                e, d = fma(eu, u[j], fma(ew, w[j], e0)), fma(du, u[j], fma(dw, w[j], d0))
                exponent = fma(-0.5 * d, d, e)
                small = select(exponent < _NEGLIGIBLE, 0.0, tail[j]) * exp(
                    larger(exponent, _NEGLIGIBLE)
                )
                value[j] = select(d < 0.0, small, value[j] - small)
        total, gate, coefficient = out[term["target"]], state[term["gate"]], term["coefficient"]
        side, level = term["gate_side"], term["gate_level"]
        for j in range(lanes):
            total[j] += select(side * gate[j] < level, coefficient * value[j], 0.0)
