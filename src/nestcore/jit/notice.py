"""Say on a terminal that the wait is for the compiler, in a line that is rubbed out after."""

import contextlib
import sys
from collections.abc import Iterator
from typing import Any

from numba.core import event

_NOTICE = "nestpy is compiling..."


class _Notice(event.Listener):
    """Numba's event comes only when the cache has missed."""

    shown = False
    depth = 0

    def on_start(self, happening: Any) -> None:
        if not self.shown:
            self.shown = True
            _write(_NOTICE)

    def on_end(self, happening: Any) -> None:
        pass


_notice = _Notice()


@contextlib.contextmanager
def announcing() -> Iterator[None]:
    """Show the notice if anything is compiled inside. The caller holds the compiler's lock."""
    _notice.depth += 1
    try:
        with event.install_listener("numba:compile", _notice):
            yield
    finally:
        _notice.depth -= 1
        if _notice.shown and not _notice.depth:
            _notice.shown = False
            _write(" " * len(_NOTICE))


def _write(text: str) -> None:
    with contextlib.suppress(AttributeError, OSError, ValueError):  # No stderr, or a closed one.
        if sys.stderr.isatty():
            print(f"\r{text}\r", end="", file=sys.stderr, flush=True)
