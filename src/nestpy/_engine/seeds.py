"""One integer seed for a run, and the independent keys and generators that follow from it."""

import numbers
from typing import Any

import numpy as np

Seed = int | np.random.SeedSequence | np.random.Generator | None


def as_seed(rng: Any) -> int:
    """The integer that repeats a run begun with ``rng`` (Scientific Python SPEC 7)."""
    if isinstance(rng, numbers.Integral) and not isinstance(rng, bool) and int(rng) >= 0:
        return int(rng)
    remedy = f"rng must be None, an int from 0 up, a SeedSequence or a Generator, not {rng!r}."
    if isinstance(rng, bool):
        raise TypeError(remedy)
    try:
        # 53 bits survive JSON and spreadsheets.
        return int(np.random.default_rng(rng).integers(1 << 53))
    except (TypeError, ValueError) as error:
        raise type(error)(remedy) from None


def derive_key(seed: int, number: int) -> int:
    """The seed's ``number``-th key, as the signed 64-bit integer that kernels take."""
    state = np.random.SeedSequence(seed, spawn_key=(number,)).generate_state(1, np.uint64)
    return int(state.view(np.int64)[0])


def generator(key: int, *position: int) -> np.random.Generator:
    """A NumPy generator that depends on nothing but a key and a position."""
    words = np.array([key, len(position), *position], np.int64).view(np.uint32)
    return np.random.Generator(np.random.SFC64(words))
