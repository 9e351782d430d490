"""The quantile of a smoothed distribution function (Asmussen, section 4)."""

import contextlib
import math
from collections.abc import Iterator

from nestpy._statistics.intervals import Summary
from nestpy._sums.batch import Replications
from nestpy._sums.moments import Moments
from nestpy._sums.quantile import REACH, NoQuantileError, Quantile, Shortfall
from nestpy._sums.sample import Sample, Streamed
from nestpy._sums.variates import Array

_PILOT_SHARE = 1 / 16
_USABLE_DENSITY_ERROR = 0.1
_CLOSE_ENOUGH = 0.02  # In standard errors. The Newton step that follows leaves about its square.


def smooth_quantile(sample: Streamed, p: float, shortfall: bool) -> Quantile:
    """Solve ``tail(x) = p``. The error is that of the tail over the density, equation (4.2).

    A sample too large to keep is usually drawn only once: the solution for its first part is so
    near that one Newton step finishes the search.
    """
    start = sample.terms.rough_quantile(p, sample.design.upper)
    if sample.fits_in_one_task:
        return sample.hold(_measure, p, start, shortfall)
    with contextlib.suppress(NoQuantileError):
        start = smooth_quantile(sample.first_part(_PILOT_SHARE), p, False).summary.value
    return _measure(sample, p, start, shortfall)


def _measure(sample: Sample, p: float, start: float, shortfall: bool) -> Quantile:
    x, step, moments = _solve(sample, p, start, shortfall and not sample.held)
    tail = moments.only(0)
    if _has_usable_density(moments):
        error = float(tail.standard_error[0] / moments.mean[1])
        skewness = float(tail.skewness[0]) * (1 if sample.design.upper else -1)
        summary = Summary(x + step, error, skewness=skewness)
    elif shortfall:
        summary = Summary(x, math.nan)  # The shortfall does not need the quantile's error.
    else:
        # Near comonotonicity few replications have any density here, but the tail is as good.
        factor = math.exp(REACH * min(tail.relative_error[0], 1.0))
        outer = _solve(sample, p / factor, x)[0]
        inner = _solve(sample, min(p * factor, (1 + p) / 2), x)[0]
        summary = Summary(x, abs(outer - inner) / (2 * REACH))
    if not shortfall:
        return Quantile(summary, tail, None)
    if sample.held:
        moments = sample.moments(_read, x, True)
    # x + E(S - x)+ / p has slope 1 - tail / p, which is zero at the quantile.
    value = x + moments.mean[2] / p + step * (1 - tail.mean[0] / p) / 2
    return Quantile(summary, tail, Shortfall(value, moments.only(2), moments.mean[3]))


def _has_usable_density(moments: Moments) -> bool:
    return bool(moments.mean[1] > 0 and moments.relative_error[1] < _USABLE_DENSITY_ERROR)


def _solve(
    sample: Sample, p: float, x: float, excess: bool = False
) -> tuple[float, float, Moments]:
    """Newton's method on the log of the tail, inside a bracket once there is one.

    Returns the last point read, the step from there to the root, and the reading.
    """
    outwards = 1.0 if sample.design.upper else -1.0
    reach = max(sample.terms.spread, 1e-3 * abs(x))
    inner, outer, last_step = -outwards * math.inf, outwards * math.inf, math.inf
    for _ in range(400):
        moments = sample.moments(_read, x, excess)
        tail, density = moments.mean[:2].tolist()
        inner, outer = (x, outer) if tail > p else (inner, x)
        low, high = sorted((inner, outer))
        gap = math.log(tail / p) if tail > 0 else -math.inf
        step = outwards * gap * tail / density if tail > 0 and density > 0 else math.nan
        trusted = _has_usable_density(moments) and low <= x + step <= high
        if abs(gap) <= _CLOSE_ENOUGH * min(moments.relative_error[0], 0.05) + 1e-13:
            return x, step if trusted else 0.0, moments
        if trusted and not sample.held and _one_step_will_do(gap, moments, sample.terms.tail_index):
            return x, step, moments
        if math.isinf(high - low):
            if not abs(step) <= reach:
                step, reach = outwards * math.copysign(reach, gap), 4 * reach
        elif not (low < x + step < high and abs(step) < last_step / 2):
            step = (low + high) / 2 - x
        if x + step == x:
            return x, 0.0, moments
        x, last_step = x + step, abs(step)
    raise NoQuantileError


def _one_step_will_do(gap: float, moments: Moments, tail_index: float) -> bool:
    """Whether the tail's curvature and the density's noise are small beside the standard error."""
    tail_error, density_error = moments.relative_error[:2]
    curvature, noise = gap**2 * (0.5 + 2 * tail_index), 3 * abs(gap) * density_error
    return bool(max(curvature, noise) <= tail_error)


def _read(batch: Replications, x: float, excess: bool) -> Iterator[Array]:
    yield batch.tail(x)
    yield batch.density(x)
    if excess:
        yield batch.excess(x)
        yield batch.squared_excess(x)
