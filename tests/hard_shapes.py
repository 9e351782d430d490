"""Credit, rare, capped, heavy-tailed and many-factor problems, each with an exact answer."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from held_out import Atoms, Rising, black
from scipy import special, stats

import nestpy


@dataclass(frozen=True)
class Shape:
    """A scenario is ``transform`` of ``outer_normals`` normals, and ``inner`` takes ``normals``."""

    transform: Callable
    inner: Callable
    law: object
    level: float = 0.99
    normals: int = 1
    outer_normals: int = 1
    threshold: float | None = None  # By default the VaR.

    def outer(self, rng, n):
        return self.transform(rng.standard_normal((n, self.outer_normals)))

    @functools.cached_property
    def model(self):
        return nestpy.Model(self.outer, self.inner, normals=self.normals)

    @functools.cached_property
    def steered_model(self):
        scenarios = nestpy.Scenarios.from_normals(self.transform, normals=self.outer_normals)
        return nestpy.Model(scenarios, self.inner, normals=self.normals)

    def loss_probability(self, threshold):
        return float(self.law.tail(threshold))

    def value_at_risk(self, level):
        return float(self.law.quantile(level))

    def expected_shortfall(self, level):
        var = self.value_at_risk(level)
        return var + float(self.law.excess(var)) / (1 - level)

    def asked(self, question):
        """The question's argument, and its answer."""
        argument = self.level
        if question == "loss_probability":
            argument = self.threshold or self.value_at_risk(self.level)
        return argument, getattr(self, question)(argument)


def itself(z):
    return z


RATINGS = np.array([-1.82, -1.64, -1.11, 0, 5.53, 9.45, 23.91, 56.42])
CHANCES = np.array([0.02, 0.33, 5.95, 86.93, 5.3, 1.17, 0.12, 0.18]) / 100
RATING_SCORES = special.ndtri(CHANCES.cumsum()[:-1])


def rating(z):
    return RATINGS[RATING_SCORES.searchsorted(z[:, 0])]


def student(z):
    # Newton's method on the closed form of its tail, as SciPy's own inverse is slow.
    goal = 2 * math.pi * special.ndtr(-np.abs(z[:, 0]))
    angle = np.cbrt(6 * goal)
    for _ in range(4):
        angle -= (angle - np.sin(angle) - goal) / np.maximum(1 - np.cos(angle), 1e-12)
    return np.copysign(math.sqrt(3) / np.tan(angle / 2), z[:, 0])


def call_on_normal(mean, deviation):
    return deviation * stats.norm.pdf(mean / deviation) + mean * special.ndtr(mean / deviation)


def twenty_factors(scenario, z):
    x = (scenario[0] + scenario[1] + scenario[2]) / math.sqrt(3)
    return max(math.exp(0.3 * x + 0.4 * z[0] - 0.08) - 1.2, 0.0)


def spot_in_a_week(z):
    return 100 * np.exp(0.06 / 52 + 0.2 / 52**0.5 * z[:, 0])


def short_asian(scenario, z):
    """A call on the mean of twelve monthly prices, built step by step."""
    log_spot, total = math.log(scenario[0]), 0.0
    for step in range(12):
        log_spot += 0.01 / 12 + 0.2 / 12**0.5 * z[step]
        total += math.exp(log_spot)
    return max(total / 12 - 100, 0.0) - 5.3


@functools.cache
def asian_averages():
    """Sorted means of paths from 1, by Sobol points on principal components, and tail sums."""
    times = np.arange(1, 13) / 12
    variances, vectors = np.linalg.eigh(0.04 * np.minimum.outer(times, times))
    z = special.ndtri(stats.qmc.Sobol(12, rng=0, bits=52).random_base2(21))
    paths = np.exp(0.01 * times + z @ (vectors * np.sqrt(variances)).T[::-1])
    averages = np.sort(paths.mean(axis=1))
    return averages, np.append(np.cumsum(averages[::-1])[::-1], 0)


def asian_loss(y):
    spot, (averages, sums) = spot_in_a_week(np.array([[y]]))[0], asian_averages()
    first = averages.searchsorted(100 / spot)
    return (spot * sums[first] - 100 * (len(averages) - first)) / len(averages) - 5.3


SHAPES = {
    "ratings": Shape(rating, lambda s, z: s[0] + 10 * z[0], Atoms(RATINGS, CHANCES), threshold=8.0),
    "rare": Shape(
        itself,
        lambda s, z: 1000.0 if 0.3 * s[0] + z[0] > 3.8 else 0.0,
        Rising(lambda y: 1000 * special.ndtr(0.3 * y - 3.8)),
    ),
    "rarer": Shape(
        itself,
        lambda s, z: 1000.0 if 0.3 * s[0] + z[0] > 4.5 else 0.0,
        Rising(lambda y: 1000 * special.ndtr(0.3 * y - 4.5)),
    ),
    "skewed": Shape(itself, lambda s, z: s[0] + math.exp(2 * z[0]) - math.exp(2), Rising(float)),
    "jackpot": Shape(
        itself,
        lambda s, z: s[0] + 0.5 * z[0] - 1 + (1000.0 if z[1] > 3.090232306 else 0.0),
        Rising(float),
        normals=2,
    ),
    "capped": Shape(
        itself,
        lambda s, z: min(max(2 * s[0] + 0.5 * z[0] - 2.5, 0.0), 1.0),
        Rising(lambda y: 1 - call_on_normal(3.5 - 2 * y, 0.5) + call_on_normal(2.5 - 2 * y, 0.5)),
    ),
    "student": Shape(
        student,
        lambda s, z: s[0] + 5 * z[0],
        Rising(lambda y: math.copysign(stats.t.isf(special.ndtr(-abs(y)), 3), y)),
        level=0.999,
    ),
}
TWENTY_FACTORS = Shape(
    itself, twenty_factors, Rising(lambda y: black(math.exp(0.3 * y), 1.2, 0.4)), outer_normals=20
)
ASIAN = Shape(spot_in_a_week, short_asian, Rising(asian_loss), normals=12)


def option_book(puts, maturity):
    """Short ten calls and some puts on each of ten stocks, with no inner noise.

    From Glasserman, Heidelberger and Shahabuddin (2000).
    """

    def value(spot, time):
        spread = 0.3 * math.sqrt(time)
        score = (math.log(spot / 100) + 0.05 * time) / spread + spread / 2
        bond = 100 * math.exp(-0.05 * time)
        call = (spot * math.erfc(-score / 2**0.5) - bond * math.erfc((spread - score) / 2**0.5)) / 2
        return 10 * call + puts * (call - spot + bond)

    today = value(100.0, maturity)

    def loss(scenario, z):
        total = 0.0
        for change in scenario:
            total += value(100 + change, maturity - 0.04) - today
        return total

    scenarios = nestpy.Scenarios.from_normals(lambda z: 6 * z, normals=10)
    return nestpy.Model(scenarios, loss, normals=0)


# Puts, maturity, threshold, its probability, and the variance ratio of that paper's method.
OPTION_BOOKS = [
    (5, 0.5, 184.85, 0.01019, 272),
    (5, 0.1, 196.50, 0.01105, 70),
    (11.734, 0.1, 206.60, 0.01103, 30),
]
