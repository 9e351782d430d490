"""Two signs that the inner means are not smooth at the cut, as the bias formulas assume."""

import math

import numpy as np

ROWS = 1 << 17  # Enough scenarios to show either.

_NEIGHBOURS = 64
_TIES = 3  # An extreme that this many scenarios share is taken for a cap or a floor.
_REACH = 4.0  # In standard errors of a mean.


def local_error(mean: np.ndarray, noise: np.ndarray, cut: float) -> float:
    """The standard error of the means nearest the cut, whose variances are ``noise``."""
    nearest = np.argpartition(np.abs(mean - cut), min(_NEIGHBOURS, len(mean)) - 1)[:_NEIGHBOURS]
    return math.sqrt(noise[nearest].mean())


def atom(mean: np.ndarray, error: float, cut: float) -> float | None:
    """The centre of a pile of means by the cut that is no wider than their noise, if there is one.

    Under a normal kernel one error wide, scores have variance 1 where the loss is spread out, and
    1/2 at an atom.
    """
    scores = (mean[np.abs(mean - cut) < 2 * _REACH * error] - cut) / error
    if len(scores) < 20:
        return None
    centre = 0.0
    for _ in range(6):  # Each step halves the distance to an atom.
        weights = np.exp(-0.5 * (scores - centre) ** 2)
        centre = float(np.average(scores, weights=weights))
    spread = np.average((scores - centre) ** 2, weights=weights)
    uncertainty = math.sqrt(np.sum(weights**2)) / weights.sum()
    if spread > min(0.57 + uncertainty, 1 - 2.2 * uncertainty) or abs(centre) > _REACH:
        return None
    # A pile that may be exactly on the cut is taken to be, and so is not beyond it.
    return cut + centre * error * (abs(centre) > 3 * uncertainty)


def settled(mean: np.ndarray, error: float, centre: float) -> np.ndarray:
    """The means, with the pile at ``centre`` rid of its noise."""
    return np.where(np.abs(mean - centre) < _REACH * error, centre, mean)


def lattice_step(mean: np.ndarray, error: float, cut: float) -> float:
    """The spacing of noisy means that take few values, as a digital payoff's do; or else zero."""
    gaps = np.diff(np.sort(mean[np.abs(mean - cut) < 2 * error]))
    steps = gaps[gaps > 1e-6 * error]
    if len(steps) < 2 or len(steps) > 0.7 * len(gaps) or np.median(steps) > 2.1 * steps.min():
        return 0.0
    return float(steps.min())


def caps(mean: np.ndarray) -> tuple[float, float]:
    """The least and the most that the loss can be, where the means show it to be bounded."""
    least, most = (np.count_nonzero(mean == end) >= _TIES for end in (mean.min(), mean.max()))
    return float(mean.min()) if least else -math.inf, float(mean.max()) if most else math.inf
