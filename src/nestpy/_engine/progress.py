"""The progress bar."""

import sys
import time
from typing import Any

_LONG_RUN = 2.0  # Seconds before a bar appears unasked.


class Progress:
    """Counts samples, and shows a bar if asked to, or if a watched run proves long."""

    def __init__(self, total: int | None, show: bool | None) -> None:
        if show is not None and not isinstance(show, bool):
            raise TypeError(f"progress must be True, False or None, not {show!r}.")
        self._total, self._done = total, 0
        self._bar: Any = None
        self._wanted = _is_watched() if show is None else show
        self._due = time.monotonic() + (0.0 if show else _LONG_RUN)

    def reach(self, done: int) -> None:
        """Move on to this many samples in all. The bar never goes back."""
        samples = max(done - self._done, 0)
        self._done += samples
        if self._bar is not None:
            self._bar.update(samples)
        elif self._wanted and time.monotonic() >= self._due:
            from tqdm.auto import tqdm  # Slow to import, and most runs never need it.

            self._bar = tqdm(
                total=self._total, initial=self._done, unit=" samples", unit_scale=True
            )

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()


def _is_watched() -> bool:
    return "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())
