"""A user's ``inner`` and ``args``, in the form that compiled code takes."""

import functools
import inspect
from types import ModuleType
from typing import Any

import numba
import numpy as np
from numba.core.errors import NumbaError

from nestcore.pricer.records import named_fields, record

BINDER_FILE = "<nestpy>"
OWN_RANDOMNESS = (
    "inner uses np.random, random or a generator of its own, so the run could not be repeated. "
    "Take normals from z, setting normals= to how many you need, or use Model.from_numpy."
)


def bind(inner: Any, args: tuple[Any, ...], uniforms: int = 0) -> tuple[Any, tuple[Any, ...]]:
    """A function to call as ``inner(scenario, z, [u,] *args)``, and private copies of args."""
    inputs = ("scenario", "z", "u") if uniforms else ("scenario", "z")
    keywords: dict[str, Any] = {}
    if isinstance(inner, functools.partial) and not inner.args:
        inner, keywords = inner.func, inner.keywords
    plain = getattr(inner, "py_func", inner)
    if not inspect.isfunction(plain):
        raise TypeError(
            f"inner must be a plain or @njit function, not {type(inner).__name__}. Pass fixed "
            "values in args, or use Model.from_numpy, which takes any callable."
        )
    try:
        inspect.signature(plain, follow_wrapped=False).bind(*inputs, *args, **keywords)
    except TypeError as error:
        raise TypeError(
            f"inner is called as inner({', '.join(inputs)}, *args) with {len(args)} args: {error}. "
            "Make args match its parameters; it is given u only if uniforms= is set."
        ) from None
    if keywords or any(map(_is_code, args)):
        inner, args = _binder(inner, ", ".join(inputs), args, keywords)
    return inner, _frozen(args)


def _is_code(value: Any) -> bool:
    return isinstance(value, ModuleType) or (callable(value) and not isinstance(value, type))


def _binder(
    inner: Any, inputs: str, args: tuple[Any, ...], keywords: dict[str, Any]
) -> tuple[Any, tuple[Any, ...]]:
    """Pass keywords by position, and functions and modules as globals, which are frozen."""
    values = {f"x{k}": value for k, value in enumerate((*args, *keywords.values()))}
    labels = [""] * len(args) + [f"{keyword}=" for keyword in keywords]
    call = ", ".join(label + name for label, name in zip(labels, values, strict=True))
    functions = {name: values.pop(name) for name in list(values) if _is_code(values[name])}
    source = f"lambda {inputs}, {', '.join(values)}: inner({inputs}, {call})"
    scope = {"__name__": "nestpy_model", "inner": inner, **functions}
    return eval(compile(source, BINDER_FILE, "eval"), scope), tuple(values.values())


def _frozen(value: Any) -> Any:
    """One of ``args``, with arrays and lists as private, read-only, C-ordered arrays."""
    if isinstance(value, np.random.Generator | np.random.RandomState | np.random.BitGenerator):
        raise ValueError(OWN_RANDOMNESS)
    if np.ma.is_masked(value):
        raise ValueError("args holds an array with masked entries. Fill them or leave them out.")
    if _is_code(value):
        raise TypeError(
            "args holds a function or module inside another value. Make it an arg of its own."
        )
    if (entries := named_fields(value)) is not None:
        return record({key: _frozen(item) for key, item in entries.items()})
    if isinstance(value, tuple) and hasattr(value, "_asdict"):
        # Numba would mistake a class that a notebook has defined again for the earlier one.
        return record({key: _frozen(item) for key, item in value._asdict().items()}, True)
    if isinstance(value, tuple) or (isinstance(value, list) and not _is_table(value)):
        return tuple(map(_frozen, value))
    if isinstance(value, list | range) or hasattr(value, "__array__"):
        array = np.array(value, order="C")
        if array.dtype.kind == "f":
            array = array.astype(np.float64)
        elif array.dtype.kind in "iu" and np.can_cast(array.dtype, np.int64):
            array = array.astype(np.int64)  # Narrow and unsigned integers wrap round.
        array.flags.writeable = False
        value = array[()] if array.ndim == 0 else array
    try:
        numba.typeof(value)
    except (ValueError, NumbaError):
        raise TypeError(
            f"args holds a {type(value).__name__} that compiled code cannot take. Pass numbers, "
            "arrays of numbers, tuples and dicts, or use Model.from_numpy."
        ) from None
    return value


def _is_table(items: list[Any]) -> bool:
    """Whether an array would hold these as they are, and not turn numbers into strings."""
    if items and hasattr(items[0], "_fields"):
        return False
    try:
        return np.array(items).dtype.kind in "biufc"
    except ValueError:
        return False
