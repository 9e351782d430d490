"""One time step of Heston's process."""

import math

import numpy as np

from nestcore.jit.compile import inline, wide_kernel
from nestcore.vector.normal import tail_rarity
from nestcore.vector.vmath import fma, log_scaled, select

_TINY = 1e-300
_SWITCH = 1.5  # Andersen's ratio of variance to squared mean, where the scheme changes form.


@inline
def _positive(x: float) -> float:
    return select(x > 0.0, x, 0.0)


@wide_kernel
def heston_step(tile: np.ndarray, rows: np.ndarray, constants: np.ndarray) -> None:
    """The quadratic-exponential step with martingale correction (Andersen, 2008).

    It reads the variance v, the price's shock and an independent one. It writes the next
    variance v', the move in the log price before growth, and the integrated variance, where
    E[v'] = decay v + inflow, Var[v'] = spread v + base_spread, the integrated variance is
    weight (v + v') + fixed, and ``tilt`` is the loading of the move on v'.
    """
    before, shock, spare = tile[rows[0]], tile[rows[1]], tile[rows[2]]
    after, move, integrated = tile[rows[3]], tile[rows[4]], tile[rows[5]]
    rho, tilt, weight, fixed = constants[0], constants[1], constants[2], constants[3]
    decay, inflow, spread, base_spread = constants[4], constants[5], constants[6], constants[7]
    rest = math.sqrt(1.0 - rho * rho)
    lanes = len(after)
    # Short loops, with the results as scratch, overlap better than one long one.
    for j in range(lanes):
        integrated[j] = fma(rho, shock[j], rest * spare[j])
    # A jump is above zero only where this is over log(1.25), so the clamp at -1 changes nothing.
    for j in range(lanes):
        move[j] = tail_rarity(integrated[j])
    # Roots and divisions set the pace here, so the algebra is arranged to need few.
    for j in range(lanes):
        old, z = before[j], integrated[j]
        mean = fma(decay, old, inflow)
        half = 0.5 * fma(spread, old, base_spread) / fma(mean, mean, _TINY)
        smooth = half <= 0.5 * _SWITCH
        kept = math.sqrt(_positive(1.0 - half))
        noisy = select(half < 1e-5, half * fma(0.125, half, 0.5), 1.0 - kept)
        square = _positive(fma(fma(noisy, z, 2.0 * math.sqrt(noisy * kept)), z, kept))
        size = half + 0.5  # The variance is zero but for a chance of 1 / size.
        jump = _positive(size * (move[j] - log_scaled(size, 0.0)))
        new = mean * select(smooth, square, jump)
        slope = tilt * mean
        inverse = 1.0 / (1.0 - slope * select(smooth, 2.0 * noisy, size))
        move[j] = tilt * new - select(smooth, slope * kept * inverse, 0.0)
        integrated[j] = select(smooth, inverse, fma(slope, inverse, 1.0) ** 2)
        after[j] = new
    for j in range(lanes):
        total, own = fma(weight, before[j] + after[j], fixed), fma(rest, shock[j], -rho * spare[j])
        move[j] += rest * fma(math.sqrt(total), own, -0.5 * rest * total)
        move[j] -= 0.5 * log_scaled(integrated[j], 0.0)
        integrated[j] = total
