"""Threads, a process pool and a real Dask cluster: the same bits, whatever fails."""

import _thread
import functools
import importlib
import multiprocessing
import os
import sys
import threading
import time
import traceback
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import psutil
import pytest
from cluster import local_client
from harness import NESTED, SUMS, SUMS_CASES, ask
from scipy import stats

import nestpy
from nestpy._engine import worker
from nestpy._engine.run import Run, Simulator
from nestpy.examples import Put
from nestpy.instruments import Asian, European, PathPayoff
from nestpy.methods import Sequential, Uniform


@pytest.fixture(scope="module")
def threads():
    with ThreadPoolExecutor(2) as pool:
        yield pool


@pytest.fixture(scope="module")
def processes():
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        yield pool


@pytest.fixture(scope="module")
def dask():
    with local_client(2) as client:
        yield client


@pytest.fixture(params=["processes", "dask"])
def remote(request):
    return request.getfixturevalue(request.param)


@pytest.fixture
def same_bits(threads, processes, dask):
    def check(call):
        expected = call()
        for executor in (threads, processes, dask):
            np.testing.assert_equal(call(executor=executor, workers=None), expected)

    return check


@functools.cache
def book():
    market = nestpy.Market(0.03, {"A": nestpy.GBM(100, volatility=0.2, drift=0.08)})
    instruments = [
        European("A", "put", strike=95, maturity=0.25),
        Asian("A", "put", strike=100, maturity=0.25, fixings=3),
        PathPayoff("A", lambda prices: np.maximum(95 - prices.min(axis=1), 0), [0.1, 0.2]),
    ]
    return nestpy.Portfolio([nestpy.Position(each, 1) for each in instruments], market, 1 / 52)


def given_put():
    inner, args = Put()._pricer()
    return nestpy.Model(np.linspace(95, 106, 300), inner, args=args)


MODELS = {
    "compiled": lambda: Put().model,
    "numpy": lambda: Put().numpy_model,
    "given": given_put,
    "portfolio": book,
}


def scripted(before, shift=0.0):
    """A NumPy model whose pricer calls ``before()`` first. Lambdas travel by value."""
    return nestpy.Model.from_numpy(
        lambda rng, n: rng.standard_normal(n),
        lambda s, rng: (before(), s + shift + rng.standard_normal(len(s)))[1],
    )


def probability(model, **options):
    defaults = {"method": Uniform(50), "budget": 200_000, "rng": 3, "workers": None}
    return ask("loss_probability", model, 1.0, **defaults | options)


def recorder(path, pause=0.0):
    """A function that appends its process's id to a file."""

    def record():
        with path.open("a") as file:
            file.write(f"{os.getpid()}\n")
        time.sleep(pause)

    path.touch()
    return record


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@pytest.mark.parametrize("kind", MODELS)
@pytest.mark.parametrize("name", NESTED)
def test_every_nested_method_gives_the_same_bits(same_bits, name, kind):
    method, questions = NESTED[name]
    # The questions take turns, so that each method meets every one and every kind of model.
    question = questions[list(MODELS).index(kind) % len(questions)]
    options = {"budget": 100_000 if kind == "portfolio" else 400_000, "rng": 1}
    same_bits(functools.partial(ask, question, MODELS[kind](), 0.9, method=method, **options))


@pytest.mark.parametrize(("name", "question"), SUMS_CASES)
def test_every_method_for_sums_gives_the_same_bits(same_bits, name, question):
    arguments = question, nestpy.Sum(stats.gamma(3), 4), 20 if "prob" in question else 0.99
    same_bits(functools.partial(ask, *arguments, budget=20_000, method=SUMS[name].method, rng=1))


def test_every_other_entry_point_gives_the_same_bits(same_bits):
    total = nestpy.Sum(stats.lognorm(1), 4, copula=nestpy.copulas.Clayton(2.0))
    same_bits(lambda **how: nestpy.density(total, [5, 9], rng=1, **how).value)
    same_bits(lambda **how: ask("expected_shortfall", total, 0.9, tolerance=0.03, rng=1, **how))
    same_bits(lambda **how: ask("value_at_risk", Put().model, 0.9, tolerance=0.01, rng=1, **how))
    same_bits(lambda **how: ask("value_at_risk", book(), 0.9, budget=100_000, rng=1, **how))
    same_bits(lambda **how: book().contributions(0.9, budget=200_000, rng=1, **how).values)
    steered = Put().steered_model
    same_bits(lambda **how: nestpy.expected_shortfall(steered, 0.99, budget=2e5, rng=1, **how))
    sizes = {"scenarios": 3000, "inner": 100, "rng": 1}
    same_bits(lambda **how: nestpy.simulate(Put().model, **sizes, **how).mean)


def test_a_worker_killed_and_another_added_change_no_bit(dask, tmp_path):
    log, gate = tmp_path / "calls", tmp_path / "gate"
    record = recorder(log, 0.01)

    def held_at_the_gate():
        record()
        while len(log.read_text().split()) > 20 and not gate.exists():
            time.sleep(0.02)

    options = {"method": Sequential(), "budget": 1_000_000}
    before = set(dask.run(os.getpid).values())
    with ThreadPoolExecutor(1) as caller:
        try:
            run = caller.submit(probability, scripted(held_at_the_gate), executor=dask, **options)
            wait_until(lambda: run.done() or len(log.read_text().split()) > 20)
            victim = int(log.read_text().split()[-1])
            assert victim in before
            addresses = set(dask.nthreads())
            psutil.Process(victim).kill()
            # The victim's nanny starts a new process, which joins as a new worker.
            wait_until(lambda: set(dask.nthreads()) - addresses)
            assert not run.done()
        finally:
            gate.touch()
        assert run.result(120) == probability(scripted(lambda: None), **options)
    assert set(map(int, log.read_text().split())) - before, "the new worker took no part"


def test_the_model_is_loaded_once_in_each_process(remote, tmp_path):
    record = recorder(tmp_path / "loads")

    class Tracer:
        def __reduce__(self):
            return record, ()

    tracer = Tracer()
    probability(scripted(lambda: tracer), method=Sequential(), executor=remote)
    loads = (tmp_path / "loads").read_text().split()
    assert 0 < len(loads) == len(set(loads))


def test_a_second_run_compiles_nothing(dask):
    def compilations():
        return sys.modules["nestcore.pricer.lanes"].sampling_loop.__wrapped__.cache_info().misses

    def run(scale):
        def inner(scenario, z, scale):
            return scenario[0] + scale * np.exp(z[0])

        model = nestpy.Model(lambda rng, n: rng.random(n), inner, args=(scale,))
        return probability(model, executor=dask, budget=4e6).value

    dask.run(importlib.import_module, "nestpy")
    before = dask.run(compilations)
    assert run(0.1) < run(0.2) < run(0.3)
    assert max(count - before[name] for name, count in dask.run(compilations).items()) == 1


def test_an_error_brings_its_traceback_and_cancels_the_rest(remote, tmp_path):
    record = recorder(tmp_path / "calls")

    def broken_pricer():
        record()
        raise KeyError("no such curve")

    with pytest.raises(KeyError, match="no such curve") as caught:
        probability(scripted(broken_pricer), executor=remote, budget=1e9)
    assert "in broken_pricer" in "".join(traceback.format_exception(caught.value))
    assert probability(scripted(lambda: None), executor=remote).inner_samples == 200_000
    assert len((tmp_path / "calls").read_text().split()) < 20


def test_an_error_that_cannot_be_pickled_still_arrives(remote):
    def broken_pricer():
        raise OSError("no licence", threading.Lock())

    with pytest.raises(RuntimeError, match=r"OSError.*no licence"):
        probability(scripted(broken_pricer), executor=remote)


@pytest.mark.parametrize("kind", ["threads", "processes", "dask"])
def test_ctrl_c_cancels_the_rest_and_keeps_the_estimate(request, kind, tmp_path):
    executor, log = request.getfixturevalue(kind), tmp_path / "calls"
    model = scripted(recorder(log, 0.002))

    def interrupt():
        wait_until(lambda: len(log.read_text().split()) > 300)
        _thread.interrupt_main()

    threading.Thread(target=interrupt, daemon=True).start()
    with pytest.raises(KeyboardInterrupt) as caught:
        probability(model, method=Sequential(), budget=1e10, executor=executor)
    low, high = caught.value.estimate.confidence_interval(0.9999)
    assert low < stats.norm.sf(1) < high < low + 0.1
    assert probability(scripted(lambda: None), executor=executor).inner_samples == 200_000
    if kind == "dask":
        # Ctrl-C inside Dask's own submit can orphan that one task, with the model that it needs.
        wait_until(lambda: len(executor.cluster.scheduler.tasks) <= 2)


@pytest.mark.parametrize("part", [nestpy.__version__, "Python {}.{}".format(*sys.version_info)])
def test_a_worker_of_another_version_is_refused_by_name(dask, part):
    def pretend(version):
        importlib.import_module(name).VERSION = version

    name, other = worker.__name__, worker.VERSION.replace(part, part + "9")
    address = next(iter(dask.nthreads()))
    dask.run(pretend, other, workers=[address])
    try:
        with pytest.raises(RuntimeError, match=f"{address}.*{part}9.*but the caller.*{part}"):
            probability(scripted(lambda: time.sleep(0.02)), executor=dask, budget=1e7)
    finally:
        dask.run(pretend, worker.VERSION)


OWN_MODULE = """
SHIFT = 0.5
def outer(rng, n):
    return rng.standard_normal(n)
def inner(scenarios, rng):
    return scenarios + shift() + rng.standard_normal(len(scenarios))
def shift():
    return SHIFT
"""


@pytest.fixture
def own_module(tmp_path, monkeypatch):
    (tmp_path / "desk_model.py").write_text(OWN_MODULE)
    with monkeypatch.context() as patch:
        patch.syspath_prepend(tmp_path)
        module = importlib.import_module("desk_model")
    yield module
    del sys.modules["desk_model"]


def test_a_module_that_workers_lack_is_sent_along(remote, own_module):
    model = nestpy.Model.from_numpy(own_module.outer, own_module.inner)
    assert probability(model, executor=remote) == probability(model)


class InProcess(Executor):
    """Runs each call at once, and notes the bytes in its arguments."""

    def __init__(self):
        self.sent = []

    def submit(self, function, *args):
        self.sent.append(sum(len(arg) for arg in args if isinstance(arg, bytes)))
        future = Future()
        future.set_result(function(*args))
        return future


def test_small_jobs_are_bundled_and_few_are_drawn_ahead():
    executor, drawn = InProcess(), []
    jobs = (drawn.append(k) or (k,) for k in range(5000))
    with Run(Simulator(), 1, rng=0, workers=2, executor=executor) as run:
        results = run.map(lambda sampler, k: k, jobs)
        assert next(results) == 0
        assert len(drawn) < 100
        assert list(results) == list(range(1, 5000))
    assert len(executor.sent) < 50


def test_a_large_model_travels_once_a_worker_and_again_if_one_forgets_it():
    table, executor = np.zeros(100_000), InProcess()
    model = scripted(lambda: table)
    expected = probability(model, executor=executor, workers=2)
    assert sum(size > table.nbytes for size in executor.sent) == 2 < len(executor.sent)
    assert min(executor.sent) < 1000

    class Forgetful(InProcess):
        def submit(self, function, *args):
            worker._samplers.clear()
            return super().submit(function, *args)

    assert probability(model, executor=Forgetful()) == expected


def test_a_sampler_changed_in_mid_run_is_sent_again():
    with Run(Simulator(), 1, rng=0, executor=InProcess()) as run:
        for value in (1.0, 2.0):
            run.sampler.today = value
            assert list(run.map(lambda sampler: sampler.today, [()] * 9)) == [value] * 9


def test_a_numpy_pricer_has_a_worker_process_to_itself(tmp_path):
    class Wrapped(Executor):
        _max_workers = 4

        def submit(self, function, *args):
            return pool.submit(function, *args)

    def exclusive():
        (tmp_path / "busy").mkdir()
        time.sleep(0.005)
        (tmp_path / "busy").rmdir()

    with ThreadPoolExecutor(4) as pool:
        assert probability(scripted(exclusive), executor=Wrapped()).inner_samples == 200_000
        with pytest.raises(FileExistsError):
            probability(scripted(exclusive), executor=Wrapped(), workers=4)


def test_progress_is_shown(processes, capsys):
    probability(scripted(lambda: None), executor=processes, progress=True)
    assert "200k/200k" in capsys.readouterr().err


def test_what_cannot_work_is_refused_with_a_remedy(processes):
    lock = threading.Lock()
    with pytest.raises(TypeError, match="cannot be sent to the executor's workers"):
        probability(scripted(lambda: lock), executor=processes)
    with pytest.raises(TypeError, match="pass Client"):
        probability(Put().model, executor="the cluster")
