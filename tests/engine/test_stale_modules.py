"""A spawned worker imports a user's module afresh, and must still use the caller's values."""

import importlib
import multiprocessing
import sys
from concurrent.futures import ProcessPoolExecutor

import pytest

import nestpy

SETTINGS = "LEVEL = 1\ndef level(): return LEVEL"
DESK = """
import dataclasses, functools, threading, types
import numpy as np
from scipy import stats
import {name}_settings as settings
from {name}_settings import level

WHOLE, REAL, WORD, ARRAY = 1, 1.0, "a", np.ones(5000)
TABLE, SPACE, LOCK, OPENED = dict(a=[1]), types.SimpleNamespace(a=1), threading.Lock(), dict()
LAW = stats.norm(1)

@dataclasses.dataclass
class Terms:
    rate = 1
    def __call__(self, rng, n):
        return rng.random(n) + self.rate + WHOLE

@functools.cache
def memoised():
    return WHOLE

def helper(*, a=1):
    return a

def outer(rng, n):
    return rng.random(n) + ({term})
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("modules")
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(path)
        yield path


@pytest.fixture(scope="module")
def pool(folder):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        yield pool


@pytest.fixture
def desk(folder):
    name = f"desk{len(list(folder.glob('*.py')))}"

    def load(term):
        (folder / f"{name}.py").write_text(DESK.format(name=name, term=term))
        (folder / f"{name}_settings.py").write_text(SETTINGS)
        importlib.invalidate_caches()
        return importlib.import_module(name)

    yield load
    del sys.modules[name], sys.modules[f"{name}_settings"]


def mean_loss(outer, **how):
    model = nestpy.Model.from_numpy(outer, lambda scenarios, rng: scenarios)
    return nestpy.simulate(model, scenarios=50, inner=2, rng=1, **how).mean.mean()


@pytest.mark.parametrize(
    ("term", "change"),
    [
        ("WHOLE", "WHOLE = 21"),
        ("REAL", "REAL = 21.0"),
        ("len(WORD)", "WORD *= 21"),
        ("ARRAY[2500]", "ARRAY[2500] = 21"),
        ("TABLE['a'][0]", "TABLE['a'][0] = 21"),
        ("LAW.mean()", "LAW = stats.norm(21)"),
        ("SPACE.a", "SPACE.a = 21"),
        ("Terms().rate", "Terms.rate = 21"),
        ("sum(WHOLE for _ in 'a')", "WHOLE = 21"),
        ("helper()", "helper = lambda: 21"),
        ("helper()", "helper.__kwdefaults__['a'] = 21"),
        ("level()", "settings.LEVEL = 21"),
        ("settings.LEVEL", "settings.LEVEL = 21"),
        ("getattr(settings, 'NEW', 1)", "settings.NEW = 21"),
    ],
)
def test_a_changed_global_reaches_the_worker(desk, pool, term, change):
    module = desk(term)
    before = mean_loss(module.outer, executor=pool)
    exec(change, vars(module))
    after = mean_loss(module.outer, executor=pool)
    assert after == mean_loss(module.outer) == pytest.approx(before + 20)


def test_so_does_one_that_a_method_or_a_closure_reads(desk, pool):
    module = desk("0")
    module.WHOLE = 21
    assert mean_loss(module.Terms(), executor=pool) == mean_loss(module.Terms()) > 22
    settings = module.settings
    settings.LEVEL = 21
    assert mean_loss(lambda rng, n: rng.random(n) + settings.LEVEL, executor=pool) > 21


@pytest.mark.parametrize("term", ["WHOLE + LOCK.locked()", "memoised()"])
def test_a_change_that_cannot_travel_is_refused(desk, pool, term):
    module = desk(term)
    module.WHOLE = 21
    with pytest.raises(ValueError, match=r"it has 1 for desk\d+\.WHOLE, and the caller has 21"):
        mean_loss(module.outer, executor=pool)


@pytest.mark.parametrize(
    "term",
    [
        "OPENED.setdefault('line', threading.Lock()).locked() + LOCK.locked()",
        "OPENED.setdefault(n, 1)",
        "LOCK.locked() + LAW.rvs(n, random_state=rng)",
        "LOCK.locked() + Terms().rate + memoised() + settings.level() + ARRAY[0] + SPACE.a",
    ],
)
def test_a_process_may_keep_its_own_connections_and_memos(desk, pool, term):
    outer = desk(term).outer
    assert mean_loss(outer, executor=pool) == mean_loss(outer)
