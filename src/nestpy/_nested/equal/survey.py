"""The default pilot: sample many scenarios lightly, then ever fewer of the worst, heavily."""

import math
from dataclasses import dataclass

import numpy as np
import scipy

from nestpy._engine.run import Run
from nestpy._nested.equal.tail import Tail
from nestpy._sampling.running_moments import RunningMoments
from nestpy._statistics.measures import Aim

LEAST_BUDGET = 2_000  # Below this, a pilot's share is too few samples to learn from.
SHARE = 0.08

_WINDOW = 40  # The fewest scenarios to fit, where there are enough.
_MOST_SCENARIOS = 1 << 18
_WANTED_EVENTS = 400
_MOST_RESIDUALS = 1 << 14
_POOLED_WEIGHT = 200  # The noise of all scenarios counts as this many samples near the cut.
_STRETCHES = 8
_STRAYS = 0.3  # The most of the tail that noise may carry in from beyond the window.


@dataclass(frozen=True)
class Survey:
    """The fitted tail, and the scenarios behind it.

    ``losses`` and ``noises`` are every scenario's mean and inner variance, steadied by their
    neighbours'. ``residuals`` are inner samples near the cut, less their scenarios' means.
    """

    tail: Tail
    losses: np.ndarray
    noises: np.ndarray
    residuals: np.ndarray


def pilot_size(budget: int, share: float = SHARE) -> int:
    return max(int(share * budget), int(SHARE * LEAST_BUDGET))


def survey(run: Run, aim: Aim, samples: int) -> Survey:
    """Spend at most ``samples``, which must be at least `pilot_size` of nothing."""
    reserved = min(samples // 8, _MOST_RESIDUALS)
    limit = run.spent + samples - reserved
    ratio, guess = _first_look(run, aim, samples // 8)
    # The first round takes two fifths, with noise between a half and a thirtieth of the signal.
    round_size = 0.4 * (limit - run.spent)
    wanted = min(max(_WANTED_EVENTS / guess, 1000), _MOST_SCENARIOS)
    running = RunningMoments.new(run, int(max(min(round_size / max(2 * ratio, 2), wanted), 16)))
    inner = int(max(min(round_size / len(running), max(30 * ratio, 8)), 2))
    running.extend(np.arange(len(running)), inner)
    losses = _shrunk(running)

    side = 1 if _beyond(aim, running.mean) <= len(running) / 2 else -1
    kept, last = len(running), False
    while not last:
        needed = min(int(1.5 * _window(aim, running.mean, side).stop), kept)
        kept, last = max(kept // 4, needed), kept // 4 <= needed
        more = min((limit - run.spent) // kept, (15 if last else 3) * inner)
        if more < 1:
            break
        rows = np.sort(np.argsort(-side * running.mean, kind="stable")[:kept])
        running.extend(rows, more)
        inner += more
    refined = running.count > running.count.min()
    return _fit(aim, running, side, np.where(refined, running.mean, losses), reserved)


def _first_look(run: Run, aim: Aim, samples: int) -> tuple[float, float]:
    """The inner variance over the loss's, and a guess at the rarer side's probability."""
    running = RunningMoments.new(run, min(max(math.isqrt(samples), 4), 256))
    running.extend(np.arange(len(running)), min(samples // len(running), 1024))
    noise, total = float(running.variance.mean()), float(running.mean.var())
    signal = max(total - noise / running.count[0], total * math.sqrt(2 / len(running)))
    if aim.level is not None:
        guess = min(aim.level, 1 - aim.level)
    elif signal:
        guess = scipy.special.ndtr(-abs(aim.fixed - running.mean.mean()) / signal**0.5)
    else:
        guess = 0.0
    return noise / signal if signal else float(running.count[0]) * (noise > 0), max(guess, 1e-9)


def _shrunk(running: RunningMoments) -> np.ndarray:
    """The means, drawn together until their spread is that of the losses."""
    total, centre = running.mean.var(), running.mean.mean()
    if not total:
        return running.mean.copy()
    signal = max(1 - np.mean(running.variance / running.count) / total, 0.1)
    return centre + (running.mean - centre) * math.sqrt(signal)


def _beyond(aim: Aim, mean: np.ndarray) -> float:
    if aim.level is not None:
        return (1 - aim.level) * len(mean)
    return int(np.count_nonzero(mean > aim.fixed))


def _window(aim: Aim, mean: np.ndarray, side: int) -> slice:
    """The ranks to fit, counted from the rarer side's extreme."""
    n, beyond = len(mean), _beyond(aim, mean)
    beyond = min(beyond if side > 0 else n - beyond, n / 2)
    stop = min(max(3 * beyond, min(_WINDOW, n / 2), 8), n)
    return slice(int(beyond / 4), int(min(stop, max(n - beyond / 4, min(n, 8)))))


def _fit(aim: Aim, running: RunningMoments, side: int, losses: np.ndarray, spare: int) -> Survey:
    n, ranks = len(running), _window(aim, running.mean, side)
    order = np.argsort(-side * running.mean, kind="stable")
    window, rest = order[ranks], order[ranks.stop :]
    scores = -side * scipy.special.ndtri((np.arange(ranks.start, ranks.stop) + 0.625) / (n + 0.25))
    middle, centre = float(scores.mean()), float(running.mean[window].mean())
    variance = running.variance[window]
    noise, blur = float(variance.mean()), float(np.mean(variance / running.count[window]))

    seen = fitted_slope(scores, running.mean[window])
    slope = math.sqrt(max(seen**2 - blur, seen**2 / 4, blur / 16))
    # A flat, noise-free window has no scale, and then the scale is never used.
    slope = slope or float(running.mean.std()) or 1.0
    if seen:
        centre -= (seen - slope) * middle
    if aim.level is not None:
        score = float(scipy.special.ndtri(aim.level))
        cut = centre + slope * (score - middle)
    else:
        furthest = -float(scipy.special.ndtri(0.1 / max(n, 100)))
        score = min(max(middle + (aim.fixed - centre) / slope, -furthest), furthest)
        cut = aim.fixed
    growth = min(max(fitted_slope(scores, variance) / noise, -1.0), 1.0) if noise else 0.0
    noise *= math.exp(growth * min(max(score - middle, -1.5), 1.5))
    # A small pilot's worst scenarios may be those that happened to see no rare payoff.
    seen_samples = int(running.count[window].sum())
    shortfall = max(float(running.variance.mean()) - noise, 0.0)
    noise += shortfall * _POOLED_WEIGHT / (_POOLED_WEIGHT + seen_samples)

    residuals = _residuals(running, window[np.argsort(np.abs(running.mean[window] - cut))], spare)
    spread = float(residuals.std())
    skewness = float(np.mean((residuals / spread) ** 3)) if spread else 0.0

    noises = _neighbours_mean(running.variance, order)
    allowed = _STRAYS * n * scipy.special.ndtr(-abs(score))
    least = _least_inner(side * (cut - losses[rest]), noises[rest], allowed, running.count.max())
    lumpiness = _lumpiness(scores, running.mean[window], seen, blur)
    tail = Tail(cut, score, slope, noise, growth, skewness, lumpiness, least)
    return Survey(tail, losses, noises, residuals)


def _residuals(running: RunningMoments, nearest: np.ndarray, samples: int) -> np.ndarray:
    rows = np.sort(nearest[: min(max(samples // 128, 1), 32)])
    inner = samples // len(rows)
    drawn = running.fresh_samples(rows, inner)
    drawn -= drawn[:, :1]  # So that a constant leaves exact zeros.
    return (drawn - drawn.mean(axis=1, keepdims=True)).ravel() * math.sqrt(inner / (inner - 1))


def _lumpiness(scores: np.ndarray, means: np.ndarray, slope: float, blur: float) -> float:
    """The square of the window's slope over its typical stretch's, which jumps do not steepen."""
    if len(means) < 4 * _STRETCHES or not blur:
        return 1.0
    ends = np.linspace(0, len(means) - 1, _STRETCHES + 1).astype(np.int64)
    typical = 1.5 * float(np.median(np.diff(means[ends]) / np.diff(scores[ends])))
    return max(slope**2 / max(typical**2, blur / 16), 1.0)


def fitted_slope(scores: np.ndarray, values: np.ndarray) -> float:
    centred = scores - scores.mean()
    spread = float(np.sum(centred**2))
    return float(np.sum(centred * (values - values[0]))) / spread if spread else 0.0


def _neighbours_mean(values: np.ndarray, order: np.ndarray, size: int = 32) -> np.ndarray:
    group = np.empty(len(values), np.int64)
    group[order] = np.arange(len(values)) // size
    return (np.bincount(group, values) / np.bincount(group))[group]


def _least_inner(gaps: np.ndarray, noises: np.ndarray, allowed: float, most: int) -> int:
    noisy = (noises > 0) & (gaps > 0)
    distances = np.sort(gaps[noisy] / np.sqrt(noises[noisy]))
    inner = 2
    while inner < most:
        near = distances[: distances.searchsorted(6 / math.sqrt(inner))]
        if scipy.special.ndtr(-near * math.sqrt(inner)).sum() <= allowed:
            break
        inner = math.ceil(1.4 * inner)
    return inner
