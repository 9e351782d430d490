"""Compile options and cache policy, for every kernel.

No fast-math flag is set by default: results must not depend on how LLVM splits a loop, and
``nnan`` or ``ninf`` would switch off the checks for NaN.
"""

import contextlib
import functools
import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache

Kernel = Callable[..., Any]

OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


@functools.cache
def _source_digest() -> str:
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parent.rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()


class _PackageCache(FunctionCache):
    """A disk cache that any change to nestcore invalidates; Numba watches one file only."""

    def __init__(self, function: Kernel) -> None:
        super().__init__(function)
        self._cache_file._source_stamp = _source_digest()
        self._cache_file._data_name_pattern = self._cache_file._data_name_pattern.replace(
            ".nbc", ".{unique}.nbc"
        )
        self._cache_file._data_name = self._data_name
        self._entry = ""

    def _data_name(self, number: int) -> str:
        # Numba numbers its files, so two processes saving different signatures at once can
        # each claim number 1. A name derived from the signature cannot be mistaken.
        return str(self._cache_file._data_name_pattern.format(number=0, unique=self._entry))

    def save_overload(self, signature: Any, data: Any) -> None:
        key = self._index_key(signature, data.codegen)
        self._entry = hashlib.sha256(repr(key).encode()).hexdigest()[:16]
        with contextlib.suppress(OSError):  # A full disk costs the cache, not the run.
            super().save_overload(signature, data)


def _cached(function: Kernel, **options: Any) -> Kernel:
    dispatcher = numba.njit(**OPTIONS, **options)(function)
    if not numba.config.DISABLE_JIT:
        with contextlib.suppress(RuntimeError, OSError):  # No writable folder: run uncached.
            dispatcher._cache = _PackageCache(function)
    return dispatcher


def kernel(function: Kernel) -> Kernel:
    """Compile on first use, release the GIL, and cache on disk."""
    return _cached(function)


def summing_kernel(function: Kernel) -> Kernel:
    """A `kernel` whose sums may be reordered, which is what lets them vectorise."""
    return _cached(function, fastmath={"reassoc", "nsz", "contract"})


def inline(function: Kernel) -> Kernel:
    """A helper for kernels, always inlined so that the calling loop can vectorise."""
    return numba.njit(**OPTIONS, forceinline=True, no_cpython_wrapper=False)(function)
