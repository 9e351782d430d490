"""Order statistics against a full sort."""

import numpy as np
import pytest

from nestpy._statistics.empirical import ranked

SIZE = 1 << 19
LOSSES = {
    "normal": lambda rng: rng.standard_normal(SIZE),
    "tied": lambda rng: rng.poisson(0.05, SIZE).astype(float),
    "few": lambda rng: rng.standard_normal(100),
    "misleading at a glance": lambda rng: rng.random(SIZE) + (np.arange(SIZE) % 128 == 0),
}


@pytest.mark.parametrize("name", LOSSES)
def test_ranks_are_those_of_a_sort(name):
    losses = LOSSES[name](np.random.default_rng(0))
    size, ordered = len(losses), np.sort(losses)
    for first, last in (1, 1), (1, size), (size // 2, size // 2 + 9), (size - 5, size):
        np.testing.assert_array_equal(ranked(losses, first, last), ordered[first - 1 : last])
