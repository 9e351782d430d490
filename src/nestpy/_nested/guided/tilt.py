"""Draw steered scenarios toward the tail, stratified, with weights that undo it."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from nestcore.random import sobol
from nestpy._nested.guided import tuning

ROUND = 1 + tuning.TILTED_BLOCKS  # Blocks in the least set that has the right distribution.


@dataclass(frozen=True)
class Tilt:
    """A normal law with this ``shift`` and ``scale`` on each axis, turned by ``reflectors``.

    One block in every `ROUND` is drawn from the standard law instead.
    """

    shift: np.ndarray
    scale: np.ndarray
    reflectors: np.ndarray

    @classmethod
    def none(cls, normals: int) -> "Tilt":
        return cls(np.zeros(normals), np.ones(normals), np.empty((0, normals)))

    def draw(self, key: int, first: int, stop: int, block: int) -> tuple[np.ndarray, np.ndarray]:
        """Normals ``[n, normals]`` and weights, for a stretch of whole blocks."""
        numbers = np.arange(first // block, stop // block)
        z = sobol.uniform_blocks(key, numbers, 0 * numbers, len(self.shift), block)
        sobol.to_normals(z.ravel())
        tilted, ratio = np.repeat((numbers % ROUND > 0).astype(float), block), np.empty(z.shape[1])
        sobol.tilt_normals(self.shift, self.scale, tilted, z, ratio)
        sobol.reflect(self.reflectors, z)
        return z.T, ROUND / (1 + tuning.TILTED_BLOCKS * ratio)


def refitted(
    tilt: Tilt,
    key: int,
    rows: int,
    score: Callable[[np.ndarray], np.ndarray],
    appeal: Callable[[np.ndarray, np.ndarray], np.ndarray],
) -> Tilt:
    """One step of the cross-entropy method, on the surrogate alone.

    ``score(z)`` is the surrogate's loss, and ``appeal(scores, weights)`` the log of the ratio that
    the ideal law would have to the standard one.
    """
    z, weights = tilt.draw(key, 0, rows, rows // ROUND)
    scores = score(z)
    logs = appeal(scores, weights)
    # A tail that few rows reach is approached by way of those that come nearest.
    weights = weights * np.exp(np.minimum(logs - np.quantile(logs, 1 - tuning.TILT_ELITE), 0))
    weights /= weights.sum()
    normals, error = z.shape[1], float(weights @ weights)
    shift = _denoised(weights @ z, error, z, scores)

    centred = z - shift
    common, directions = float(weights @ np.einsum("nd,nd->n", centred, centred)), [shift]
    if normals <= tuning.MOST_TILT_COVARIANCE:
        variances, vectors = np.linalg.eigh((centred.T * weights) @ centred)
        # Chance alone spreads the variances up to the edge of Marchenko and Pastur's law.
        edge = max(min(np.median(variances), common / normals), 1) if normals > 2 else 1
        wide = np.flatnonzero(variances > edge * (1 + math.sqrt(normals * error)) ** 2)[::-1]
        directions += list(vectors.T[wide[: tuning.TILT_DIRECTIONS]])
        if len(wide) and variances[-1] > 1 + shift @ shift:  # The first axis is best stratified.
            directions[:2] = directions[1], shift
    chosen = [direction for direction in directions if direction.any()][:normals]
    # The last axis of all is fixed by the others, but for a sign.
    reflectors = sobol.reflectors_onto(np.reshape(chosen, (-1, normals)))[: normals - 1]
    axes = np.eye(normals, len(chosen))
    sobol.reflect(reflectors, axes)

    own = weights @ (centred @ axes) ** 2
    others = max(normals - len(own), 1)
    common = (common - own.sum()) / others - 2 * math.sqrt(2 * error / others)
    variances, shifts = np.full(normals, common), np.zeros(normals)
    variances[: len(own)], shifts[: len(own)] = own, shift @ axes
    return Tilt(shifts, np.sqrt(np.maximum(variances, 1)), reflectors)


def _denoised(shift: np.ndarray, error: float, z: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """The shift, less what is chance, given the variance ``error`` of each of its parts."""
    rows, normals = z.shape
    if normals > 1 and rows > 2 * normals:
        # The surrogate's slope is known far better, and is the way to go if the shift agrees.
        centred = z - z.mean(axis=0)
        slope = np.linalg.solve(centred.T @ centred, (scores - scores.mean()) @ centred)
        along = slope * (slope @ shift) / (slope @ slope or 1.0)
        if np.sum((shift - along) ** 2) < 2 * normals * error:
            # Chance is then in its length, and in what the slope's fit leaves unexplained.
            left = np.var(scores - centred @ slope) / (np.var(centred @ slope) or 1.0)
            shift, normals = along, min(1 + normals * left * normals / rows, normals)
    return shift * max(1 - 2 * normals * error / (shift @ shift or 1.0), 0.0) ** 0.5
