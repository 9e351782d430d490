"""BLAS has one thread while a compiled model runs, and gets its own back."""

import contextlib

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import nestpy
from nestpy._engine.run import Run, Simulator


def least_threads():
    return min(each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas")


@pytest.fixture(autouse=True)
def two_threads():
    if not any(each["user_api"] == "blas" for each in threadpool_info()):
        pytest.skip("this BLAS has no setting")
    with threadpool_limits(2, "blas"):
        yield


def test_the_last_of_two_runs_that_overlap_restores_the_threads_even_on_an_error():
    with contextlib.suppress(KeyError), contextlib.ExitStack() as first:
        first.enter_context(Run(Simulator(), 1, rng=0))
        with Run(Simulator(), 1, rng=0):
            first.close()
            assert least_threads() == 1
            raise KeyError
    assert least_threads() == 2


def test_a_numpy_pricer_keeps_them():
    seen = set()

    def inner(scenarios, rng):
        seen.add(least_threads())
        return rng.standard_normal(len(scenarios))

    nestpy.simulate(nestpy.Model.from_numpy(np.zeros(4), inner), inner=2, rng=0)
    assert seen == {2}
