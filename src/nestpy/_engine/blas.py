"""Keep BLAS to one thread while ours have the cores.

After each call its threads spin for a while, which takes a core from the tasks that follow.
"""

import contextlib
import functools
from typing import Any

from threadpoolctl import ThreadpoolController

from nestpy._engine.shared_setting import SharedSetting


def blas_threads_for(sampler: Any) -> contextlib.AbstractContextManager[None]:
    """One, unless the pricer must run alone: it may then be counting on them."""
    return _one_thread if sampler.thread_safe else contextlib.nullcontext()


@functools.cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController()  # The search takes milliseconds, and NumPy's is loaded by now.


_one_thread = SharedSetting(lambda: _libraries().limit(limits=1, user_api="blas"))
