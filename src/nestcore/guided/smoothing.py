"""A scenario's share in a tail measure, smoothed so that inner noise leaves no first-order bias.

With ``blur`` the variance of an inner mean, the step at the threshold is smoothed by a triweight
kernel of variance ``b = WIDTH**2 * blur``, and ``(b + blur) / 2`` times its second derivative is
taken off. What is left of the bias is of order ``blur**2``. Without noise it is the step itself.
"""

import math

import numpy as np

from nestcore.jit.compile import inline, kernel
from nestcore.vector.vmath import select

WIDTH = 2.0
# E(share - step)**2, integrated over the loss, per standard deviation of the mean.
ROUGHNESS = 0.604


@inline
def shape(variance: float, blur: float, width: float) -> tuple[float, float, float]:
    """The kernel's half-width, its inverse, and the weight of the second derivative."""
    smoothing = width * width * blur
    half_width = 3.0 * math.sqrt(smoothing + variance)
    inverse = select(half_width > 0.0, 1.0 / half_width, 0.0)
    return half_width, inverse, 0.5 * (smoothing + blur) * inverse * inverse


@inline
def share(gap: float, form: tuple[float, float, float], excess: bool) -> float:
    """The smoothed 1{gap > 0}, or with ``excess`` the smoothed max(gap, 0)."""
    half_width, inverse, correction = form
    u = gap * inverse
    s = u * u
    rest = 1.0 - s
    if excess:
        ramp = 35 / 256 + u / 2 + s * (35 / 64 + s * (-35 / 128 + s * (7 / 64 - s * (5 / 256))))
        inside = half_width * (ramp - correction * (35 / 32) * rest * rest * rest)
        outside = select(gap > 0.0, gap, 0.0)
    else:
        step = 0.5 + u * (35 / 32 + s * (-35 / 32 + s * (21 / 32 - s * (5 / 32))))
        inside = step + correction * (105 / 16) * u * rest * rest
        outside = select(gap > 0.0, 1.0, 0.0)
    return select(abs(gap) < half_width, inside, outside)


@kernel
def add_shares(
    terms: np.ndarray,
    groups: np.ndarray,
    thresholds: np.ndarray,
    width: float,
    excess: bool,
    out: np.ndarray,
) -> None:
    """Add each term's weighted share at each threshold to ``out[group, threshold]``.

    ``terms[4, n]`` is a weight, then the centre and variance of a top mean, and its blur.
    """
    lowest = math.inf
    for j in range(len(thresholds)):  # Numba takes half a second to compile an array's min.
        lowest = select(thresholds[j] < lowest, thresholds[j], lowest)
    for i in range(len(groups)):
        weight, centre, gap = terms[0, i], terms[1, i], lowest - terms[1, i]
        if gap > 0.0 and gap * gap > 9.0 * (width * width * terms[3, i] + terms[2, i]):
            continue  # As most do, it lies wholly below.
        row = out[groups[i]]
        form = shape(terms[2, i], terms[3, i], width)
        for j in range(len(thresholds)):
            row[j] += weight * share(centre - thresholds[j], form, excess)
