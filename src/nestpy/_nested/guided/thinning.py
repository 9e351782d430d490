"""Choose some rows by chance, in proportion to their worth, within a limit on their number."""

import numpy as np


def sum_after(terms: np.ndarray) -> np.ndarray:
    """For each place along the last axis, the sum of the terms after it."""
    return np.concatenate([terms[..., :0:-1].cumsum(axis=-1)[..., ::-1], 0 * terms[..., :1]], -1)


def scaled_to(worth: np.ndarray, mass: np.ndarray, most: np.ndarray, total: float) -> np.ndarray:
    """``worth`` over the price at which ``mass @ minimum(that, most)`` is ``total``, or all."""
    order = np.argsort(-worth / most)
    prices, full = (worth / most)[order], (mass * most)[order]
    taken = np.cumsum(full) + sum_after(full * prices) / prices
    return worth * np.interp(total, np.append(0, taken), np.append(0, 1 / prices))


def thin(worth: np.ndarray, most: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """At most so many rows, by systematic sampling, and the chance that each had."""
    if len(worth) <= most:
        return np.arange(len(worth)), np.ones(len(worth))
    # As in `scaled_to`, but rows that are alike need only their values sorted, which is quick.
    prices = np.sort(worth)
    # Were the top k rows sure, the rest would share ``spare[k]``. The least such price is right.
    spare = most * (1 - 1e-9) - np.arange(most)
    price = np.min(np.cumsum(prices)[: -most - 1 : -1] / spare)
    chances = np.minimum(worth / price, 1)
    marks = np.floor(np.cumsum(np.append(rng.random(), chances)))
    rows = np.flatnonzero(marks[1:] > marks[:-1])[:most]
    return rows, chances[rows]
