"""A setting of the whole process, for runs that may overlap."""

import contextlib
import threading
from collections.abc import Callable
from typing import Any


class SharedSetting:
    """A context that enters ``setting()`` with its first user, and leaves it with its last."""

    def __init__(self, setting: Callable[[], contextlib.AbstractContextManager[Any]]) -> None:
        self._setting, self._entered = setting, contextlib.ExitStack()
        self._lock, self._users = threading.Lock(), 0

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._entered.enter_context(self._setting())
            self._users += 1

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._entered.close()
