"""How likely inner noise is to carry a scenario's mean across a cut."""

import math

import numpy as np

from nestcore.jit.compile import wide_kernel
from nestcore.vector.vmath import exp, select

_FAR = 9.0  # Beyond this many standard errors the chance is taken as zero.


@wide_kernel
def net_crossings(
    mean: np.ndarray, squares: np.ndarray, scale: float, cut: float, out: np.ndarray
) -> None:
    """``out = P(mean + noise > cut) - (mean > cut)``, for noise N(0, squares * scale).

    The normal tail is Abramowitz and Stegun's 26.2.17, good to 7.5e-8, which vectorises.
    """
    for i in range(len(mean)):
        gap = mean[i] - cut
        score = abs(gap) / math.sqrt(squares[i] * scale)
        near = score < _FAR  # False for the NaN of a noise-free mean exactly at the cut.
        score = select(near, score, _FAR)
        t = 1.0 / (1.0 + 0.2316419 * score)
        series = 0.319381530 + t * (
            -0.356563782 + t * (1.781477937 + t * (-1.821255978 + t * 1.330274429))
        )
        tail = select(near, t * series * exp(-0.5 * score * score) / math.sqrt(2 * math.pi), 0.0)
        out[i] = select(gap > 0, -tail, tail)
