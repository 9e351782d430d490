"""What a user may write as ``inner``, ``outer`` and ``args``, and what happens when it is wrong."""

# ruff: noqa: NPY002

import collections
import dataclasses
import functools
import math
import random
import types
from math import exp

import numba
import numpy as np
import pandas as pd
import pytest
import scipy.stats

import nestpy
from nestcore.pricer import lanes

GIVEN = np.array([1.0, 2.0])
STRIKE, WEIGHTS, TERMS = 1.0, np.ones(2), {"scale": 1.0}
settings = types.ModuleType("settings")


def means(inner, outer=GIVEN, workers=1, samples=4, **options):
    model = nestpy.Model(outer, inner, **options)
    return nestpy.simulate(model, inner=samples, rng=0, workers=workers).mean.tolist()


def normal(rng, n):
    return rng.standard_normal(n)


def put(scenario, z, strike):
    t = 0.25 - 1 / 52
    spot = scenario[0] * np.exp(0.01 * t + 0.2 * t**0.5 * z[0])
    return 1.669 - np.exp(-0.03 * t) * max(strike - spot, 0.0)


def plain_step(spot, shock):
    return spot * exp(0.05 * shock)


@numba.njit
def compiled_step(spot, shock):
    return math.exp(math.log(spot) + 0.05 * shock)


def asian(scenario, z, strike):
    spot, total = scenario[0], 0.0
    for k in range(len(z)):
        spot = compiled_step(plain_step(spot, z[k]), z[k])
        total += np.log(spot)
    return max(total / len(z) - strike, 0.0)


def on_libm(scenario, z, strike):
    return math.atan(z[0])


@pytest.mark.parametrize(
    ("inner", "normals", "vector"), [(put, 1, True), (asian, 6, True), (on_libm, 1, False)]
)
def test_plain_exp_and_log_vectorise_and_agree_with_python(inner, normals, vector):
    found = nestpy.Model(100 * GIVEN, inner, normals=normals, args=(1.5,)).vectorisation()
    assert found.vectorised
    assert found.reason == ("" if vector else "inner calls atan for one sample at a time.")

    def draws(function, *args):
        model = nestpy.Model(np.ones(50), function, normals=normals, args=args)
        return nestpy.simulate(model, inner=1, rng=3, workers=1).mean

    z = np.transpose([draws(component, k) for k in range(normals)])
    strike = 1.1 if inner is put else 0.0
    expected = [inner(np.ones(1), row, strike) for row in z]
    np.testing.assert_allclose(draws(inner, strike), expected, rtol=1e-12, atol=1e-14)


def component(scenario, z, k):
    return z[k]


def scaled(scenario, z, terms):
    return terms.scale * scenario[0] + terms.shifts.sum()


@dataclasses.dataclass
class Terms:
    scale: float
    shifts: list


def test_new_values_in_args_compile_nothing_and_are_copied():
    shifts = [1.0, 2.0]
    model = nestpy.Model(GIVEN, scaled, args=(Terms(2.0, shifts),))
    shifts[0] = 100.0
    assert nestpy.simulate(model, inner=2, workers=1).mean.tolist() == [5, 7]
    compiled = lanes.sampling_loop.__wrapped__.cache_info().misses
    same_shape = {"scale": np.float32(3), "shifts": pd.Series([0, 1], dtype="float32")}
    assert means(scaled, args=(same_shape,)) == [4, 7]
    assert lanes.sampling_loop.__wrapped__.cache_info().misses == compiled


def test_threads_share_one_compilation():
    before = lanes.sampling_loop.__wrapped__.cache_info().misses
    means(lambda scenario, z: 7 * z[0], np.ones(8), workers=4, samples=1 << 17)
    assert lanes.sampling_loop.__wrapped__.cache_info().misses == before + 1


def test_a_named_tuple_class_may_be_defined_again():
    for scale in (1.0, 2.0):
        kind = collections.namedtuple("Terms", "scale shifts")
        assert means(scaled, args=(kind(scale, [0.0]),)) == [scale, 2 * scale]


@numba.njit("float64(float64[::1], int64)")
def declared(values, whole):
    return values[0] * whole


@numba.vectorize
def product(a, b):
    return a * b


def updates_its_scenario(scenario, z):
    scenario[0] += 1
    return scenario[0]


@pytest.mark.parametrize(
    ("inner", "args", "expected"),
    [
        (numba.njit(lambda s, z: s[0] > 1), (), [0, 1]),
        (lambda s, z: np.where(s[0] > 1, 5, 0), (), [0, 5]),
        (functools.partial(lambda s, z, *, k, m=2.0: k * m * s[0], k=3.0), (), [6, 12]),
        (lambda s, z, f, d: f(s[0], d["a b"]), (lambda x, y: x + y, {"a b": 1.0}), [2, 3]),
        (lambda s, z: declared(s, 2.5) + product(s[0], 2.0) + product(s, 1.0)[0], (), [5, 10]),
        (lambda s, z, n: s[max(0, -1)] + (n[0] - n[1]), (np.array([1, 2], np.uint8),), [0, 1]),
        (updates_its_scenario, (), [2, 3]),
    ],
)
def test_ways_of_writing_inner(inner, args, expected):
    assert means(inner, args=args) == expected


@numba.njit
def reads_a_global(x):
    return x * STRIKE


def test_a_changed_global_cell_or_helper_is_never_stale(monkeypatch):
    shift = 0.0

    def inner(scenario, z):
        return reads_a_global(scenario[0]) * WEIGHTS[1] * TERMS["scale"] * settings.scale + shift

    monkeypatch.setattr(settings, "scale", 1.0, raising=False)
    monkeypatch.setitem(globals(), "WEIGHTS", np.ones(2))
    model = nestpy.Model(GIVEN, inner)

    def first_loss():
        return nestpy.simulate(model, inner=2, workers=1).mean[0]

    assert first_loss() == 1
    monkeypatch.setitem(globals(), "STRIKE", 2.0)
    assert first_loss() == 2
    WEIGHTS[1] = 3
    assert first_loss() == 6
    monkeypatch.setitem(TERMS, "scale", 5.0)
    assert first_loss() == 30
    settings.scale = 7.0
    assert first_loss() == 210
    shift = 1.0
    assert first_loss() == 211


def calls_scipy(scenario, z):
    shock = 2 * z[0]
    return scipy.stats.t.cdf(shock, 4)


def calls_pandas(scenario, z):
    return pd.Series(z).sum()


@pytest.mark.parametrize(
    ("inner", "args", "shown"),
    [
        (calls_scipy, (), "return scipy.stats.t.cdf(shock, 4)"),
        (calls_scipy, (), "norm.cdf, sf, pdf and ppf"),
        (lambda s, z: calls_pandas(s, z), (), "return pd.Series(z).sum()"),
        (lambda s, z: (s[0], z[0]), (), "one real number"),
        (lambda s, z, d: "a" in d, ({"a": 1.0},), "literal key"),
    ],
)
def test_what_cannot_compile_gets_a_short_error_with_its_line(inner, args, shown):
    with pytest.raises(TypeError, match=r"(?s)test_model\.py.*Model\.from_numpy") as caught:
        means(inner, args=args)
    assert shown in str(caught.value)
    assert len(str(caught.value).splitlines()) <= 4


def raises(scenario, z):
    if scenario[0] > 1:
        raise ZeroDivisionError("no such price")
    return 0.0


def unpacks(scenario, z):
    first, second, third = z
    return first + second + third


@pytest.mark.parametrize(
    ("inner", "kind", "message"),
    [
        (lambda s, z: z[3], IndexError, "normals=2"),
        (lambda s, z: s[1], IndexError, "scenario has length 1"),
        (lambda s, z: WEIGHTS[int(s[0])], IndexError, "past the end"),
        (unpacks, ValueError, "wrong number of names"),
        (raises, ZeroDivisionError, "no such price"),
        (lambda s, z: z, ValueError, "one real number"),
        (lambda s, z: 1.0 if s[0] > 1 else None, TypeError, "returned None"),
        (lambda s, z: max(0.0, math.log(1.5 - s[0])), ValueError, r"nan in scenario 1: \[2\.\]"),
    ],
)
def test_a_fault_while_running_is_a_python_exception(inner, kind, message):
    with pytest.raises(kind, match=message):
        means(inner, normals=2)


GENERATOR, draw = np.random.default_rng(0), np.random.normal


@numba.njit
def noisy():
    return np.random.standard_normal()


def hidden():
    raise NotImplementedError


numba.extending.overload(hidden)(lambda: lambda: np.random.random())


@pytest.mark.parametrize(
    ("inner", "args"),
    [
        (lambda s, z: np.random.normal(), ()),
        (lambda s, z: random.random(), ()),
        (lambda s, z: draw(), ()),
        (lambda s, z: noisy(), ()),
        (lambda s, z: hidden(), ()),
        (lambda s, z: GENERATOR.normal(), ()),
        (lambda s, z, rng: rng.normal(), (GENERATOR,)),
    ],
)
def test_inner_may_not_draw_its_own_random_numbers(inner, args):
    with pytest.raises(ValueError, match="could not be repeated"):
        means(inner, args=args)


@pytest.mark.parametrize(
    ("outer", "inner", "message"),
    [
        (lambda rng, n: GENERATOR.random(n), lambda s, rng: s, "could not be repeated"),
        (normal, lambda s, rng: GENERATOR.normal(s), "could not be repeated"),
        (lambda rng, n: rng.random((3, n)), lambda s, rng: s, "one row per"),
        (normal, lambda s, rng: s.mean(), "one loss sample per row"),
    ],
)
def test_numpy_functions_are_checked(outer, inner, message):
    with pytest.raises(ValueError, match=message):
        nestpy.simulate(nestpy.Model.from_numpy(outer, inner), scenarios=10, inner=4)


@pytest.mark.parametrize(
    ("changes", "kind", "message"),
    [
        ({"args": 95.0}, TypeError, r"args=\(value,\)"),
        ({"args": ()}, TypeError, "match its parameters"),
        ({"args": (object(),)}, TypeError, "cannot take"),
        ({"args": (np.ma.masked_invalid([np.nan]),)}, ValueError, "masked"),
        ({"normals": 1.5}, ValueError, "normals"),
        ({"normals": 10**7}, ValueError, "limit"),
        ({"inner": np.exp}, TypeError, "plain or @njit"),
        ({"sigma": 1.0}, TypeError, "sigma"),
        ({"outer": []}, ValueError, "one row per scenario"),
        ({"outer": pd.DataFrame({"day": ["Monday"], "x": [1]})}, TypeError, "real numbers"),
    ],
)
def test_bad_arguments_are_named(changes, kind, message):
    with pytest.raises(kind, match=message):
        nestpy.Model(**{"outer": normal, "inner": put, "args": (95.0,)} | changes)
