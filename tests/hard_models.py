"""Models built to mislead a surrogate, each with exact answers."""

import math
from typing import NamedTuple

import numpy as np
from scipy import integrate, optimize, special, stats

import nestpy


class Hard(NamedTuple):
    """A model, and the tail function of its loss."""

    model: nestpy.Model
    loss_probability: object

    def value_at_risk(self, level):
        return optimize.brentq(lambda x: self.loss_probability(x) - (1 - level), -20, 20)

    def expected_shortfall(self, level):
        var = self.value_at_risk(level)
        return var + integrate.quad(self.loss_probability, var, 40, limit=200)[0] / (1 - level)


def normal_tail(x):
    return special.ndtr(-x)


def normals(width):
    return lambda rng, n: rng.standard_normal((n, width))


def scrambled(scenario, z):
    # The digits of two factors make two uniforms, and Box-Muller makes those a normal.
    first, second = 1e4 * scenario[0], 1e4 * scenario[1]
    radius = math.sqrt(-2 * math.log(1 - (first - np.floor(first))))
    return radius * math.cos(2 * math.pi * (second - np.floor(second))) + 3 * z[0]


def with_pocket(scenario, z):
    digits = 1e3 * scenario[1]
    return scenario[0] + (3.0 if digits - np.floor(digits) < 0.005 else 0.0) + 3 * z[0]


def sum_of_squares(scenario, z):
    total = 0.0
    for x in scenario:
        total += x * x
    return (total - 100) / math.sqrt(200) + 3 * z[0]


def sum_of_products(scenario, z):
    total = 0.0
    for k in range(50):
        total += scenario[k] * scenario[50 + k]
    return total / math.sqrt(50) + 3 * z[0]


def products_tail(x):
    # Given half of the factors the loss is normal, with a chi-squared variance.
    variances = stats.chi2.ppf(special.ndtr(_NODES), 50) / 50
    return float(_WEIGHTS @ special.ndtr(-x / np.sqrt(variances)))


_NODES = np.linspace(-7, 7, 141)
_WEIGHTS = stats.norm.pdf(_NODES) * 0.1


def student_noise(scenario, z):
    return scenario[0] + 2 * z[0] / math.sqrt((z[1] ** 2 + z[2] ** 2 + z[3] ** 2) / 3)


def rare_payoff(scenario, z):
    return scenario[0] + 30 * ((1.0 if z[0] > 2.3263478740408408 else 0.0) - 0.01)


HARD = {
    "no smooth fit": Hard(nestpy.Model(normals(2), scrambled), normal_tail),
    "hidden pocket": Hard(
        nestpy.Model(normals(2), with_pocket),
        lambda x: 0.995 * normal_tail(x) + 0.005 * normal_tail(x - 3),
    ),
    "100 squares": Hard(
        nestpy.Model(normals(100), sum_of_squares),
        lambda x: stats.chi2.sf(100 + math.sqrt(200) * x, 100),
    ),
    "50 products": Hard(nestpy.Model(normals(100), sum_of_products), products_tail),
    "Student-3 noise": Hard(nestpy.Model(normals(1), student_noise, normals=4), normal_tail),
    "rare payoff": Hard(nestpy.Model(normals(1), rare_payoff), normal_tail),
}
