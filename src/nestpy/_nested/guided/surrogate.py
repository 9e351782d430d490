"""A cheap regression of the loss on the scenario, used only to decide where to look."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nestpy._nested.guided import splines, tuning
from nestpy._nested.guided.splines import Spline
from nestpy._sampling.sampler import Sampler


def features_of(sampler: Sampler, values: np.ndarray) -> np.ndarray:
    features, proxy = sampler.features(values), sampler.proxy(values)
    return np.ascontiguousarray(features if proxy is None else np.column_stack([proxy, features]))


@dataclass(frozen=True)
class Surrogate:
    """A spline in a linear ``index`` of the features, in the features themselves, or in both."""

    spline: Spline
    index: np.ndarray | None = None
    with_features: bool = True

    def __call__(self, features: np.ndarray) -> np.ndarray:
        if self.index is None:
            return self.spline(features)
        along = np.einsum("nc,c->n", features, self.index)[:, None]
        return self.spline(np.hstack([along, features]) if self.with_features else along)


class Fit(NamedTuple):
    """``error`` is the weighted mean square error to expect on new rows."""

    surrogate: Surrogate
    parameters: float
    error: float


def fit_surrogate(
    features: np.ndarray, losses: np.ndarray, blur: np.ndarray, precision: np.ndarray, work: float
) -> Fit:
    """The simplest of three forms that leaves little but the ``blur``, the losses' own variance.

    They are a single index, a sum over the columns, and that with products of pairs. Each is slower
    to fit and to score than the last. ``work`` is that of the run, in units of a one-step option.
    """
    (rows, width), precision = features.shape, precision / precision.sum()
    room = rows // tuning.ROWS_PER_TERM
    affordable = math.sqrt(tuning.FIT_WORK * work / rows)
    terms = int(min(max(affordable, tuning.LEAST_TERMS, 3 * width), tuning.MOST_TERMS, room))

    def tried(table: np.ndarray, index: np.ndarray | None, pairs: bool = False) -> Fit:
        spline, parameters = splines.fit(table, losses, precision, terms, pairs)
        error = float(precision @ (losses - spline(table)) ** 2) / (1 - parameters / rows) ** 2
        return Fit(Surrogate(spline, index, table.shape[1] > 1), parameters, error)

    if width == 1:
        return tried(features, None)
    index, parameters = _single_index(features, losses, precision, terms)
    along = np.einsum("nc,c->n", features, index)[:, None]
    best = tried(along, index)
    inflation = (1 - parameters / rows) ** -2
    best = Fit(best.surrogate, best.parameters + parameters, best.error * inflation)

    noise, weighted = float(precision @ blur), precision * blur
    spread = float(precision @ (losses - precision @ losses) ** 2)
    enough = noise + 2 * math.sqrt(2 * weighted @ weighted) + tuning.GOOD_FIT * spread
    # An index of one column would only repeat it.
    table, kept = (
        (np.hstack([along, features]), index) if np.sum(index != 0) > 1 else (features, None)
    )
    for pairs in (False, True)[: 1 + splines.has_room_for_pairs(width + 1, terms)]:
        if best.error <= enough:
            break
        best = min(best, tried(table, kept, pairs), key=lambda found: found.error)
    return best


def _single_index(
    features: np.ndarray, losses: np.ndarray, precision: np.ndarray, terms: int
) -> tuple[np.ndarray, float]:
    """The weights for which the loss is most nearly a function of ``features @ weights``."""
    index, parameters = splines.slopes(features, losses, precision, terms)
    for _ in range(tuning.INDEX_SWEEPS):
        along = np.einsum("nc,c->n", features, index)[:, None]
        link, step = splines.fit(along, losses, precision, terms)[0], 1e-4 * along.std()
        fitted = link(along)
        slope = (link(along + step) - fitted) / (step or 1.0)
        if not (weights := precision * slope**2).any():
            break
        moved = along[:, 0] + np.divide(losses - fitted, slope, 0 * slope, where=weights > 0)
        index, parameters = splines.slopes(features, moved, weights / weights.sum(), terms)
    return index, parameters
