"""The premium for early exercise of an option struck at 1, on a trinomial lattice.

The nodes move with the forward price, so the chances are positive whatever the drift. A lattice is
one array: the fields below, then a row for each step (its length, its interest, and whether the
option may be exercised at its start), then a table of premiums by volatility, shift of the rate
and node. The nodes are a fixed number of deviations apart, which makes the table smooth.
"""

import math

import numpy as np

from nestcore.jit.compile import inline, kernel

SIGN, CONTINUOUS, DIVIDEND, STEPS, SPACING, MARGIN = range(6)  # The margin is in nodes.
CENTRE, HALF, VOLATILITY, VOLATILITIES, VOLATILITY_SPAN, SHIFTS, SHIFT_SPAN, FIELDS = range(6, 14)
MOST_KNOTS = 7


@inline
def _round_kinks(gaps: np.ndarray, values: np.ndarray) -> None:
    """Euler and Maclaurin's correction to a sum over max(gaps, 0), wherever the sign changes."""
    for j in range(len(gaps) - 1):
        if gaps[j] * gaps[j + 1] < 0 or (gaps[j] == 0 and j > 0 and gaps[j - 1] * gaps[j + 1] < 0):
            share = gaps[j] / (gaps[j] - gaps[j + 1])
            mass = abs(gaps[j + 1] - gaps[j]) * (share * (share - 1) + 1 / 6) / 2
            values[j] += (1 - share) * mass
            values[j + 1] += share * mass


@kernel
def roll_back(
    lattice: np.ndarray,
    centre: float,
    volatility: float,
    shift: float,
    premiums: np.ndarray,
    regions: np.ndarray,
) -> None:
    """Fill ``premiums`` about the log price ``centre``, and any rows of ``regions``.

    A region is the lowest and the highest log price at which to exercise at a step's start.
    """
    sign, dividend, size = lattice[SIGN], lattice[DIVIDEND], len(premiums)
    steps = lattice[FIELDS : FIELDS + 3 * int(lattice[STEPS])].reshape(-1, 3)
    dx, weight = volatility * lattice[SPACING], 0.5 / lattice[SPACING] ** 2
    convexity, work = 4 * math.sinh(dx / 2) ** 2, np.empty((6, size))
    levels, gaps, early, late, new_early, new_late = (
        work[0], work[1], work[2], work[3], work[4], work[5]
    )  # fmt: skip
    down, up = -math.expm1(-dx), -math.expm1(dx)  # Beyond an edge, values are linear in the price.
    factors, middle = np.empty((len(steps), 2)), math.exp(centre)
    for k in range(len(steps)):
        length, interest = steps[k, 0], steps[k, 1] + shift * steps[k, 0]
        factors[k, 0], factors[k, 1] = middle, math.exp(-interest)
        middle *= math.exp(interest - dividend * length) / (1 + weight * length * convexity)
    for j in range(size):
        levels[j] = math.exp((j - size // 2) * dx)
        gaps[j] = sign * (middle * levels[j] - 1)
        early[j] = max(gaps[j], 0.0)
    _round_kinks(gaps, early)
    for j in range(size):
        late[j] = early[j]
    for k in range(len(steps) - 1, -1, -1):
        length, middle, discount = steps[k, 0], factors[k, 0], factors[k, 1]
        side, stay = discount * weight * length, discount * (1 - 2 * weight * length)
        for j in range(size - 2):
            new_early[j + 1] = side * (early[j] + early[j + 2]) + stay * early[j + 1]
            new_late[j + 1] = side * (late[j] + late[j + 2]) + stay * late[j + 1]
        for edge, inner, bend in ((0, 1, down), (size - 1, size - 2, up)):
            new_early[edge] = discount * early[edge] + side * bend * (early[inner] - early[edge])
            new_late[edge] = discount * late[edge] + side * bend * (late[inner] - late[edge])
        early, late, new_early, new_late = new_early, new_late, early, late
        if not steps[k, 2]:
            continue
        if len(regions) or not lattice[CONTINUOUS]:
            for j in range(size):
                gaps[j] = early[j] - sign * (middle * levels[j] - 1)
        if len(regions):
            _find_region(gaps, math.log(middle) - size // 2 * dx, dx, regions[k])
        if lattice[CONTINUOUS]:
            _paste(early, levels, sign, middle, 1 - discount, dividend * length)
        elif k:  # At the first date the caller takes the maximum, after it has interpolated.
            for j in range(size):
                early[j] -= min(gaps[j], 0.0)
            _round_kinks(gaps, early)
    for j in range(size):
        premiums[j] = early[j] - late[j]


@inline
def _paste(
    values: np.ndarray, levels: np.ndarray, sign: float, middle: float, cost: float, gain: float
) -> None:
    """Exercise at any time in a step: exact for the parabola in which the value meets the payoff.

    With c the carry that exercise gains in a step, the parabola is 3 c d**2 at d nodes from the
    boundary, and one step without exercise leaves the gap c (2.5 d**2 + d - 0.5) for d below 1.
    """
    for j in range(len(values)):
        price = middle * levels[j]
        payoff, carry = sign * (price - 1), max(sign * (gain * price - cost), 0.0)
        gap = values[j] - payoff
        near = max(gap, -0.5 * carry)
        root = np.sqrt(np.float32(carry * (6 * carry + 10 * near)))
        pasted = payoff + 0.12 * (7 * carry + 10 * near - 2 * root)
        values[j] = pasted if (gap < 3 * carry) & (payoff > 0) else values[j]


@inline
def _find_region(gaps: np.ndarray, first: float, dx: float, region: np.ndarray) -> None:
    low = high = -1
    for j in range(len(gaps)):
        if gaps[j] < -1e-12:
            low, high = j if low < 0 else low, j
    region[0], region[1] = (np.inf, np.inf) if low < 0 else (-np.inf, np.inf)
    if low > 0:
        region[0] = first + dx * (low - min(gaps[low] / (gaps[low] - gaps[low - 1]), 1.0))
    if 0 <= high < len(gaps) - 1:
        region[1] = first + dx * (high + min(gaps[high] / (gaps[high] - gaps[high + 1]), 1.0))


@inline
def _knot(k: int, count: int) -> float:
    return math.cos(math.pi * (k + 0.5) / count)


@inline
def _table(lattice: np.ndarray) -> np.ndarray:
    return lattice[FIELDS + 3 * int(lattice[STEPS]) :].reshape(-1, 2 * int(lattice[HALF]) + 1)


@kernel
def tabulate(lattice: np.ndarray) -> None:
    """Fill the table, at Chebyshev's knots in the log volatility and in the shift."""
    table, shifts, nowhere = _table(lattice), int(lattice[SHIFTS]), np.empty((0, 2))
    for row in range(len(table)):
        scale = lattice[VOLATILITY_SPAN] * _knot(row // shifts, int(lattice[VOLATILITIES]))
        shift = lattice[SHIFT_SPAN] * _knot(row % shifts, shifts)
        volatility = lattice[VOLATILITY] * math.exp(scale)
        roll_back(lattice, lattice[CENTRE], volatility, shift, table[row], nowhere)


@inline
def _weigh(point: float, count: int, basis: np.ndarray) -> None:
    """Lagrange's weights in ``basis[0]``, from the knots and the divisors in its other rows."""
    for k in range(count):
        weight = basis[2, k]
        for other in range(count):
            weight *= 1.0 if other == k else point - basis[1, other]
        basis[0, k] = weight


@kernel
def premium(tile: np.ndarray, rows: np.ndarray, lattice: np.ndarray) -> None:
    """From the log price, the volatility and the shift. Off the table, it solves a lattice."""
    table, counts = _table(lattice), (int(lattice[VOLATILITIES]), int(lattice[SHIFTS]))
    bases, margin = np.ones((2, 3, MOST_KNOTS)), int(lattice[MARGIN])
    own, nowhere = np.empty(2 * margin + 1), np.empty((0, 2))
    for axis in range(2):
        for k in range(counts[axis]):
            bases[axis, 1, k] = _knot(k, counts[axis])
        for k in range(counts[axis]):
            _weigh(bases[axis, 1, k], counts[axis], bases[axis])
            bases[axis, 2, k] = 1 / bases[axis, 0, k]
    by_volatility, by_shift = bases[0], bases[1]
    for j in range(tile.shape[1]):
        start, volatility, shift = tile[rows[0], j], tile[rows[1], j], tile[rows[2], j]
        place = (start - lattice[CENTRE]) / (volatility * lattice[SPACING])
        scale = math.log(volatility / lattice[VOLATILITY]) / lattice[VOLATILITY_SPAN]
        tilt = shift / lattice[SHIFT_SPAN]
        if not (abs(place) < lattice[HALF] - margin and abs(scale) <= 1 and abs(tilt) <= 1):
            roll_back(lattice, start, volatility, shift, own, nowhere)
            tile[rows[3], j] = own[margin]
            continue
        _weigh(scale, counts[0], by_volatility)
        _weigh(tilt, counts[1], by_shift)
        node = int(place + lattice[HALF])
        u, a, b, c, d = place + lattice[HALF] - node, 0.0, 0.0, 0.0, 0.0
        for k in range(counts[0]):
            for m in range(counts[1]):
                row, weight = k * counts[1] + m, by_volatility[0, k] * by_shift[0, m]
                a, b = a + weight * table[row, node - 1], b + weight * table[row, node]
                c, d = c + weight * table[row, node + 1], d + weight * table[row, node + 2]
        outer, inner = d * (u + 1) - a * (u - 2), b * (u - 1) - c * u
        tile[rows[3], j] = outer * u * (u - 1) / 6 + inner * (u + 1) * (u - 2) / 2
