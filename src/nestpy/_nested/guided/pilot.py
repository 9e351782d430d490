"""Fit the surrogate: first on scenarios as they come, then with more from around the threshold."""

import math
from typing import NamedTuple, cast

import numpy as np

from nestcore.guided.policy import NOISE
from nestcore.guided.pool import BINS
from nestpy._engine.run import Run
from nestpy._engine.seeds import generator
from nestpy._nested.guided import surrogate
from nestpy._nested.guided.belief import Evidence, calibrate
from nestpy._nested.guided.pool import Bins, batches, count_bins
from nestpy._sampling.requests import moments
from nestpy._sampling.sampler import Sampler
from nestpy._sampling.scenarios import ScenarioStream
from nestpy._statistics.measures import LossProbability, Measure

_BLIND_SHARE = 0.45  # Of the pilot's samples.
_CENSUS_EVENTS = 400  # Scenarios in the tail that are enough to tell each bin's share.
_MOST_VALUES = 1 << 24  # In the table of features, which the calling process holds.


class Findings(NamedTuple):
    """All that is known of a model. ``counts`` is of unselected scenarios in each bin."""

    bins: Bins
    counts: np.ndarray
    evidence: Evidence
    kurtosis: float  # Of the inner noise.
    scenarios: int  # Drawn so far.


class _Rows(NamedTuple):
    features: np.ndarray
    mean: np.ndarray
    squares: np.ndarray
    inner: np.ndarray

    @classmethod
    def joined(cls, parts: list["_Rows"]) -> "_Rows":
        return cls(*(np.concatenate(column) for column in zip(*parts, strict=True)))


def run_pilot(run: Run, question: Measure, cap: int) -> Findings | None:
    """None if no inner sample differed from its neighbours. ``cap`` is on all scenarios."""
    budget, width = run.remaining, run.sampler.width
    whole_set = run.sampler.source.size is not None
    samples = min(0.12 * budget, 25 * budget**0.6 * width**0.25)
    size = min(_BLIND_SHARE * samples / 2, 10 * budget**0.45 * min(width, 16) ** 0.25)
    size = int(min(size, cap if whole_set else cap / 8, max(_MOST_VALUES / width, 1000)))
    inner = int(_BLIND_SHARE * samples / size)
    first = _sample(run, None, size, size, inner)
    blind = _Rows.joined(first)
    if not blind.squares.any():
        return None
    bins, at, evidence = _fit(question, blind, np.ones(size), size)
    counts = np.bincount(at, minlength=BINS)
    belief = calibrate(bins.values, counts, evidence)

    wanted = size // 3
    focus = _focus(question, bins, counts)
    pool = math.ceil(min(wanted / (belief.shares @ focus), cap if whole_set else cap / 12))
    chance = focus
    for _ in range(4):  # Bins that are taken whole leave more to take from the others.
        chance = np.minimum(chance * (wanted / pool / (belief.shares @ chance)), 1)
    samples *= (1 - _BLIND_SHARE) * effort_for(_rarity(question, bins, counts)[0])
    close = _sample(run, (bins, chance), pool, wanted, int(samples / wanted))
    rows = _Rows.joined([*first, *close])
    at = bins.of(bins.surrogate(rows.features))
    noise = np.maximum(belief.prior[NOISE], 0.2 * (belief.shares @ belief.prior[NOISE]))
    precision = 1 / (belief.misfit[at] + noise[at] / rows.inner)
    bins, at, evidence = _fit(question, rows, precision, size)

    counts = np.bincount(at[:size], minlength=BINS)
    census = _CENSUS_EVENTS / _rarity(question, bins, counts)[0]
    census = math.ceil(min(census, cap if whole_set else cap / 16))
    source, step = ScenarioStream(run.key(), census), 4 * run.sampler.task_rows
    jobs = ((bins, source, a, min(a + step, census)) for a in range(0, census, step))
    counts = sum(run.map(count_bins, jobs), counts)
    noise = calibrate(bins.values, counts, evidence).prior[NOISE, at[:size]]
    return Findings(bins, counts, evidence, _kurtosis(blind, noise), size + pool + census)


def effort_for(rarity: float) -> float:
    """How much more than usual to spend on finding a tail this rare."""
    return min(max((0.01 / rarity) ** 0.15, 0.7), 1.4)


def _fit(
    question: Measure, rows: _Rows, precision: np.ndarray, unselected: int
) -> tuple[Bins, np.ndarray, Evidence]:
    """The bins of a new surrogate, each row's bin, and what the rows say of them."""
    fitted, parameters = surrogate.fit(rows.features, rows.mean, precision)
    scores = fitted(rows.features)
    if isinstance(question, LossProbability):
        origin = min(max(question.threshold, scores.min()), scores.max())
    else:
        origin = question.aim.cut(scores[:unselected])
    spread = max(scores[:unselected].std(), 1e-6 * math.sqrt(rows.squares.mean()))
    bins = Bins(fitted, float(origin), float(spread) / 64)
    at = bins.of(scores)
    # Errors on the rows that were fitted understate those to come.
    optimism = math.sqrt((len(at) + parameters) / (len(at) - parameters))
    error = optimism * (rows.mean - bins.values[at])
    return bins, at, Evidence.of(at, rows.inner, error, rows.squares)


def _rarity(question: Measure, bins: Bins, counts: np.ndarray) -> tuple[float, bool]:
    """Roughly the probability of the threshold's rarer side, and whether that is the upper."""
    if isinstance(question, LossProbability):
        beyond = counts[bins.values > question.threshold].sum() / counts.sum()
    else:
        beyond = 1 - cast(float, question.aim.level)
    return max(min(beyond, 1 - beyond), 1 / counts.sum()), beyond < 0.5


def _focus(question: Measure, bins: Bins, counts: np.ndarray) -> np.ndarray:
    """One for the bins at the rare end, falling with the share of scenarios that lie beyond."""
    rarity, upper = _rarity(question, bins, counts)
    below = (np.cumsum(counts) - counts / 2) / counts.sum()
    return (1 + (1 - below if upper else below) / (2 * rarity)) ** -1.5


def _kurtosis(rows: _Rows, noise: np.ndarray) -> float:
    """From how sample variances scatter. Real differences between them can only overstate it."""
    inner, relative = int(rows.inner[0]), rows.squares / noise
    scatter = relative.var() / relative.mean() ** 2 - 2 / (inner - 1)
    return 3 + max(min(inner, 16) * float(scatter), 0)


Choice = tuple[Bins, np.ndarray] | None


def _sample(run: Run, choice: Choice, pool: int, wanted: int, inner: int) -> list[_Rows]:
    """About ``wanted`` scenarios of a new pool, and never many more, with their inner moments."""
    source = ScenarioStream(run.key(), pool)
    spans = run.spans(pool, inner * wanted / pool + run.sampler.scenario_cost)
    jobs = ((choice, source, a, b, inner, 1.25 * wanted * (b - a) / pool) for a, b in spans)
    parts = [part for found in run.map(_sample_rows, jobs) for part in found]
    run.charge(sum(int(part.inner.sum()) for part in parts))
    return parts


def _sample_rows(
    sampler: Sampler,
    choice: Choice,
    source: ScenarioStream,
    first: int,
    stop: int,
    inner: int,
    most: float,
) -> list[_Rows]:
    if choice is None:
        chosen = list(batches(sampler, source, first, stop))
    else:
        (bins, chance), carry = choice, generator(source.key, -2, first).random()
        kept = bins.keep(sampler, (source, first, stop), chance, carry)[1]
        chosen = [kept.take(slice(math.ceil(most)))]
    return [
        _Rows(
            surrogate.features_of(sampler, batch.values),
            *moments(sampler, batch, 0, inner),
            np.full(len(batch), inner),
        )
        for batch in chosen
        if len(batch)
    ]
