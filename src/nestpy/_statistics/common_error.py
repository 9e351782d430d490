"""An error that moves every scenario's loss alike, such as that of a book's value today."""

import dataclasses
import math

import numpy as np

from nestpy._statistics.estimate import Estimate
from nestpy._statistics.measures import Aim


def _density(losses: np.ndarray, probability: float, blur: float) -> float:
    """The loss's density where that is the chance of a larger one, smoothed over ``blur``.

    It is the probability times the hazard rate of a sample of losses at about that rank.
    """
    rare = max(min(probability, 1 - probability), 0.0)
    ranks = np.array([0.5, 1.5]) * min(max(rare, 40 / len(losses)), 0.5)
    width = float(np.ptp(np.quantile(losses, ranks if probability > 0.5 else 1 - ranks)))
    return rare / max(width, blur)


def slope(aim: Aim, losses: np.ndarray, blur: float, probability: float | None = None) -> float:
    """How far a measure moves when every loss moves by one. Only a threshold needs ``losses``."""
    if aim.threshold is None:
        return 1.0
    seen = max(float(np.mean(losses > aim.threshold)), 1 / len(losses))
    return (
        seen if aim.sizes else _density(losses, seen if probability is None else probability, blur)
    )


def with_shift_error(
    estimate: Estimate, error: float, losses: np.ndarray, allowance: float = 0.0
) -> Estimate:
    """The estimate with that error added to its own, and the ``allowance`` to its interval."""
    aim, summary = estimate._question.aim, estimate._summary
    if error or allowance:
        upper = 1 - summary.value if aim.lower else summary.value
        rate = slope(aim, losses, math.hypot(error, allowance), upper)
        summary = summary.widened(rate * error, rate * allowance)
    return dataclasses.replace(estimate, _summary=summary)
