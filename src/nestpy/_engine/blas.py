"""Keep BLAS to one thread while ours have the cores.

After each call its threads spin for a while, which takes a core from the tasks that follow.
"""

import contextlib
import functools
import threading
from collections.abc import Iterator
from typing import Any

from threadpoolctl import ThreadpoolController

_lock = threading.Lock()
_limit = contextlib.ExitStack()
_users = 0


def blas_threads_for(sampler: Any) -> contextlib.AbstractContextManager[None]:
    """One, unless the pricer must run alone: it may then be counting on them."""
    return _one_thread() if sampler.thread_safe else contextlib.nullcontext()


@functools.cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController()  # The search takes milliseconds, and NumPy's is loaded by now.


@contextlib.contextmanager
def _one_thread() -> Iterator[None]:
    """The setting is the whole process's, so the last of the runs that overlap restores it."""
    global _users
    with _lock:
        if not _users:
            _limit.enter_context(_libraries().limit(limits=1, user_api="blas"))
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if not _users:
                _limit.close()
