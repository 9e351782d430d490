"""Try a pricer on normals drawn toward their tails, and choose an `InnerDesign` from what shows."""

import dataclasses
import math

import numpy as np
import scipy

from nestcore.random import sobol
from nestpy._engine.run import Run
from nestpy._engine.seeds import generator
from nestpy._sampling.inner_design import LEAST_BLOCK, InnerDesign
from nestpy._sampling.sampler import Batch, Sampler

# A pricer may fail only far out in the tails. If it fails elsewhere, plain sampling reports that.
FAILS_FAR_OUT = ArithmeticError, ValueError, IndexError, AssertionError

_SCENARIOS = 16
_WIDE_SAMPLES = 1 << 13  # Enough to find a direction to about a degree, in a dozen dimensions.
_WIDEST = 2.5  # The spread of the probing normals: a payoff 4.5 out is then hit once in 28.
_WEIGHT_VARIANCE = 4.0  # In many dimensions, a wider spread would leave too few effective samples.
_FURTHEST = 7.9  # As far as a block's normals go.
_MOST_NORMALS = 2048  # Beyond this, a probe could not find a direction.
_MOST_REGRESSED = 128  # Beyond this many normals, least squares costs more than it gains.
_DOMINANT = 0.4  # A direction that explains this much of the variance is always stretched.
_LEAST_GAIN = 1.5  # Less does not pay for the time that blocks take.
_MOST_GROWTH = 32  # Of the gain from one block size to the next; more is luck.
_MEASURED_SIZES = 8


def probe(run: Run, values: np.ndarray, samples: int, quasi_random: bool = True) -> InnerDesign:
    """The design for scenarios like ``values``, from at most ``samples``, which are charged."""
    if run.sampler.noise_free:
        return InnerDesign(exact=True)
    count = min(max(samples // 64, 2), _SCENARIOS)
    chosen = values[np.linspace(0, len(values) - 1, count).astype(np.int64)]
    ((design, spent),) = run.map(_probe, [(chosen, run.key(), samples, quasi_random)])
    run.charge(spent)
    return design


def _probe(
    sampler: Sampler, values: np.ndarray, key: int, samples: int, quasi_random: bool
) -> tuple[InnerDesign, int]:
    batch = Batch(np.array(values), np.arange(len(values)), key)
    if not (quasi_random and 0 < sampler.normals <= _MOST_NORMALS):
        return InnerDesign(exact=not sampler.draw_watched(batch, 2)[1]), 2 * len(batch)
    try:
        return _design(sampler, batch, samples)
    except FAILS_FAR_OUT:
        return InnerDesign(), samples


def _design(sampler: Sampler, batch: Batch, samples: int) -> tuple[InnerDesign, int]:
    each = min(samples // 4, max(_WIDE_SAMPLES, 16 * sampler.normals)) // len(batch)
    ratio = _WEIGHT_VARIANCE ** (2 / sampler.normals)
    spread = min(math.sqrt(ratio + math.sqrt(ratio * (ratio - 1))), _WIDEST)
    z, deviations, weights = _wide_samples(sampler, batch, each, spread, spread)
    spent, rare = deviations.size, not deviations.any()
    if rare:  # No weights could be trusted this far out, but a direction can be found without.
        z, deviations, weights = _wide_samples(sampler, batch, each, _WIDEST, 1.0)
        spent += deviations.size
    if not (unit := np.abs(deviations).max()):
        return InnerDesign(probed=True), spent
    deviations /= unit
    direction, explained = _leading_direction(z, deviations, weights)
    stretch = sobol.MOST_STRETCH
    if not rare:
        leading = np.einsum("d,dkn->kn", direction, z)
        stretch = _best_stretch(leading, weights * deviations**2, explained > _DOMINANT)
    reflectors = sobol.reflectors_onto(direction[None])[: int(direction[1:].any())]
    design = InnerDesign((), stretch, reflectors, probed=True)

    variance = np.mean(weights * deviations**2) * each / (each - 1)
    gains: list[float] = []
    for size in LEAST_BLOCK * 2 ** np.arange(_MEASURED_SIZES):
        if spent + 2 * size * len(batch) > samples:
            break
        fresh = dataclasses.replace(batch, key=batch.key ^ int(size))
        squares = design.moments(sampler, fresh, int(size), 2)[1].mean() / unit / unit
        most = _MOST_GROWTH * (gains[-1] if gains else _MOST_GROWTH)
        gains.append(variance / max(size * squares, variance / most))
        spent += 2 * int(size) * len(batch)
    # A larger block is never worse, so a smaller one that seems better missed something.
    gains = np.minimum.accumulate(gains[::-1])[::-1].tolist()
    if not gains or (gains[-1] < _LEAST_GAIN and stretch < 2):
        return InnerDesign(probed=True), spent
    return dataclasses.replace(design, gains=tuple(gains)), spent


def _wide_samples(
    sampler: Sampler, batch: Batch, each: int, spread: float, weighted_from: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Normals ``[normal, scenario, sample]``, samples less their scenario's mean, and weights."""
    shape = sampler.normals, len(batch), each
    z = spread * generator(batch.key, int(weighted_from > 1)).standard_normal(shape)
    z[:, :2, 0] = -_FURTHEST, _FURTHEST  # With no weight, these only show that the pricer copes.
    z[:, :2, 0] *= np.eye(sampler.normals, 1) if sampler.normals > 2 else 1
    np.clip(z, -_FURTHEST, _FURTHEST, out=z)
    logs = np.einsum("dkn,dkn->kn", z, z) * (weighted_from**-2 - 1) / 2
    weights = np.exp(logs - logs.max(axis=1, keepdims=True))
    weights[:2, 0] = 0.0
    weights /= weights.mean(axis=1, keepdims=True)
    rows, supplied = np.arange(len(batch)), dataclasses.replace(batch, z=z.reshape(len(z), -1))
    drawn = sampler.draw(supplied, rows, 0 * rows, np.full(len(batch), each)).reshape(-1, each)
    drawn = np.where(weights > 0, drawn - np.median(drawn, axis=1, keepdims=True), 0.0)
    return z, drawn - np.mean(weights * drawn, axis=1, keepdims=True), weights


def _leading_direction(
    z: np.ndarray, deviations: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, float]:
    """The direction in which the payoff changes most, and the share of variance it explains."""
    slopes = np.einsum("dkn,kn->kd", z, weights * deviations) / z.shape[2]
    # Scenarios share a direction, but each has a slope of its own along it, of either sign.
    along = np.linalg.eigh(slopes @ slopes.T)[1][:, -1]
    direction = along @ slopes
    scaled = z * along[:, None]
    if len(z) <= min(_MOST_REGRESSED, deviations.size / 8):
        table = scaled.reshape(len(z), -1)
        gram = np.einsum("an,bn->ab", table * weights.ravel(), table) / z.shape[2]
        direction = np.linalg.solve(gram + 1e-9 * np.eye(len(z)), direction)
    residuals = deviations - np.einsum("d,dkn->kn", direction, scaled)
    errors = (
        np.einsum("dkn,dkn,kn->d", scaled, scaled, (weights * residuals) ** 2) / z.shape[2] ** 2
    )
    explained = 1 - np.sum(weights * residuals**2) / np.sum(weights * deviations**2)
    # Normals that may not matter are left out, so that an axis stays an axis.
    direction = direction * np.maximum(1 - 2 * errors / np.maximum(direction**2, 1e-300), 0)
    size = np.linalg.norm(direction)
    return direction / size if size else np.eye(len(z))[0], float(explained)


def _best_stretch(leading: np.ndarray, squares: np.ndarray, at_least_one: bool) -> int:
    """The stretch under which independent samples would vary least."""
    variances, tails = [], scipy.special.ndtr(-np.abs(leading))
    for power in range(at_least_one, sobol.MOST_STRETCH + 1):
        moved, weights = np.linspace(0, 0.5, 257), np.full(257, float(power))
        sobol.stretch_tails(moved, weights)
        variances.append(np.sum(squares * np.interp(tails, moved, weights)))
    return at_least_one + int(np.argmin(variances))
