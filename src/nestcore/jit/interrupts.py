"""Keep Ctrl-C from being lost while Numba compiles.

LLVM calls back into Python, and finalisers run all the while. Python discards an exception raised
in either, so the signal is held until the next compiler pass begins, or the compiler is done.
"""

import signal
import threading
from typing import Any

from numba.core import event


class _Holder(event.Listener):
    """Stands in for the SIGINT handler while the main thread has the compiler's lock."""

    def __init__(self) -> None:
        self._depth = 0
        self._handler: Any = None
        self._held: tuple[Any, ...] = ()

    def on_start(self, happening: Any) -> None:
        if threading.current_thread() is not threading.main_thread():
            return
        if happening.kind == "numba:run_pass":
            self._deliver()
            return
        if not self._depth:
            self._handler = signal.getsignal(signal.SIGINT)
            if callable(self._handler):
                signal.signal(signal.SIGINT, self._hold)
        self._depth += 1

    def on_end(self, happening: Any) -> None:
        in_main = threading.current_thread() is threading.main_thread()
        # A child that another thread forked sees the lock released, but never taken.
        if in_main and happening.kind == "numba:compiler_lock" and self._depth:
            self._depth -= 1
            if not self._depth and callable(self._handler):
                signal.signal(signal.SIGINT, self._handler)
                self._deliver()

    def _hold(self, *arguments: Any) -> None:
        self._held = arguments

    def _deliver(self) -> None:
        if self._held:
            arguments, self._held = self._held, ()
            self._handler(*arguments)


def hold_interrupts_while_compiling() -> None:
    holder = _Holder()
    event.register("numba:compiler_lock", holder)
    event.register("numba:run_pass", holder)
