"""Pickles for other processes, which may hold functions from a notebook or ``__main__``."""

import functools
import importlib
import io
import sys
import threading
from collections.abc import Collection
from types import FunctionType, ModuleType
from typing import Any

from numba import cloudpickle
from numba.core.dispatcher import Dispatcher

from nestpy._engine.module_state import Observed, can_embed, home, is_library, module_state

_OURS = {"nestcore", "nestpy"}
_Memoised: Any = type(functools.cache(id))
_registry = threading.Lock()  # For cloudpickle's list of modules to pickle by value.


class StaleError(ValueError):
    """A worker's copy of the module ``name`` differs from the caller's."""

    name: str


def dumps(value: Any) -> bytes:
    file = io.BytesIO()
    _Pickler(file).dump(value)
    return file.getvalue()


def dumps_embedding(value: Any, modules: Collection[str]) -> bytes:
    """`dumps`, with whatever it needs from these modules pickled by value and not by name."""
    with _registry:
        added = [sys.modules[m] for m in set(modules) - cloudpickle.list_registry_pickle_by_value()]
        try:
            for module in added:
                cloudpickle.register_pickle_by_value(module)
            file = io.BytesIO()
            _CheckingPickler(file).dump(value)
            return file.getvalue()
        finally:
            for module in added:
                cloudpickle.unregister_pickle_by_value(module)


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, Dispatcher):
            name = value.py_func.__module__, value.py_func.__qualname__
            ours = home(value.py_func).partition(".")[0] in _OURS
            if ours and "<" not in name[1] and _find(*name) is value:
                return _find, name  # Sent by value, a kernel would lose its disk cache.
        return super().reducer_override(value)


class _CheckingPickler(_Pickler):
    """Sends, with each name from a user's module, the values that the worker must find there."""

    def reducer_override(self, value: Any) -> Any:
        by_value = super().reducer_override(value)
        if by_value is not NotImplemented or not _needs_check(value):
            return by_value
        name = "" if isinstance(value, ModuleType) else value.__qualname__
        return _find_unchanged, (home(value), name, module_state(value))


def _needs_check(value: Any) -> bool:
    if not isinstance(value, FunctionType | _Memoised | type | ModuleType):
        return False
    module = home(value)
    if is_library(module):
        return False
    if isinstance(value, ModuleType):
        embedded = cloudpickle.list_registry_pickle_by_value()
        if module == "__main__" or any(f"{module}.".startswith(f"{e}.") for e in embedded):
            return False
    return can_embed(module) or isinstance(value, FunctionType)


def _find(module: str, name: str) -> Any:
    return functools.reduce(getattr, filter(None, name.split(".")), importlib.import_module(module))


def _find_unchanged(module: str, name: str, expected: dict[str, Observed]) -> Any:
    """A worker keeps what it imported, though the caller may since have changed a parameter."""
    value = _find(module, name)
    for label, found in module_state(value).items():
        if found.contradicts(expected.get(label, found)):
            error = StaleError(
                f"A worker's copy of {module} is stale: it has {found.text} for {label}, and the "
                f"caller has {expected[label].text}. Restart the workers after editing the module, "
                "and pass values that change in a closure or functools.partial."
            )
            error.name = module
            raise error
    return value
