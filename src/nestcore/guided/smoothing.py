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
ROUGHNESS = (
    0.604  # E(share - step)**2, integrated over the loss, per standard deviation of the mean.
)

# Rows of a forecast. The mean at the top rung is expected at CENTRE, give or take VARIANCE.
CENTRE, VARIANCE, BLUR, WEIGHT = range(4)
# Rows of a tally: the first four powers, then the rest.
WIDER, WIDER_SQUARED, WITHIN_SET = 4, 5, 6
TALLY_ROWS = 7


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
def expected_shares(forecast: np.ndarray, threshold: float, excess: bool, out: np.ndarray) -> None:
    """``out[n]``, from ``forecast[4, n]``."""
    for i in range(len(out)):
        form = shape(forecast[VARIANCE, i], forecast[BLUR, i], WIDTH)
        out[i] = share(forecast[CENTRE, i] - threshold, form, excess)


@inline
def _shares(
    forecast: np.ndarray, i: int, thresholds: np.ndarray, excess: bool, out: np.ndarray
) -> None:
    """Shares at each threshold, then at each again under a kernel twice as wide."""
    centre, size = forecast[CENTRE, i], len(thresholds)
    for wide in range(2):
        form = shape(forecast[VARIANCE, i], forecast[BLUR, i], WIDTH * (1 + wide))
        part = out[wide * size :]
        for j in range(size):
            part[j] = share(centre - thresholds[j], form, excess)


@inline
def _add_powers(values: np.ndarray, times: float, out: np.ndarray) -> None:
    size = out.shape[1]
    wide = values[size:]
    for power in range(4):
        row = out[power]
        for j in range(size):
            y = values[j]
            row[j] += times * select(power & 1 == 1, y * y, y) * select(power > 1, y * y, 1.0)
    first, second = out[WIDER], out[WIDER_SQUARED]
    for j in range(size):
        gap = wide[j] - values[j]
        first[j] += times * gap
        second[j] += times * gap * gap


@kernel
def tally_bins(
    forecast: np.ndarray, counts: np.ndarray, thresholds: np.ndarray, excess: bool, out: np.ndarray
) -> None:
    """Add to ``out[TALLY_ROWS, thresholds]`` the surrogate's own guess, ``counts`` times a bin."""
    guess = np.empty(2 * len(thresholds))
    for at in range(len(counts)):
        if counts[at]:
            _shares(forecast, at, thresholds, excess, guess)
            _add_powers(guess, counts[at], out)


@inline
def _stays_below(paths: np.ndarray, i: int, depth: int, lowest: float) -> bool:
    """Whether every share of this scenario is zero, as most are."""
    for rung in range(depth + 1):
        gap = lowest - paths[rung, CENTRE, i]
        reach = 9.0 * (4 * WIDTH * WIDTH * paths[rung, BLUR, i] + paths[rung, VARIANCE, i])
        if gap <= 0.0 or gap * gap <= reach:
            return False
    return True


@kernel
def tally_paths(
    paths: np.ndarray,
    depth: np.ndarray,
    thresholds: np.ndarray,
    excess: bool,
    whole_set: bool,
    out: np.ndarray,
) -> None:
    """Add to ``out`` each kept scenario's estimate of its share.

    ``paths[rung, :, i]`` is the forecast after that rung, up to ``depth[i]``. The estimate is the
    first forecast plus each later change, weighted by the inverse chance of reaching its rung.
    With ``whole_set``, its variance about the scenario's true share is tallied too.
    """
    size, top = len(thresholds), len(paths) - 1
    above, below, total = np.empty(2 * size), np.empty(2 * size), np.empty(2 * size)
    within = out[WITHIN_SET]
    for i in range(len(depth)):
        if _stays_below(paths, i, depth[i], thresholds[0]):
            continue
        total[:] = 0.0
        _shares(paths[depth[i]], i, thresholds, excess, above)
        if whole_set and depth[i] == top:
            blur, weight = paths[top, BLUR, i], paths[top, WEIGHT, i]
            form = shape(0.0, blur, WIDTH)
            for j in range(size):
                gap = paths[top, CENTRE, i] - thresholds[j]
                near = max(1.0 - (gap * form[1]) ** 2, 0.0) ** 3 if blur else 0.0
                missed = ROUGHNESS * 35 / 32 / (3 * WIDTH) * near
                within[j] += weight * (blur * share(gap, form, False) ** 2 if excess else missed)
        for rung in range(depth[i], 0, -1):
            _shares(paths[rung - 1], i, thresholds, excess, below)
            weight = paths[rung, WEIGHT, i]
            for j in range(2 * size):
                total[j] += weight * (above[j] - below[j])
                above[j] = below[j]
            if whole_set:  # The multi-stage variance estimator of survey sampling.
                dropped = 1.0 / paths[rung - 1, WEIGHT, i] - 1.0 / weight
                for j in range(size):
                    within[j] += dropped * total[j] * total[j]
        for j in range(2 * size):
            total[j] += above[j]
        _add_powers(total, 1.0, out)
