"""What runs in another process: keep each run's sampler, and do bundles of jobs with it."""

import contextlib
import os
import pickle
import socket
import sys
import threading
import time
import traceback
from collections import OrderedDict
from typing import Any

from nestpy._base.version import __version__
from nestpy._engine.blas import blas_threads_for
from nestpy._engine.malloc import reusing_memory
from nestpy._engine.pickling import dumps

# Functions travel as bytecode, which changes with Python's minor version.
VERSION = f"{__version__} on Python {sys.version_info.major}.{sys.version_info.minor}"
DONE, FAILED, LACKS_SAMPLER = "done", "failed", "lacks sampler"
_MOST_SAMPLERS = 4
_IDLE_SECONDS = 30.0  # A sampler unused for this long makes way when another arrives.

_samplers: OrderedDict[str, tuple[Any, float]] = OrderedDict()
_loading, _one_thread = threading.Lock(), threading.Lock()


class LoadError(ImportError):
    """A worker lacks code that the sampler needs; ``name`` is the module, if a whole one."""


def serve(
    version: str, token: str, pickled_sampler: bytes | None, work: bytes, alone: bool
) -> tuple[str, Any]:
    """Run a pickled ``(task, jobs)``; with ``alone``, on one thread of this process at a time.

    Returns `DONE` with the pickled results and the seconds that they took, `LACKS_SAMPLER` with
    this worker's address, or `FAILED` with the pickled error and its traceback.

    Every release must keep this function's name, first parameter and way of failing, so that it
    can refuse another release.
    """
    try:
        if version != VERSION:
            raise RuntimeError(
                f"Worker {_name()} has nestpy {VERSION}, but the caller has nestpy "
                f"{version}. Install the same versions on every worker."
            )
        sampler = _sampler(token, pickled_sampler)
        if sampler is None:
            return LACKS_SAMPLER, getattr(_dask_worker(), "address", None)
        task, jobs = pickle.loads(work)
        turn = _one_thread if alone else contextlib.nullcontext()
        with turn, reusing_memory, blas_threads_for(sampler):
            began = time.perf_counter()
            results = [task(sampler, *job) for job in jobs]
            return DONE, (dumps(results), time.perf_counter() - began)
    except BaseException as error:  # Even SystemExit is the caller's to see, as on threads.
        return FAILED, (_portable(error), f"on worker {_name()}\n{traceback.format_exc()}")


def _sampler(token: str, pickled: bytes | None) -> Any:
    with _loading:
        sampler, _ = _samplers.pop(token, (None, 0.0))
        if sampler is None:
            if pickled is None:
                return None
            sampler = _load(pickled)
            for other, (_, used) in list(_samplers.items()):
                if len(_samplers) >= _MOST_SAMPLERS or time.monotonic() - used > _IDLE_SECONDS:
                    del _samplers[other]
        _samplers[token] = sampler, time.monotonic()
        return sampler


def _load(pickled: bytes) -> Any:
    try:
        return pickle.loads(pickled)
    except (ImportError, AttributeError) as error:
        raise LoadError(
            f"Worker {_name()} cannot load the model: {error}. Install the same code there, or "
            "define the model's functions in the script or notebook itself.",
            name=error.name if isinstance(error, ModuleNotFoundError) else None,
        ) from error


def _portable(error: BaseException) -> bytes:
    """The error pickled, or a stand-in if it would not survive that."""
    try:
        pickled = dumps(error)
        pickle.loads(pickled)
    except Exception:
        return dumps(RuntimeError(f"{type(error).__name__}: {error}"))
    return pickled


def _dask_worker() -> Any:
    with contextlib.suppress(KeyError, ValueError):
        return sys.modules["distributed"].get_worker()
    return None


def _name() -> str:
    process, dask = f"process {os.getpid()} on {socket.gethostname()}", _dask_worker()
    return f"{dask.name} ({dask.address}, {process})" if dask else process
