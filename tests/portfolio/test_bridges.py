"""What a price does within a step, against SciPy."""

import numpy as np
import pytest
from scipy import special, stats

from nestpy._market.bridges import Bridge


def test_a_bridges_maximum_inverts_its_chance_of_crossing():
    bounds = np.array([[-0.1, 0.1], [-0.1, 0.1], [0.001, 0.1], [-0.01, 0.01], [-3, 3]])
    for start, end, variance, skew, z in np.random.default_rng(0).uniform(*bounds.T, (500, 5)):
        bridge = Bridge(0, 1, start, end, variance, skew, 0.0, z.item, None)
        if (top := bridge.maximum(1)) > max(start, end) + 1e-12:
            assert bridge.chance(1, top) == pytest.approx(special.ndtr(-z))


@pytest.mark.parametrize("end", [-0.5, 0.9, 2.0])
def test_the_time_of_a_crossing_has_the_bridges_law(end):
    normal = np.random.default_rng(0).standard_normal
    drawn = [
        Bridge(0, 1, 0.0, end, 0.8, 0.0, 0.0, None, normal).fraction(1, 1) for _ in range(20_000)
    ]
    # The density of first reaching the level then, times that of going on to the end.
    times = (np.arange(100_000) + 0.5) / 100_000
    density = stats.levy.pdf(times, scale=1 / 0.8) * stats.norm.pdf(
        end, 1, (0.8 * (1 - times)) ** 0.5
    )
    cumulative = np.cumsum(density) / density.sum()
    assert stats.kstest(drawn, lambda time: np.interp(time, times, cumulative)).pvalue > 1e-4
