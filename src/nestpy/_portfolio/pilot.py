"""A pilot that prices each position apart, to share out paths and to fit the proxy loss."""

from typing import NamedTuple

import numpy as np

from nestcore.book.formulas import add_terms
from nestpy import allocation
from nestpy._engine.run import Run
from nestpy._portfolio.book_value import FIRST_STATE, BookValue
from nestpy._portfolio.inner import Segments
from nestpy._portfolio.sampler import BookSampler, Proxy

PILOT_SIZES = (2048, 256)
_SIBLINGS = 4  # Scenarios that share random numbers, which takes most of the noise out of slopes.
_SAMPLES_PER_SLOPE = 16
_STRIDE = 2**31 - 1  # A prime, so that the pilot visits given scenarios evenly.
_COST_MULTIPLES = (1.0, 1.1, 1.25, 1.5, 2.0, 3.0)
_NEARLY_BEST = 1.1


class Pilot(NamedTuple):
    """Scenario rows, with a row of samples and one of guesses for each simulation."""

    rows: np.ndarray
    samples: np.ndarray
    guesses: np.ndarray


def run_pilot(run: Run, size: int) -> Pilot:
    keys = run.key(), run.key()
    parts = []
    for part in run.map(_sample_apart, ((*keys, *span) for span in run.spans(size, 1))):
        run.charge(len(part.rows))
        parts.append(part)
    rows, samples, guesses = zip(*parts, strict=True)
    return Pilot(np.concatenate(rows), np.hstack(samples), np.hstack(guesses))


def _sample_apart(sampler: BookSampler, outer: int, inner: int, first: int, stop: int) -> Pilot:
    numbers, size = np.arange(first, stop), stop - first
    ids = numbers if sampler.source.size is None else numbers * _STRIDE % sampler.source.size
    rows, (samples, guesses) = (
        np.empty((size, sampler.width)),
        np.zeros((2, sampler.inner.size, size)),
    )
    for part, state in sampler.outer.states(outer, ids):
        sampler.outer.row_of(state, rows[part])
        batch = np.zeros((len(guesses), state.shape[1]))
        add_terms(sampler.book_value.guess_terms, state, batch)
        guesses[:, part] = batch
    ones = np.ones_like(numbers)
    sampler.inner.add_samples(
        inner, rows, Segments(numbers - first, numbers // _SIBLINGS, 0 * ones, ones), samples
    )
    return Pilot(rows, samples, guesses)


def fit_proxy(book_value: BookValue, pilot: Pilot) -> tuple[Proxy, np.ndarray]:
    """Regress each simulation on its own guess and state. Returns the residuals too."""
    columns = np.ascontiguousarray(pilot.rows.T)
    linear, square = np.zeros((2, book_value.width))
    trust, residuals = np.ones(len(pilot.samples)), np.empty_like(pilot.samples)
    for k, (samples, guess) in enumerate(zip(pilot.samples, pilot.guesses, strict=True)):
        own = [book_value.place[column] for column in book_value.inputs[k]]
        powers = min(len(samples) // (_SAMPLES_PER_SLOPE * len(own)), 2)
        basis = np.concatenate([columns[own], columns[own] ** 2])[: powers * len(own)]
        # A guess that barely moves in the pilot must not get a slope that explodes in the tail.
        trust[k] = np.clip(1 + _slopes(np.vstack([guess, basis]), samples - guess)[0], 0, 2)
        slopes = _slopes(basis, samples - trust[k] * guess)
        residuals[k] = samples - trust[k] * guess - np.einsum("c,cn->n", slopes, basis)
        for total, part in zip((linear, square), slopes.reshape(powers, len(own)), strict=False):
            total[own] += part
    terms = book_value.guess_terms.copy()
    terms["coefficient"] *= trust[terms["target"]]
    terms["target"] = 0
    constant = float(residuals.mean(axis=1).sum())
    return Proxy(terms, constant, linear[FIRST_STATE:], square[FIRST_STATE:]), residuals


def _slopes(basis: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Least squares on the differences between siblings. einsum keeps BLAS threads out of it."""
    table = np.vstack([basis, values]).reshape(len(basis) + 1, -1, _SIBLINGS)
    table = (table - table[:, :, :1]).reshape(len(table), -1)
    products = np.einsum("an,bn->ab", table, table)
    scale = np.sqrt(np.diag(products)[:-1])
    scale[scale == 0] = 1.0
    gram = products[:-1, :-1] / np.outer(scale, scale) + 1e-6 * np.eye(len(basis))
    return np.linalg.solve(gram, products[:-1, -1] / scale) / scale


def share_pairs(variances: np.ndarray, costs: np.ndarray) -> np.ndarray:
    """Whole numbers of path pairs in one sample, by the rule of Gordy and Juneja, section 2.4.

    Every group needs at least one pair, so the rule's proportions are met only by a dear
    sample. This takes the cheapest whose variance times cost is near the best on offer.
    """
    shares = allocation.position_shares(variances, costs).shares
    shares = shares / np.sum(shares * costs) * costs.sum()
    options = [np.maximum(np.rint(multiple * shares), 1) for multiple in _COST_MULTIPLES]
    options.insert(0, np.ones(len(costs)))
    work = np.array([np.sum(variances / pairs) * np.sum(costs * pairs) for pairs in options])
    return options[np.argmax(work <= _NEARLY_BEST * work.min())].astype(np.int64)


def group_variances(members: list[list[int]], residuals: np.ndarray) -> np.ndarray:
    return np.array([residuals[indices].sum(axis=0).var() for indices in members])


def tune(run: Run, size: int) -> BookSampler:
    sampler: BookSampler = run.sampler
    proxy, residuals = fit_proxy(sampler.book_value, run_pilot(run, size))
    variances = group_variances(sampler.inner.members, residuals)
    return sampler.tuned(share_pairs(variances, sampler.inner.costs), proxy)


def compare_paths(run: Run, independent_cost: float) -> allocation.SharedPaths:
    """The rule of section 2.6, from a pilot on a sampler with shared paths."""
    sampler: BookSampler = run.sampler
    _, residuals = fit_proxy(sampler.book_value, run_pilot(run, run.remaining))
    apart, others = residuals.var(axis=1).sum(), len(residuals) - 1
    together = group_variances(sampler.inner.members, residuals).sum()
    correlation = (together / apart - 1) / others if apart and others else 0.0
    saving = 1 - sampler.inner.cost / independent_cost
    return allocation.prefer_shared_paths(saving, min(correlation, 1.0), others + 1)
