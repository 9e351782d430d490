"""A pricer's vector form gives the bits of its scalar form, and both agree with Python."""

import functools
import math
import pickle

import cloudpickle
import numpy as np
import pytest
import scipy
from random_pricers import check_tangled, every_form
from scipy import special, stats
from scipy.stats import norm

import nestpy

CDF, MIX = norm.cdf, np.arange(9.0).reshape(3, 3) / 9


@pytest.mark.parametrize("seed", range(4))  # bench/pricers_study.py tries many more.
def test_tangled_branches_and_loops(seed):
    check_tangled(seed)


def rare_lookup(s, z, table, limit):
    total = 0.0
    for k in range(len(z)):
        if z[k] > limit - 1e3 * (k < len(table)):
            total += table[k]
    return total + s[0]


def test_a_lookup_past_the_end_matters_only_if_a_sample_makes_it():
    vector, scalar, python = every_form(rare_lookup, normals=6, args=(np.arange(4.0), 1e3))
    np.testing.assert_array_equal([vector, scalar], [python, python])
    with pytest.raises(IndexError, match="past the end"):
        every_form(rare_lookup, normals=6, args=(np.arange(4.0), 2.0))


def library_calls(s, z, u):
    total = CDF(z[0], scale=2) + norm.sf(z[1], 1, 2) * norm.pdf(z[2]) + norm.ppf(u[0], loc=s[0])
    total += scipy.special.ndtr(z[0]) * special.erfinv(u[1]) + math.erfc(z[1]) + u[0] ** z[2]
    total += np.clip(z[0], -0.5, None) + np.where(z[1] > 0, 1, np.maximum(z[2], 0)) + np.sin(z[0])
    return total + stats.poisson.ppf(u[0], 200 * u[1]) + 1.03 ** int(5 * z[0])


def arrays(s, z, u):
    s *= 2
    moves = z.reshape(-1, 3) @ MIX
    if z[0] > 0:
        moves[0] = MIX @ z[:3]
    return s[0] * np.exp(np.cumsum(0.1 * z)).max() + moves[0].dot(moves[1]) + (u < 0.5).sum()


@pytest.mark.parametrize("inner", [library_calls, arrays])
def test_functions_and_arrays(inner):
    vector, scalar, python = every_form(inner, normals=6, uniforms=2)
    np.testing.assert_array_equal(vector, scalar)
    np.testing.assert_allclose(vector, python, rtol=1e-13, atol=1e-13)


def test_uniforms_alone_in_a_model_that_was_pickled():
    def inner(scenario, z, u, *, names):
        return stats.binom.ppf(u[0], names, scenario[0]) + len(z)

    model = nestpy.Model([0.1, 0.7], functools.partial(inner, names=50), normals=0, uniforms=1)
    sampler = pickle.loads(cloudpickle.dumps(model._sampler()))
    assert (sampler.normals, sampler.noise_free) == (1, False)
    assert sampler.vectorisation()
    losses = nestpy.simulate(model, inner=10_000, rng=1)
    assert (np.abs(losses.mean - [5, 35]) < 4 * np.sqrt(losses.variance / 10_000)).all()
    with pytest.raises(TypeError, match=r"inner\(scenario, z, u, \*args\)"):
        nestpy.Model([1.0], lambda s, z: 0.0, uniforms=1)


@pytest.mark.parametrize(
    ("inner", "reason", "loss"),
    [
        (lambda s, z: [s[0], 2.0][int(s[0]) - 1], "list", 2),
        (lambda s, z: len(np.empty(int(s[0]) + (z[0] > 99))), "length depends", 2),
        (lambda s, z: np.ones(300_000)[int(s[0])], "over 2 MB", 1),
    ],
)
def test_what_is_not_vectorised_says_why_and_still_works(inner, reason, loss):
    model = nestpy.Model([2.0], inner)
    assert not model.vectorisation()
    assert reason in model.vectorisation().reason
    assert nestpy.simulate(model, inner=2).mean == loss


def test_a_numpy_pricer_is_not_vectorised():
    found = nestpy.Model.from_numpy([1.0], lambda s, rng: s).vectorisation()
    assert (found.vectorised, "from_numpy" in found.reason) == (False, True)


def test_an_exception_in_one_lane_or_in_none():
    def inner(scenario, z, limit):
        if z[0] > limit:
            raise OverflowError("too far")
        return z[1 if z[0] <= limit else 99]

    assert (
        nestpy.simulate(nestpy.Model([0.0], inner, normals=2, args=(9.0,)), inner=999).count == 999
    )
    with pytest.raises(OverflowError, match="too far"):
        nestpy.simulate(nestpy.Model([0.0], inner, normals=2, args=(2.5,)), inner=9999, rng=1)


def test_the_cost_counts_draws_or_else_the_rows_of_a_table_in_a_loop():
    def looped(scenario, z, strikes):
        for strike in strikes:
            scenario[0] += max(z[0] - strike, 0.0)
        return scenario[0]

    def cost(inner, **options):
        return nestpy.Model([0.0], inner, args=(np.ones(400),), **options)._sampler().cost

    assert (cost(looped), cost(looped, normals=12), cost(lambda s, z, a: a[0])) == (100, 12, 1)
