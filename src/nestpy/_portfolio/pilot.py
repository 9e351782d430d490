"""A pilot that prices each position apart, to share out paths and to fit the proxy loss."""

import numpy as np

from nestpy import allocation
from nestpy._engine.run import Run
from nestpy._engine.seeds import generator
from nestpy._portfolio.proxy import SIBLINGS, Proxy
from nestpy._portfolio.sampler import BookSampler
from nestpy._sampling.sampler import Batch

PILOT_SIZES = (2048, 1024, 512, 256)
_PILOT_EFFORT = 2e8  # Modelled nanoseconds, beyond which a pilot is cut down to the third size.
_BUDGET_PER_PILOT = 20
_REPEATS = 8  # Samples in each scenario, when paths are compared.
_WIDENING = 1.25  # Of the pilot's scenarios, so that the fit holds in the tails.
_COST_MULTIPLES = (0.1, 0.2, 0.35, 0.5, 0.7, 1.0, 1.1, 1.25, 1.5, 2.0, 3.0)
_NEARLY_BEST = 1.1


def run_pilot(
    run: Run, streams: np.ndarray, count: int, widening: float = 1.0
) -> tuple[np.ndarray, np.ndarray]:
    """The table of a scenario for each stream, and ``count`` samples of each simulated position."""
    book, rng, key = run.sampler.book, generator(run.key()), run.key()
    if book.history is None:
        scenarios = widening * rng.standard_normal((len(streams), book.width))
    else:
        scenarios = book.history[np.resize(rng.permutation(len(book.history)), len(streams))]
    spans = (slice(*span) for span in run.spans(len(streams), count))
    parts = []
    for part in run.map(_sample_apart, ((scenarios[s], streams[s], key, count) for s in spans)):
        run.charge(part[1].shape[1])
        parts.append(part)
    tables, samples = zip(*parts, strict=True)
    return np.hstack(tables), np.hstack(samples)


def _sample_apart(
    sampler: BookSampler, scenarios: np.ndarray, streams: np.ndarray, key: int, count: int
) -> tuple[np.ndarray, np.ndarray]:
    book, counts = sampler.book, np.full(len(streams), count)
    table, samples = book.table(scenarios), np.zeros((len(book.simulated), counts.sum()))
    book.add_samples(samples, table, (np.arange(len(streams)), streams, 0 * counts, counts), key)
    if not (finite := np.isfinite(samples).all(axis=0)).all():
        row = int(np.argmin(finite)) // count
        sampler.blame(Batch(scenarios, streams, key).take(slice(row, row + 1)), count)
    return table, samples


def _by_group(sampler: BookSampler, samples: np.ndarray) -> np.ndarray:
    firsts = np.cumsum([0] + [len(group) for group in sampler.book.groups[:-1]])
    return samples if len(firsts) == len(samples) else np.add.reduceat(samples, firsts)


def share_pairs(variances: np.ndarray, costs: np.ndarray, enough: float = 0.0) -> np.ndarray:
    """Whole numbers of path pairs in one sample, by the rule of Gordy and Juneja, section 2.4.

    Every group needs at least one pair, so the rule's proportions are met only by a dear
    sample. This takes the cheapest whose variance times cost is near the best on offer, or
    whose variance is low ``enough``.
    """
    shares = allocation.position_shares(variances, costs).shares
    shares = shares / np.sum(shares * costs) * costs.sum()
    options = [np.maximum(np.rint(multiple * shares), 1) for multiple in _COST_MULTIPLES]
    options.insert(0, np.ones(len(costs)))
    noise = np.array([np.sum(variances / pairs) for pairs in options])
    work = noise * [np.sum(costs * pairs) for pairs in options]
    return options[np.argmax((work <= _NEARLY_BEST * work.min()) | (noise <= enough))].astype(
        np.int64
    )


def size_for(run: Run) -> int:
    """That of the pilot, or 0 if it is not needed or the budget is too small."""
    sampler: BookSampler = run.sampler
    most = min(
        run.remaining / _BUDGET_PER_PILOT,
        max(_PILOT_EFFORT / (sampler.nanoseconds + 1), PILOT_SIZES[2]),
    )
    return 0 if sampler.noise_free else next((size for size in PILOT_SIZES if size <= most), 0)


def tune(run: Run, size: int, enough: float = 0.0) -> BookSampler:
    book = run.sampler.book
    table, samples = run_pilot(run, np.arange(size) % (size // SIBLINGS), 1, _WIDENING)
    fitted = Proxy(book, table, _by_group(run.sampler, samples))
    return BookSampler(book, share_pairs(fitted.variances, book.inner.costs, enough), fitted)


def compare_paths(run: Run, independent_cost: float) -> allocation.SharedPaths:
    """The rule of section 2.6, from a pilot on a sampler with shared paths."""
    sampler: BookSampler = run.sampler
    _, samples = run_pilot(run, np.arange(run.remaining // _REPEATS), _REPEATS)
    noise = samples.reshape(len(samples), -1, _REPEATS)
    noise = (noise - noise.mean(axis=2, keepdims=True)).reshape(len(samples), -1)
    apart, others = np.sum(noise**2), len(noise) - 1
    together = np.sum(_by_group(sampler, noise) ** 2)
    correlation = (together / apart - 1) / others if apart and others else 0.0
    saving = max(1 - sampler.book.inner.costs.sum() / independent_cost, 0.0)
    return allocation.prefer_shared_paths(saving, min(correlation, 1.0), others + 1)
