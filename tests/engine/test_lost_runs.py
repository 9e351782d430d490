"""Ctrl-C in the compiler, a lost scheduler and an untested Numba each end clearly."""

import ctypes
import os
import runpy
import signal
import subprocess
import sys
import time
import tomllib
from pathlib import Path

import numba
import pytest
from distributed import LocalCluster
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import overload

from nestcore.jit import numba_version
from nestcore.jit.compile import inline

ROOT = Path(__file__).parents[2]


@ctypes.CFUNCTYPE(None)
def ctrl_c_in_a_callback():
    """As when LLVM calls Python, which cannot raise from here."""
    signal.raise_signal(signal.SIGINT)


@pytest.fixture
def default_handler():
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    assert signal.signal(signal.SIGINT, previous) is signal.default_int_handler


@pytest.mark.usefixtures("default_handler")
def test_ctrl_c_stops_a_compilation_and_the_next_one_works():
    def seven():
        raise NotImplementedError

    @overload(seven)
    def _():
        while presses:
            presses.pop()()
        return lambda: 7

    presses, compiled = [ctrl_c_in_a_callback], inline(lambda: seven())
    with pytest.raises(KeyboardInterrupt):
        compiled()
    assert not compiled.signatures
    assert compiled() == 7


@pytest.mark.usefixtures("default_handler")
def test_ctrl_c_after_the_last_pass_is_kept():
    with pytest.raises(KeyboardInterrupt), global_compiler_lock:
        ctrl_c_in_a_callback()
    assert not global_compiler_lock.is_locked()


def test_a_lost_scheduler_is_one_line():
    script = "import sys; from nestpy._command import main; sys.exit(main())"
    files = [ROOT / "examples/book.csv", "--market", ROOT / "examples/market.toml"]
    options = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(
        host="127.0.0.1", n_workers=0, dashboard_address=None, scheduler_kwargs=options
    ) as cluster:
        flags = ["--horizon", "10d", "--scheduler", cluster.scheduler_address]
        command = subprocess.Popen(
            [sys.executable, "-c", script, "risk", *files, *flags],
            env=os.environ | {"PYTHONPATH": str(ROOT / "src")},
            stderr=subprocess.PIPE,
            text=True,
        )
        deadline = time.monotonic() + 120
        while not cluster.scheduler.tasks and command.poll() is None:
            assert time.monotonic() < deadline
            time.sleep(0.05)
    try:
        (line,) = command.communicate(timeout=120)[1].splitlines()
    finally:
        command.kill()
    assert line.startswith(f"nestpy: error: --scheduler {flags[-1]}: the cluster failed")
    assert command.returncode == 1


@pytest.mark.parametrize("version", [(0, 60), numba_version.FIRST_UNTESTED, (1, 0)])
def test_an_untested_numba_is_named(version, monkeypatch):
    monkeypatch.setattr(numba, "version_info", numba.version_info._replace(short=version))
    with pytest.warns(RuntimeWarning, match=f"untested with Numba.*{numba_version.REQUIREMENT}"):
        runpy.run_path(numba_version.__file__)


def test_the_installer_is_told_the_tested_versions():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    assert numba_version.REQUIREMENT in project["dependencies"]
