"""``NUMBA_DISABLE_JIT=1`` is for stepping through a user's code, so our kernels compile anyway.

They rest on intrinsics and on integers that wrap round, and have no meaning as Python.
"""

import contextlib
from collections.abc import Iterator
from typing import Any

import numba
from numba.core.compiler_lock import global_compiler_lock

JIT_DISABLED = bool(numba.config.DISABLE_JIT)  # Read once, as `_jit_enabled` changes it.


def always_jit(function: Any, **options: Any) -> Any:
    """``numba.njit(function, **options)``, whatever ``NUMBA_DISABLE_JIT`` says."""
    if not JIT_DISABLED:
        return numba.njit(**options)(function)
    with _jit_enabled():
        dispatcher = numba.njit(**options)(function)
    # Numba's own library is compiled on demand, and reads the switch too.
    dispatcher.compile = _jit_enabled()(dispatcher.compile)
    return dispatcher


@contextlib.contextmanager
def _jit_enabled() -> Iterator[None]:
    with global_compiler_lock:
        disabled, numba.config.DISABLE_JIT = numba.config.DISABLE_JIT, 0
        try:
            yield
        finally:
            numba.config.DISABLE_JIT = disabled
