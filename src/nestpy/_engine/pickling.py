"""Pickles for other processes, which may hold functions from a notebook or ``__main__``."""

import dis
import functools
import importlib
import io
import sys
import threading
from collections.abc import Collection
from pathlib import Path
from types import FunctionType
from typing import Any

from numba import cloudpickle
from numba.core.dispatcher import Dispatcher

_OURS = {"nestcore", "nestpy"}
_LIBRARIES = _OURS | {"numba", "numpy", "pandas", "scipy"}
_registry = threading.Lock()  # For cloudpickle's list of modules to pickle by value.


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
            return dumps(value)
        finally:
            for module in added:
                cloudpickle.unregister_pickle_by_value(module)


def can_embed(name: str) -> bool:
    """Whether this is a user's own Python module or package, and not an installed one."""
    file = Path(getattr(sys.modules.get(name), "__file__", None) or "namespace.py")
    installed = {"site-packages", "dist-packages"}.intersection(file.parts)
    return name in sys.modules and file.suffix == ".py" and not installed


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, Dispatcher):
            name = value.py_func.__module__, value.py_func.__qualname__
            if _package(value.py_func) in _OURS and "<" not in name[1] and _find(*name) is value:
                return _find, name  # Sent by value, a kernel would lose its disk cache.
        by_value = super().reducer_override(value)
        by_name = by_value is NotImplemented and isinstance(value, FunctionType)
        if by_name and _package(value) not in _LIBRARIES:
            return _find_unchanged, (value.__module__, value.__qualname__, _numbers(value))
        return by_value


def _package(function: Any) -> str:
    return str(function.__module__).partition(".")[0]


def _find(module: str, name: str) -> Any:
    return functools.reduce(getattr, name.split("."), importlib.import_module(module))


def _find_unchanged(module: str, name: str, expected: dict[str, str]) -> Any:
    """A worker keeps what it imported, though the caller may since have changed a parameter."""
    function = _find(module, name)
    for label, found in _numbers(function).items():
        if expected.get(label, found) != found:
            raise ValueError(
                f"A worker's copy of {module}.{name} is stale: it has {found} for {label}, and the "
                f"caller has {expected[label]}. Restart the workers after editing the module, and "
                "pass values that change in a closure or functools.partial."
            )
    return function


def _numbers(function: Any) -> dict[str, str]:
    """The floats written in, or read as globals by, a function and its helpers in that module."""
    numbers, functions = {}, [function] if isinstance(function, FunctionType) else []
    for each in functions:
        written = (*each.__code__.co_consts, *(each.__defaults__ or ()))
        floats = [value for value in written if isinstance(value, float)]
        numbers[f"the numbers in {each.__name__}"] = f"[{', '.join(map(_rounded, floats))}]"
        steps = list(dis.get_instructions(each))
        read, assigned = (
            {step.argval for step in steps if step.opname == kind}
            for kind in ("LOAD_GLOBAL", "STORE_GLOBAL")
        )
        for name in sorted(read - assigned):
            value = each.__globals__.get(name)
            if isinstance(value, float):
                numbers[name] = _rounded(value)
            elif isinstance(value, FunctionType) and value.__globals__ is function.__globals__:
                functions += [] if value in functions else [value]
    return numbers


def _rounded(value: float) -> str:
    return f"{value:.8g}"  # Another CPU may compute a constant's last bits differently.
