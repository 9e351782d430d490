"""Have glibc reuse the memory of our temporary arrays.

At first it hands a freed array above 128 KiB back to the system, and the page faults on the next
one can make a run nearly twice as long.
"""

import contextlib
import ctypes
import functools
import os
import platform
from collections.abc import Iterator

import numpy as np

from nestpy._engine.shared_setting import SharedSetting

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # From malloc.h.
_FIXED_MMAP_THRESHOLD = 1 << 17
_LARGE_ARRAY = 31 << 20  # Just under the most that moves the thresholds.
_ROOMY = 1 << 26, 1 << 25  # The most that glibc's thresholds grow to when it is left alone.


@functools.cache
def widen_heap() -> None:
    """Free one large array, never touched. glibc then keeps smaller ones, as in any program."""
    np.empty(_LARGE_ARRAY, np.uint8)


@contextlib.contextmanager
def _lifted_thresholds() -> Iterator[None]:
    """`widen_heap` for a worker. Dask fixes the thresholds, so there they are lifted meanwhile."""
    configured = _configured()
    if configured is None:
        widen_heap()
        yield
        return
    _set(*_ROOMY)
    try:
        yield
    finally:
        _set(*configured)


reusing_memory = SharedSetting(_lifted_thresholds)


def _configured() -> tuple[int, int] | None:
    """The thresholds that the environment has fixed, unless they are not ours to restore."""
    trim = os.environ.get("MALLOC_TRIM_THRESHOLD_", "")
    tuned = "MALLOC_MMAP_THRESHOLD_" in os.environ or "GLIBC_TUNABLES" in os.environ
    if tuned or not trim.isdecimal() or int(trim) > _ROOMY[0] or platform.libc_ver()[0] != "glibc":
        return None
    return int(trim), _FIXED_MMAP_THRESHOLD


def _set(trim: int, mmap: int) -> None:
    mallopt = ctypes.CDLL(None).mallopt
    mallopt(_M_TRIM_THRESHOLD, trim)
    mallopt(_M_MMAP_THRESHOLD, mmap)
