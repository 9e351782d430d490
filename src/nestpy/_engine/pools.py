"""One interface to an executor and to a Dask client."""

import math
import time
import warnings
from collections.abc import Callable
from typing import Any

_RECOUNT_SECONDS = 1.0


class Workers:
    """The little that `Remote` needs of an executor."""

    def __init__(self, executor: Any, slots: int) -> None:
        self._executor, self._slots = executor, slots

    def slots(self) -> int:
        """How many tasks can run at once."""
        return self._slots

    def share(self, data: bytes) -> Any:
        """What to pass to `submit` for the function to receive these bytes."""
        return data

    def submit(
        self, function: Callable[..., Any], args: tuple[Any, ...], address: str | None
    ) -> Any:
        """A future, preferably on the worker at this address."""
        return self._executor.submit(function, *args)

    def drop(self, future: Any) -> None:
        """Forget a future, cancelling it if it has not begun."""
        future.cancel()

    def close(self) -> None:
        """Free what was shared. The executor itself stays the user's."""


class DaskPool(Workers):
    def __init__(self, client: Any, slots: int | None) -> None:
        if client.asynchronous:
            raise TypeError("executor must be a blocking Client, made without asynchronous=True.")
        if client.status == "closed":
            raise ValueError("executor is a Client that has been closed. Open a new one.")
        super().__init__(client, slots or 1)
        self._recount_at = math.inf if slots else -math.inf
        self._shared: list[Any] = []

    def slots(self) -> int:
        if time.monotonic() >= self._recount_at:
            self._slots = max(sum(self._executor.nthreads().values()), 1)
            self._recount_at = time.monotonic() + _RECOUNT_SECONDS
        return self._slots

    def share(self, data: bytes) -> Any:
        # A task's result, unlike scattered data, survives the loss of every worker that holds it.
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            self._shared.append(self.submit(bytes, (data,), None))
        return self._shared[-1]

    def submit(
        self, function: Callable[..., Any], args: tuple[Any, ...], address: str | None
    ) -> Any:
        where = {"workers": [address], "allow_other_workers": True} if address else {}
        return self._executor.submit(function, *args, pure=False, **where)

    def drop(self, future: Any) -> None:
        future.release()  # Unlike cancel, this does not wait for a scheduler that may be gone.

    def close(self) -> None:
        while self._shared:
            self.drop(self._shared.pop())
