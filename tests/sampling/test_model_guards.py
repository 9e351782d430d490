"""An ``inner`` gives what it would in NumPy, or an error: it never reads or spoils other memory."""

import ctypes
import json
import os
import subprocess
import sys
import types

import numba
import numpy as np
import pytest

import nestpy

GIVEN = np.array([[1.0, 2.0, 3.0], [4.0, 5.0, 6.0]])
WEIGHTS = np.ones(3)
config = types.ModuleType("config")
NAME = "strike"


def means(inner, **options):
    # More than a tile of samples, so that a spoilt scenario would be seen again.
    model = nestpy.Model(GIVEN, inner, **options)
    return nestpy.simulate(model, inner=512, rng=0, workers=1).mean.tolist()


def misuses(scenario, z, case):
    x = np.zeros(4)
    if case == 0:
        x += 0.2 * z
    elif case == 1:
        x = x + 0.2 * z
    elif case == 2:
        np.exp(z, x)
    elif case == 3:
        x[:1] -= z
    elif case == 4:
        return z.flat[2]
    elif case == 5:
        x.flat[-5] = 1.0
    elif case == 6:
        return z[x == 0].sum()
    elif case == 7:
        x += np.ones((2, 4))
    elif case == 8:
        x += z if scenario[0] > 0 else None
    else:
        x += scenario[:1]
        x.flat[-1] += scenario.flat[-1]
    return x.sum()


@pytest.mark.parametrize("case", range(9))
def test_lengths_are_checked_as_numpy_checks_them(case):
    with pytest.raises((ValueError, IndexError)) as in_numpy:
        misuses(GIVEN[0], np.zeros(2), case)
    with pytest.raises(in_numpy.type, match=r"normals=2|boolean mask"):
        means(misuses, normals=2, args=(case,))


def test_broadcasting_and_negative_flat_indices_still_work():
    assert means(misuses, normals=2, args=(9,)) == [7, 22]


def scales(scenario, z):
    scenario *= 2.0
    return scenario[0]


def writes_flat(scenario, z):
    scenario.flat[0] += 1.0
    return scenario[0]


def fills(scenario, z):
    first = scenario[0]
    scenario.fill(0.0)
    return first


@numba.cfunc("float64(CPointer(float64))")
def sum_of_three(values):
    return values[0] + values[1] + values[2]


c_pricer = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_void_p)(sum_of_three.address)


def unseen(values):
    return values.sum()


numba.extending.overload(unseen)(lambda values: lambda values: c_pricer(values.ctypes.data))


@pytest.mark.parametrize(
    ("inner", "expected"),
    [
        (scales, [2, 8]),
        (writes_flat, [2, 5]),
        (fills, [1, 4]),
        (lambda s, z: c_pricer(s.ctypes), [6, 15]),
        (lambda s, z: unseen(s[:]), [6, 15]),
    ],
)
def test_a_scenario_is_an_array_of_its_own(inner, expected):
    assert means(inner) == expected


def scales_its_arg(scenario, z, weights):
    weights *= 2.0
    return weights[0]


def writes_flat_to_its_arg(scenario, z, weights):
    weights.flat[0] += 1.0
    return weights[0]


@pytest.mark.parametrize("inner", [scales_its_arg, writes_flat_to_its_arg])
def test_args_cannot_be_written_to(inner):
    with pytest.raises(TypeError, match="read-only"):
        means(inner, args=(WEIGHTS,))


def strike_of(module):
    return module.strike


@pytest.mark.parametrize(
    ("inner", "args"),
    [
        (lambda s, z: strike_of(config), ()),
        (lambda s, z: getattr(config, "strike"), ()),  # noqa: B009
        (lambda s, z: getattr(config, NAME), ()),
        (lambda s, z, module: module.strike, (config,)),
    ],
)
def test_a_module_attribute_is_never_stale(inner, args):
    for config.strike in (1.0, 2.0):
        assert means(inner, args=args) == [config.strike] * 2


def test_losses_in_place_of_a_model_point_to_their_own_methods():
    with pytest.raises(TypeError, match=r"losses\.value_at_risk"):
        nestpy.value_at_risk(nestpy.Losses.from_samples(GIVEN), 0.5)


DEBUGGED = """
import json, numpy as np, nestpy
def inner(scenario, z, terms):
    return scenario[0] + terms["noise"] * np.exp(z[0]) * z[2]
model = nestpy.Model(lambda rng, n: rng.normal(size=n), inner, normals=3, args=({"noise": 0.5},))
result = nestpy.simulate(model, scenarios=50, inner=7, rng=1).mean.tolist()
"""


def test_without_the_jit_inner_runs_as_python_on_the_same_normals():
    counted = """
calls = []
nestpy.simulate(nestpy.Model([1.0], lambda s, z: calls.append(0) or 0.0), inner=5)
print(json.dumps([result, len(calls)]))
"""
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    output = subprocess.check_output([sys.executable, "-c", DEBUGGED + counted], env=environment)
    result, calls = json.loads(output)
    compiled = {}
    exec(DEBUGGED, compiled)
    np.testing.assert_allclose(result, compiled["result"], rtol=1e-12)
    assert calls == 5
