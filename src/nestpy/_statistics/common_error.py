"""An error that moves every scenario's loss alike, such as that of a book's value today."""

import dataclasses

import numpy as np

from nestpy._statistics.estimate import Estimate
from nestpy._statistics.measures import LossProbability


def density(losses: np.ndarray, probability: float, blur: float) -> float:
    """The loss's density where that is the chance of a larger one, smoothed over ``blur``.

    It is the probability times the hazard rate of a sample of losses at about that rank.
    """
    rare = max(min(probability, 1 - probability), 0.0)
    ranks = np.array([0.5, 1.5]) * min(max(rare, 40 / len(losses)), 0.5)
    width = float(np.ptp(np.quantile(losses, ranks if probability > 0.5 else 1 - ranks)))
    return rare / max(width, blur)


def with_shift_error(estimate: Estimate, error: float, losses: np.ndarray) -> Estimate:
    """The estimate with that error added to its own. Only a probability needs ``losses``."""
    if error and isinstance(estimate._question, LossProbability):
        error *= density(losses, estimate.value, error)
    summary = dataclasses.replace(estimate._summary, shift_error=error)
    return dataclasses.replace(estimate, _summary=summary)
