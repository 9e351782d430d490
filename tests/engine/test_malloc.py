"""Temporary arrays reuse their pages, in a new process and under Dask's allocator setting."""

import os
import platform
import subprocess
import sys

import pytest

pytestmark = pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="it is about glibc")

SCRIPT = """
import resource
import numpy as np
from nestpy._engine.malloc import reusing_memory

def faults():
    before = resource.getrusage(resource.RUSAGE_SELF).ru_minflt
    for _ in range(50):
        arrays = [np.ones(1 << 17) for _ in range(8)]
        del arrays
    return resource.getrusage(resource.RUSAGE_SELF).ru_minflt - before

print(faults())
with reusing_memory:
    print(faults())
print(faults())
"""


@pytest.mark.parametrize("setting", [{}, {"MALLOC_TRIM_THRESHOLD_": "65536"}])
def test_pages_are_reused_and_a_workers_own_setting_returns(setting):
    plain = {k: v for k, v in os.environ.items() if not k.startswith(("MALLOC_", "GLIBC_"))}
    printed = subprocess.check_output([sys.executable, "-c", SCRIPT], env=plain | setting)
    before, during, after = map(int, printed.split())
    assert during < before / 5
    assert (after > before / 2) == bool(setting)
