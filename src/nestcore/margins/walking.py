"""Walk each scenario until its error margin, m |mean - threshold| / sigma, reaches a level.

``state[7, scenarios]`` has the rows named below. `TOTAL` and `SQUARES` sum ``sample - threshold``
and its square in sample order, so they do not depend on how the samples were cut up. Checkpoints
are powers of two: `CHECKPOINT` is the next that the margin has to reach, and `SIGNS` is the sum of
those that it first reached above the threshold. `SIGMA` is negative where it must be estimated.

``noise`` is ``(shrinkage, mean sigma, pooled variance, excess kurtosis)``, for estimating it.
"""

import math

import numpy as np

from nestcore.jit.compile import inline, kernel

COUNT, TOTAL, SQUARES, MARGIN, CHECKPOINT, SIGNS, SIGMA = range(7)
LAST_CHECKPOINT = 2.0**48
ROUNDING = 1e-12  # A variance below this share of the mean square is rounding error.
_PATIENCE = 8  # Identical samples per unit of margin, where other scenarios show normal noise.
_SMALL_ROUND = 4096  # Samples that take about as long as one call from Python.

Noise = tuple[float, float, float, float]


@inline
def _deviations(count: float, total: float, squares: float) -> float:
    deviations = squares - total * total / count
    return deviations if deviations > ROUNDING * squares else 0.0


@inline
def _shrunk_sigma(count: float, deviations: float, noise: Noise) -> float:
    """Equation (24) of Broadie, Du and Moallemi, with a floor for payoffs not yet seen."""
    weight, mean_sigma, pooled, kurtosis = noise
    own = math.sqrt(deviations / (count - 1))
    shrunk = (count * own + weight * mean_sigma) / (count + weight)
    # One jump of the size that other scenarios show would add this much variance.
    unseen = pooled * min(kurtosis if deviations else max(kurtosis, 1.0), count)
    return shrunk if shrunk * shrunk * count >= unseen else math.sqrt(unseen / count)


@inline
def error_margin(count: float, total: float, squares: float, sigma: float, noise: Noise) -> float:
    """The margin, with floors that stop a loss exactly at the threshold taking every sample."""
    # A real walk stays under this floor with probability below 1e-8.
    floor = math.sqrt(count) / 4 - 2
    if sigma < 0:
        deviations = _deviations(count, total, squares)
        sigma = _shrunk_sigma(count, deviations, noise)
        if deviations == 0:
            floor = max(floor, count / (_PATIENCE + noise[3]))
    return max(abs(total) / sigma, floor) if sigma > 0 else math.inf


@inline
def passed(margin: float, total: float, checkpoint: float, signs: float) -> tuple[float, float]:
    """`CHECKPOINT` and `SIGNS` once the margin has been here."""
    while checkpoint <= margin and checkpoint <= LAST_CHECKPOINT:
        signs += checkpoint if total > 0 else 0.0
        checkpoint *= 2
    return checkpoint, signs


@kernel
def absorb(samples: np.ndarray, done: int, each: int, threshold: float, state: np.ndarray) -> None:
    """Add a stretch, beginning ``done`` in, of ``each`` samples for every scenario in turn."""
    row = done // each
    for sample in samples:
        gap = sample - threshold
        state[COUNT, row] += 1
        state[TOTAL, row] += gap
        state[SQUARES, row] += gap * gap
        row += state[COUNT, row] == each


@kernel
def refresh(noise: Noise, state: np.ndarray) -> None:
    """Work out every margin again."""
    for row in range(state.shape[1]):
        total = state[TOTAL, row]
        margin = error_margin(
            state[COUNT, row], total, state[SQUARES, row], state[SIGMA, row], noise
        )
        state[MARGIN, row] = margin
        state[CHECKPOINT, row], state[SIGNS, row] = passed(
            margin, total, state[CHECKPOINT, row], state[SIGNS, row]
        )


@kernel
def estimate_sigma(state: np.ndarray, noise: Noise, own: np.ndarray, shrunk: np.ndarray) -> None:
    """Each scenario's sample standard deviation, and the estimate that its margin uses."""
    for row in range(len(own)):
        count = state[COUNT, row]
        deviations = _deviations(count, state[TOTAL, row], state[SQUARES, row])
        own[row] = math.sqrt(deviations / (count - 1))
        shrunk[row] = _shrunk_sigma(count, deviations, noise)


@inline
def _scan(
    samples: np.ndarray,
    at: int,
    end: int,
    threshold: float,
    level: float,
    lowest: float,
    noise: Noise,
    state: np.ndarray,
    row: np.uint64,
) -> int:
    """Add ``samples[at:end]`` until the margin reaches the level; return where that stopped.

    The inner loops test a cheap condition that the margin's reaching its goal implies.
    """
    count, total, squares = state[COUNT, row], state[TOTAL, row], state[SQUARES, row]
    margin, checkpoint, signs = state[MARGIN, row], state[CHECKPOINT, row], state[SIGNS, row]
    sigma, weight = state[SIGMA, row], noise[0]
    while at < end and margin < level:
        goal = min(max(checkpoint, lowest), level) * (1 - 1e-9)
        floor_due, constant_due = (4 * goal + 8) ** 2, goal * (_PATIENCE + noise[3])
        if sigma < 0 and count <= constant_due + 1:
            floor_due = min(floor_due, constant_due)
        stop = at + int(min(max(floor_due - count, 1.0), end - at))
        if sigma >= 0:
            barrier, first = goal * sigma, at
            while at < stop:
                total += samples[np.uint64(at)] - threshold
                at += 1
                if abs(total) >= barrier:
                    break
            count += at - first
        else:
            prior, own_share = goal * weight * noise[1], goal * goal * (1 - 2 * ROUNDING)
            while at < stop:
                gap = samples[np.uint64(at)] - threshold
                at, count, total, squares = at + 1, count + 1, total + gap, squares + gap * gap
                lead = abs(total) * (count + weight) - prior
                if lead * abs(lead) + (goal * total) ** 2 >= own_share * count * squares:
                    break
        margin = error_margin(count, total, squares, sigma, noise)
        checkpoint, signs = passed(margin, total, checkpoint, signs)
    state[COUNT, row], state[TOTAL, row], state[SQUARES, row] = count, total, squares
    state[MARGIN, row], state[CHECKPOINT, row], state[SIGNS, row] = margin, checkpoint, signs
    return at


@inline
def _look_ahead(count: float, margin: float, level: float, tries: int) -> int:
    """About as many samples as the walk still needs, erring low."""
    distance = level - margin
    speed = (margin + 0.7 * math.sqrt(count)) / count + 1 / (distance + 2)
    return int(min(distance / speed, 1e9)) + (2 << min(tries, 12))


@kernel
def step(
    samples: np.ndarray,
    threshold: float,
    level: float,
    lowest: float,
    noise: Noise,
    use_all: bool,
    room: int,
    state: np.ndarray,
    request: np.ndarray,
    cursor: np.ndarray,
) -> int:
    """Take in the samples last requested, write the next request, and return its length.

    ``request[4, scenarios]`` holds row, start, count and tries. ``cursor`` holds the request's
    length, the next row to look at, and the samples still allowed. With ``use_all`` no sample is
    left over, and margins are checked only between requests. Zero means finished or out of samples.
    Checkpoints below ``lowest`` are of no interest, so walks do not stop for them.
    """
    rows, start, count, tries = request[0], request[1], request[2], request[3]
    at = size = 0
    stop_level = math.inf if use_all else level
    for k in range(cursor[0]):
        row, end = np.uint64(rows[k]), at + count[k]
        while True:
            stopped = _scan(samples, at, end, threshold, stop_level, lowest, noise, state, row)
            cursor[2] -= stopped - at
            at = stopped
            if at == end or not use_all:
                break
            state[MARGIN, row] = 0.0  # It was infinite, and the rest are to be used even so.
        at = end
        rows[size], tries[size] = rows[k], tries[k] + (count[k] > 0)
        size += state[MARGIN, row] < level

    room = min(room, cursor[2])
    asked, k, fresh = 0, 0, cursor[1]
    while k < size or (fresh < state.shape[1] and asked < room):
        if k == size:
            rows[k], tries[k] = fresh, 0
            size += state[MARGIN, np.uint64(fresh)] < level
            fresh += 1
            continue
        row = np.uint64(rows[k])
        ahead = _look_ahead(state[COUNT, row], state[MARGIN, row], level, tries[k])
        start[k], count[k] = state[COUNT, row], min(ahead, room - asked)
        asked, k = asked + count[k], k + 1
    if not use_all and 0 < 2 * asked <= min(_SMALL_ROUND, room):
        growth = min(min(_SMALL_ROUND, room) // asked, 8)
        for k in range(size):
            count[k] *= growth
    cursor[0], cursor[1] = size, fresh
    return size if asked else 0
