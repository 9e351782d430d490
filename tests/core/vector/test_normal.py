"""The normal tail, against SciPy."""

import numpy as np
import pytest
from scipy import special

from nestcore.vector.normal import ndtr, ndtri, normal_tail, tail_rarity


def test_the_tail_keeps_its_relative_accuracy():
    z = np.random.default_rng(0).uniform(-10, 37, 2000)
    assert [normal_tail(each) for each in z] == pytest.approx(special.ndtr(-z), rel=1e-12, abs=0)


def test_the_distribution_function_and_its_inverse():
    rng = np.random.default_rng(0)
    small = 10 ** rng.uniform(-323, 0, 5000), 10 ** rng.uniform(-16, 0, 5000)
    p = np.concatenate([*small, 1 - small[1], 0.5 + small[1] / 2, [0, 0.5, 1, -1, 2, np.nan]])
    np.testing.assert_allclose([ndtri(each) for each in p], special.ndtri(p), rtol=1e-14)
    z = [*rng.uniform(-37, 9, 2000), -np.inf, np.inf, np.nan]
    np.testing.assert_allclose([ndtr(each) for each in z], special.ndtr(z), rtol=5e-13)


def test_rarity():
    z = np.linspace(-3, 12, 2000)
    truth = -special.log_ndtr(-z.clip(-1, 9))
    assert [tail_rarity(each) for each in z] == pytest.approx(truth, rel=0, abs=1e-8)
