"""The compile cache, threads, forks and Ctrl-C, each in a real interpreter of its own."""

import os
import shutil
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest

import nestpy

SOURCE = Path(nestpy.__file__).parents[1]
posix = pytest.mark.skipif(os.name != "posix", reason="needs fork, signals and HOME")

MODEL = """
import nestpy
model = nestpy.Model(lambda rng, n: rng.standard_normal(n), lambda s, z: s[0] + z[0])
def job(model=model, workers=2):
    return nestpy.simulate(model, scenarios=3000, inner=100, rng=1, workers=workers).mean.sum()
"""


def start(script, source=SOURCE, **environment):
    inherited = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    return subprocess.Popen(
        [sys.executable, "-c", textwrap.dedent(script)],
        env=inherited | {"PYTHONPATH": str(source)} | environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )


def output(process):
    try:
        printed, errors = process.communicate(timeout=240)
    finally:
        process.kill()
    assert (process.returncode, errors) == (0, "")
    return printed.split()


@pytest.fixture
def install(tmp_path):
    """A copy of the packages with an empty cache."""
    ignore = shutil.ignore_patterns("__pycache__")
    for package in ("nestcore", "nestpy"):
        shutil.copytree(SOURCE / package, tmp_path / "site" / package, ignore=ignore)
    return tmp_path / "site"


@posix
def test_with_nowhere_to_write_it_runs_uncached(install, tmp_path):
    # Files stand where the folders would go, which stops even root from writing there.
    for folder in [path for path in install.rglob("*") if path.is_dir()] + [tmp_path]:
        (folder / "__pycache__").touch()
    home = str(tmp_path / "__pycache__")
    script = MODEL + "print(job())"
    uncached = output(start(script, install, HOME=home, XDG_CACHE_HOME=home))
    assert not list(tmp_path.rglob("*.nb[ic]"))
    scope = {}
    exec(MODEL, scope)
    assert uncached == [str(scope["job"]())]


def test_a_change_to_a_callee_reaches_its_cached_caller(install):
    header = "from nestcore.jit.compile import kernel\n"
    callee = header + "@kernel\ndef callee(): return {}\n"
    (install / "nestcore/caller.py").write_text(
        header + "from nestcore.callee import callee\n@kernel\ndef caller(): return callee()\n"
    )
    script = "from nestcore.caller import caller; print(caller(), len(caller.stats.cache_hits))"
    (install / "nestcore/callee.py").write_text(callee.format(1))
    assert output(start(script, install)) == ["1", "0"]
    assert output(start(script, install)) == ["1", "1"]
    (install / "nestcore/callee.py").write_text(callee.format(22))
    assert output(start(script, install)) == ["22", "0"]


def test_several_processes_can_start_on_an_empty_cache(install):
    # Each caches its own signature of one kernel, and then a last one must find them unmixed.
    script = """
        import numpy as np
        from nestcore.statistics.moments import merge_groups
        for kind in "{}":
            mean = np.empty(1)
            groups = np.array([[1, 5]], kind)
            merge_groups(np.array([3, 1]), groups, 0 * groups, mean, np.empty(1))
            print(mean[0])
    """
    racers = [start(script.format(kind), install) for kind in "dfl"]
    assert [output(racer) for racer in racers] == [["2.0"]] * 3
    assert output(start(script.format("dfl"), install)) == ["2.0"] * 3


def test_importing_compiles_nothing_and_loads_no_optional_library():
    script = """
        import sys
        from numba.core import event
        with event.install_recorder("numba:compile") as record:
            import nestpy
        heavy = "pandas matplotlib openpyxl distributed tqdm scipy.stats scipy.special".split()
        print(len(record.buffer), *[name for name in heavy if name in sys.modules])
    """
    assert output(start(script)) == ["0"]


@pytest.mark.parametrize("first", ["Portfolio", "Sum", "instruments", "plot"])
def test_public_names_load_in_any_order(first):
    script = f"""
        from nestpy import {first}
        import nestpy
        print(all(hasattr(nestpy, name) for name in dir(nestpy)), hasattr(nestpy, "Porfolio"))
    """
    assert output(start(script)) == ["True", "False"]


@posix
def test_threads_and_forked_children_get_the_same_result():
    script = """
        import multiprocessing, threading, time
        from concurrent.futures import ThreadPoolExecutor
        from numba.core.compiler_lock import global_compiler_lock

        with ThreadPoolExecutor(3) as pool:
            print(*pool.map(lambda _: job(), range(3)))

        def compile_slowly():
            with global_compiler_lock:
                compiling.set()
                time.sleep(0.2)

        compiling = threading.Event()
        threading.Thread(target=compile_slowly).start()
        compiling.wait()
        with multiprocessing.get_context("fork").Pool(1) as pool:
            print(pool.apply_async(job).get(60))
    """
    results = output(start(MODEL + textwrap.dedent(script), PYTHONWARNINGS="ignore:This process"))
    assert results == results[:1] * 4


@posix
def test_ctrl_c_stops_within_a_second_and_the_next_call_works():
    script = """
        import math, os, signal, threading, time

        def slow(scenario, z):
            total = z[0]
            for _ in range(int(2000 + scenario[0])):
                total = math.sin(total + 1)
            return total

        def interrupt():
            sent.append(time.monotonic())
            os.kill(os.getpid(), signal.SIGINT)

        signal.signal(signal.SIGINT, signal.default_int_handler)
        slow_model, sent = nestpy.Model(lambda rng, n: rng.random(n), slow), []
        nestpy.simulate(slow_model, scenarios=2, inner=2)
        before = job()
        for workers in (1, 2):
            threading.Timer(0.3, interrupt).start()
            try:
                nestpy.simulate(slow_model, scenarios=100, inner=10**7, workers=workers)
            except KeyboardInterrupt:
                for thread in threading.enumerate():
                    if thread is not threading.current_thread():
                        thread.join(5)
                print(time.monotonic() - sent[-1] < 1, job() == before)
    """
    assert output(start(MODEL + textwrap.dedent(script))) == ["True"] * 4
