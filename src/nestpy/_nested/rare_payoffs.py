"""Scenarios whose samples never varied may only have missed a rare payoff.

A method that took them for exact would give a wrong value with no error, so each one passes its
result through `reviewed`.
"""

import numpy as np

from nestpy._engine.seeds import generator
from nestpy._sampling.probe import FAILS_FAR_OUT
from nestpy._sampling.sampler import Batch, Sampler
from nestpy._statistics.empirical import average
from nestpy._statistics.intervals import Summary
from nestpy._statistics.measures import Aim
from nestpy._statistics.summaries import Warn

_REACH = 3.0  # In its own standard errors: a mean of up to nine payoffs is this near to none.
_PROBED_SCENARIOS, _PROBED_DIRECTIONS = 4, 8
_PROBED_SCORE = 7.9  # About as far as the generator of normals reaches.


def hidden_payoff(sampler: Sampler | None) -> float:
    """How far a compiled pricer's sample can move in the tails of its normals; 0 for any other.

    This is a check of the model, like the first calls of ``outer``. Its samples, 260 at most, enter
    no value and are not charged.
    """
    if sampler is None or not sampler.normals:
        return 0.0
    normals, rng = sampler.normals, generator(0)
    axes = np.eye(min(normals, _PROBED_DIRECTIONS), normals)
    mixed = rng.standard_normal((_PROBED_DIRECTIONS - 1, normals))
    directions = np.vstack([np.ones(normals), axes, mixed])
    directions *= _PROBED_SCORE / np.linalg.norm(directions, axis=1, keepdims=True)
    # The centre and the points between find a payoff that is the same in both tails.
    z = np.unique(np.vstack([step * directions for step in (-1, -0.5, 0, 0.5, 1)]), axis=0)
    stream, ids = sampler.source.subset(0, _PROBED_SCENARIOS)
    batch = Batch(sampler.source.take(stream, ids), ids, 0, z=np.tile(z.T, len(ids)).copy("C"))
    rows = np.arange(len(ids))
    try:
        samples = sampler.draw(batch, rows, 0 * rows, np.full(len(ids), len(z)))
    except FAILS_FAR_OUT:
        return 0.0
    return float(np.ptp(samples.reshape(len(ids), -1), axis=1).max())


def _exact(mean: np.ndarray, errors: np.ndarray, quiet: np.ndarray) -> bool:
    """Whether the quiet scenarios are a true atom, which noisy ones only happen to lie near.

    If a payoff is rare, some scenarios see it once, and are then exactly one error from the rest.
    """
    pile = np.median(mean[quiet])
    scores = np.abs(mean[errors > 0] - pile) / errors[errors > 0]
    once, near = np.sum(np.abs(scores - 1) < 1e-4), np.sum(scores < _REACH)
    return bool(np.mean(np.isclose(mean[quiet], pile, 1e-12, 0)) > 0.5 and once <= near / 20)


def reviewed(
    summary: Summary,
    aim: Aim,
    mean: np.ndarray,
    variance: np.ndarray,
    count: np.ndarray | int,
    sampler: Sampler | None,
    warn: Warn,
    weights: np.ndarray | None = None,
) -> Summary:
    """The summary with a further error and a warning, if too few payoffs were seen near the cut.

    ``mean`` and ``variance`` are those of each scenario's ``count`` samples.
    """
    count = np.broadcast_to(count, mean.shape)
    if count.max() < 2 or (sampler is not None and sampler.noise_free):
        return summary
    noisy, cut = variance > 0, aim.cut(mean, weights)
    if noisy.all() or (noisy.any() and not aim.has_cut):
        return summary
    if noisy.any():
        errors = np.sqrt(variance / count)
        blurred = np.abs(mean - cut) < _REACH * errors
        step = float(np.median(errors[blurred])) if blurred.any() else 0.0
        beyond = average(mean > cut, weights) if aim.level is None else 1 - aim.level
        quiet = ~noisy & (np.abs(mean - cut) < _REACH * step)
        if average(quiet, weights) <= min(beyond, 1 - beyond) or _exact(mean, errors, quiet):
            return summary
        share = max(average(blurred, weights), 1 / len(mean))
    else:
        step = hidden_payoff(sampler) / float(np.median(count))
        share = average(np.abs(mean - cut) < _REACH * step, weights) / 2 if aim.has_cut else 1.0
        if len(mean) > 1 and not np.ptp(mean) and not (sampler and sampler.normals):
            warn(
                "Every inner sample was the same, so the result takes the loss for certain. "
                "If a rare payoff can change it, raise the budget."
            )
    error = step if aim.level is not None else share * (step if aim.sizes else 1.0)
    if error <= summary.total_error / 2:
        return summary
    warn(
        "The inner payoff is rare: many scenarios that could decide the result never saw it. The "
        "value is unreliable, and the interval is widened only roughly. Raise the budget tenfold "
        "or more, or leave method out."
    )
    return summary.widened(error)
