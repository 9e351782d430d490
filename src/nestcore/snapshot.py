"""A user's function, frozen together with every global, closure cell and helper that it reads.

Numba bakes those values in. A snapshot compares equal only while they are unchanged, so it is a
safe key for compiled code, and it carries today's values to another process.
"""

import dis
import hashlib
import random
import sys
from collections.abc import Iterator
from dataclasses import dataclass, field
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
from numba.core.dispatcher import Dispatcher
from numba.core.registry import cpu_target

_LIBRARIES = sys.stdlib_module_names | {"nestcore", "numba", "numpy", "pandas", "scipy"}
_GENERATORS = (random.Random, np.random.RandomState, np.random.Generator)


class OwnRandomnessError(ValueError):
    """The function draws random numbers of its own."""


@dataclass(frozen=True)
class Constant:
    identity: Any
    value: Any = field(compare=False)


@dataclass(frozen=True)
class Helper:
    index: int  # Into the snapshot, since helpers may be recursive.


@dataclass(frozen=True)
class Module:
    name: str
    attributes: tuple[tuple[str, "Frozen"], ...]


Frozen = Constant | Helper | Module


@dataclass(frozen=True)
class Function:
    code: CodeType
    globals: tuple[tuple[str, Frozen], ...]
    cells: tuple[Frozen, ...]
    defaults: tuple[Constant, ...]
    local_types: tuple[tuple[str, Any], ...]


Snapshot = tuple[Function, ...]


def take_snapshot(function: FunctionType | Dispatcher) -> Snapshot:
    """Freeze ``function``, which comes first in the result, and the helpers that it reaches."""
    freezer = _Freezer()
    freezer.function(function)
    return tuple(freezer.functions[index] for index in range(len(freezer.functions)))


class _Freezer:
    def __init__(self) -> None:
        self.indices: dict[Any, int] = {}
        self.functions: dict[int, Function] = {}

    def function(self, original: Any) -> Helper:
        if original not in self.indices:
            index = self.indices[original] = len(self.indices)
            plain = getattr(original, "py_func", original)
            codes = list(_nested_code(plain.__code__))
            attributes = sorted({name for code in codes for name in code.co_names})
            read = sorted({name for code in codes for name in _global_names(code)})
            self.functions[index] = Function(
                plain.__code__,
                tuple(
                    (name, self.value(plain.__globals__[name], attributes))
                    for name in read
                    if name in plain.__globals__
                ),
                tuple(self.value(c.cell_contents, attributes) for c in plain.__closure__ or ()),
                tuple(Constant(_identity(v), v) for v in plain.__defaults__ or ()),
                tuple(getattr(original, "locals", {}).items()),
            )
        return Helper(self.indices[original])

    def value(self, value: Any, attributes: list[str], seen: tuple[Any, ...] = ()) -> Frozen:
        if _is_random(value) or (value is np and "random" in attributes):
            raise OwnRandomnessError
        if isinstance(value, ModuleType):
            # Any attribute named anywhere in the function may be read from any module.
            seen, members = (*seen, value), vars(value)
            used = [
                (name, self.value(members[name], attributes, seen))
                for name in attributes
                if name in members and not any(members[name] is module for module in seen)
            ]
            return Module(value.__name__, tuple(used))
        if isinstance(value, Dispatcher) or _is_plain_helper(value):
            return self.function(value)
        if isinstance(value, np.ndarray):
            value = value.copy()
        return Constant(_identity(value), value)


def _nested_code(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested_code(constant)


def _global_names(code: CodeType) -> set[str]:
    return {step.argval for step in dis.get_instructions(code) if step.opname == "LOAD_GLOBAL"}


def _is_random(value: Any) -> bool:
    if isinstance(value, ModuleType):
        return value.__name__ in ("random", "numpy.random")
    if callable(value) and str(getattr(value, "__module__", "")).startswith("numpy.random"):
        return True
    return isinstance(getattr(value, "__self__", value), _GENERATORS)


def _is_plain_helper(value: Any) -> bool:
    """Whether this is a Python function whose own body is what should be compiled."""
    if not isinstance(value, FunctionType):
        return False
    if str(value.__module__).partition(".")[0] in _LIBRARIES - {"__main__"}:
        return False
    cpu_target.typing_context.refresh()
    known = cpu_target.typing_context._get_global_type(value)
    # An `overload` replaces the body, except the kind that `register_jitable` makes.
    return known is None or all(
        "register_jitable" in getattr(template, "_overload_func", id).__qualname__
        for template in known.templates
    )


def _identity(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.void):
        return value.dtype, value.shape, hashlib.blake2b(value.tobytes()).digest()
    if isinstance(value, tuple):
        return type(value), tuple(map(_identity, value))
    if isinstance(value, bool | int | float | complex | str | np.generic):
        return type(value), repr(value)
    return _Same(value)


@dataclass(frozen=True, eq=False)
class _Same:
    """Compares by identity, and so works for objects that cannot be hashed."""

    value: Any

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Same) and other.value is self.value

    def __hash__(self) -> int:
        return id(self.value)
