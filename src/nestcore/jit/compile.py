"""Compile options and cache policy, for every kernel.

No fast-math flag is set by default: results must not depend on how LLVM splits a loop, and
``nnan`` or ``ninf`` would switch off the checks for NaN.
"""

import nestcore.jit.numba_version  # noqa: F401

# isort: split
import contextlib
import functools
import gc
import os
from collections.abc import Iterator
from typing import Any

from numba import types
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher

from nestcore.jit.cache import KernelCache
from nestcore.jit.debugging import always_jit
from nestcore.jit.deferral import deferring
from nestcore.jit.interrupts import hold_interrupts_while_compiling
from nestcore.jit.loop_hints import InterleavingCompiler, KernelCompiler
from nestcore.jit.notice import announcing

Kernel = Any  # A Numba dispatcher.

# fastmath is spelt out because a helper would otherwise inherit it from its first caller.
OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": False,
    "no_cfunc_wrapper": True,
}

hold_interrupts_while_compiling()

# A child forked while another thread compiles would wait for ever on that thread's lock.
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=global_compiler_lock.acquire,
        after_in_parent=global_compiler_lock.release,
        after_in_child=global_compiler_lock.release,
    )


@contextlib.contextmanager
def compiling() -> Iterator[None]:
    """Wraps all our compiling: it takes Numba's lock, spares needless work and tells a terminal."""
    with deferring(), announcing():
        collecting = gc.isenabled()
        gc.disable()  # The compiler's many small objects would set it off again and again.
        try:
            yield
        finally:
            if collecting:
                gc.enable()


def _jit(function: Kernel, **options: Any) -> Kernel:
    dispatcher = always_jit(function, **OPTIONS | {"pipeline_class": KernelCompiler} | options)
    dispatcher.compile = compiling()(dispatcher.compile)
    return dispatcher


class _Helper(CPUDispatcher):
    """It has no machine code of its own, so a call from Python compiles a twin that has."""

    @functools.cached_property
    def _twin(self) -> Kernel:
        return _jit(self.py_func, pipeline_class=self._compiler.pipeline_class)

    def __call__(self, *args: Any, **keywords: Any) -> Any:
        return self._twin(*args, **keywords)

    def get_call_template(self, args: Any, keywords: Any) -> Any:
        # Numba would compile it again for each constant passed. LLVM folds those anyway.
        return super().get_call_template(tuple(map(types.unliteral, args)), keywords)


def _helper(function: Kernel, **options: Any) -> Kernel:
    dispatcher = _jit(function, forceinline=True, no_cpython_wrapper=True, **options)
    dispatcher.__class__ = _Helper
    return dispatcher


def _cached(function: Kernel, **options: Any) -> Kernel:
    dispatcher = _jit(function, **options)
    with contextlib.suppress(Exception):  # No writable folder, or no source: run uncached.
        dispatcher._cache = KernelCache(function)
    return dispatcher


def kernel(function: Kernel) -> Kernel:
    """Compile on first use, release the GIL, and cache on disk."""
    return _cached(function)


def addressed_kernel(function: Kernel) -> Kernel:
    """A `kernel` that only compiled code calls, so it needs no wrapper for Python."""
    return _cached(function, no_cpython_wrapper=True)


def wide_kernel(function: Kernel) -> Kernel:
    """A `kernel` whose long loops each hold a chain of arithmetic, such as a polynomial."""
    return _cached(function, pipeline_class=InterleavingCompiler)


def summing_kernel(function: Kernel) -> Kernel:
    """A `kernel` whose sums may be reordered, which is what lets them vectorise."""
    return _cached(function, fastmath={"reassoc", "nsz", "contract"})


def inline(function: Kernel) -> Kernel:
    """A helper for kernels, always inlined so that the calling loop can vectorise."""
    return _helper(function)


def wide_inline(function: Kernel) -> Kernel:
    """An `inline` helper with loops like those of a `wide_kernel`."""
    return _helper(function, pipeline_class=InterleavingCompiler)
