"""Problems for judging only. Never tune a method on them, or change one so that a method passes.

Each scenario is ``transform(z)`` of ``normals`` standard normals, row by row, and ``inner`` takes
one more normal. The exact answers come from the law of the loss, with no help from nestpy.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import integrate, optimize, special, stats

import nestpy


class Smooth:
    """The law of a loss with no atom, from its tail function and an interval that holds it."""

    def __init__(self, tail, least, most):
        self.tail, self.least, self.most = tail, least, most

    def quantile(self, level):
        return optimize.brentq(lambda x: self.tail(x) - (1 - level), self.least, self.most)

    def excess(self, threshold):
        return integrate.quad(self.tail, threshold, self.most, epsabs=1e-12, limit=200)[0]


class Rising:
    """The law of ``loss(Y)``, for a strictly rising function of one standard normal."""

    def __init__(self, loss):
        self.loss = loss

    def score(self, threshold):
        return optimize.brentq(lambda y: self.loss(y) - threshold, -12, 12)

    def tail(self, threshold):
        return special.ndtr(-self.score(threshold))

    def quantile(self, level):
        return self.loss(special.ndtri(level))

    def excess(self, threshold):
        def weighted(y):
            return (self.loss(y) - threshold) * stats.norm.pdf(y)

        return integrate.quad(weighted, self.score(threshold), 12, epsabs=1e-12)[0]


class Atoms:
    """The law of a loss that takes a few ascending values."""

    def __init__(self, values, chances):
        self.values, self.chances = np.array(values), np.array(chances)

    def tail(self, threshold):
        return self.chances[self.values > threshold].sum()

    def quantile(self, level):
        return self.values[np.searchsorted(self.chances.cumsum(), level)]

    def excess(self, threshold):
        return self.chances @ np.maximum(self.values - threshold, 0)


@dataclass(frozen=True)
class Problem:
    """``level`` and ``threshold`` are where to ask."""

    normals: int
    transform: Callable
    inner: Callable
    law: Smooth | Rising | Atoms
    level: float
    threshold: float

    def outer(self, rng, n):
        return self.transform(rng.standard_normal((n, self.normals)))

    @functools.cached_property
    def model(self):
        return nestpy.Model(self.outer, self.inner)

    def loss_probability(self, threshold):
        return float(self.law.tail(threshold))

    def value_at_risk(self, level):
        return float(self.law.quantile(level))

    def expected_shortfall(self, level):
        var = self.value_at_risk(level)
        return var + float(self.law.excess(var)) / (1 - level)

    def asked(self, question):
        """The question's argument, and its answer."""
        argument = self.threshold if question == "loss_probability" else self.level
        return argument, getattr(self, question)(argument)


def black(forward, strike, spread):
    """E[(S - strike)+] for a lognormal S with this mean and this deviation of its logarithm."""
    score = math.log(forward / strike) / spread + spread / 2
    return forward * special.ndtr(score) - strike * special.ndtr(score - spread)


# A short call on the geometric mean of five correlated stocks.
VOLATILITIES = np.array([0.08, 0.11, 0.14, 0.17, 0.2])
COVARIANCE = np.outer(VOLATILITIES, VOLATILITIES) * (0.35 + 0.65 * np.eye(5))
INDEX_SPREAD = math.sqrt(COVARIANCE.sum()) / 5


def stocks(z):
    return 50 * np.exp(z @ np.linalg.cholesky(COVARIANCE).T)


def index_call(scenario, z):
    product = 1.0
    for price in scenario:
        product *= price
    return max(math.exp(math.log(product) / 5 + 0.22 * z[0] - 0.0242) - 52, 0.0) - 4


# A short variance position, off centre, so that its two tails are unequal. One factor is idle.
def moves(z):
    return np.column_stack([0.6 * z[:, 0] + 0.8 * z[:, 1] + 0.25, z[:, 2]])


def squared_move(scenario, z):
    return (scenario[0] + 0.9 * z[0]) ** 2 - 2


def squared_move_tail(x):
    root = math.sqrt(max(x + 2 - 0.81, 0))
    return special.ndtr(0.25 - root) + special.ndtr(-0.25 - root)


# Forty exponential claims, none of which matters much alone.
def claims(z):
    return -special.log_ndtr(-z)


def settled_claims(scenario, z):
    total = 0.0
    for amount in scenario:
        total += amount
    return total * (1 + 0.3 * z[0]) - 40


# Twelve loans in a one-factor Gaussian copula. Each default costs 0.6 on average.
LOANS, DEFAULT_SCORE, LOADING = 12, special.ndtri(0.03), 0.5


def defaults(z):
    worth = LOADING * z[:, :1] + math.sqrt(1 - LOADING**2) * z[:, 1:]
    return np.sum(worth < DEFAULT_SCORE, axis=1, dtype=float)


def unrecovered(scenario, z):
    return 0.6 * scenario[0] + (0.5 + 0.4 * scenario[0]) * z[0]


def default_chances():
    factor, weights = special.roots_hermitenorm(120)
    each = special.ndtr((DEFAULT_SCORE - LOADING * factor) / math.sqrt(1 - LOADING**2))
    return stats.binom.pmf(np.arange(LOANS + 1)[:, None], LOANS, each) @ weights / weights.sum()


# A short digital that pays about once in 2,500 samples, and once in 250 at the VaR.
def blend(z):
    return (z[:, 0] - 2 * z[:, 1]) / math.sqrt(5)


def far_digital(scenario, z):
    return 400.0 if 0.45 * scenario[0] + z[0] > 3.7 else 0.0


# A short call spread, whose loss flattens out just under its cap of 10.
def stock(z):
    return 100 * np.exp(0.12 * z[:, 0])


def call_spread(scenario, z):
    return min(max(scenario[0] * math.exp(0.06 * z[0] - 0.0018) - 105, 0.0), 10.0)


def call_spread_value(y):
    # By puts, which are small where the calls would cancel.
    spot = 100 * math.exp(0.12 * y)
    return 10 - black(115, spot, 0.06) + black(105, spot, 0.06)


# A Pareto claim with no third moment, and noise in proportion to it.
def claim(z):
    return special.ndtr(-z[:, 0]) ** (-1 / 2.6)


def settled_claim(scenario, z):
    return scenario[0] * math.exp(0.7 * z[0] - 0.245)


HELD_OUT = {
    "five stocks": Problem(
        5,
        stocks,
        index_call,
        Rising(lambda y: black(50 * math.exp(INDEX_SPREAD * y), 52, 0.22) - 4),
        level=0.96,
        threshold=5.0,
    ),
    "two tails": Problem(
        3,
        moves,
        squared_move,
        Smooth(squared_move_tail, -2, 150),
        level=0.94,
        threshold=2.5,
    ),
    "forty claims": Problem(
        40,
        claims,
        settled_claims,
        Smooth(stats.gamma(40, loc=-40).sf, -40, 120),
        level=0.95,
        threshold=10.0,
    ),
    "twelve loans": Problem(
        1 + LOANS,
        defaults,
        unrecovered,
        Atoms(0.6 * np.arange(LOANS + 1), default_chances()),
        level=0.98,
        threshold=2.0,
    ),
    "far digital": Problem(
        2,
        blend,
        far_digital,
        Rising(lambda y: 400 * special.ndtr(0.45 * y - 3.7)),
        level=0.99,
        threshold=1.5,
    ),
    "call spread": Problem(
        1, stock, call_spread, Rising(call_spread_value), level=0.99, threshold=9.9
    ),
    "Pareto claim": Problem(
        1,
        claim,
        settled_claim,
        Rising(lambda y: special.ndtr(-y) ** (-1 / 2.6)),
        level=0.995,
        threshold=8.0,
    ),
}
