"""A user's function, frozen together with every global, closure cell and helper that it reads.

Numba bakes those values in. A snapshot compares equal only while they are unchanged, so it is a
safe key for compiled code, and it carries today's values to another process.
"""

import dis
import hashlib
import inspect
import random
import sys
from collections.abc import Iterator
from dataclasses import dataclass, field
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
from numba.core.dispatcher import Dispatcher
from numba.core.registry import cpu_target
from numba.np.ufunc.dufunc import DUFunc

from nestcore.pricer.records import named_fields, record
from nestcore.pricer.stand_ins import scipy_name

_LIBRARIES = sys.stdlib_module_names | {"nestcore", "numba", "numpy", "pandas", "scipy"}
_SCIPY_PACKAGES = ("special", "stats")
_GENERATORS = (random.Random, np.random.RandomState, np.random.Generator)
_LONGEST_TUPLE = 1000  # Numba's limit.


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
    defaults: tuple[Frozen, ...]
    local_types: tuple[tuple[str, Any], ...]
    signatures: tuple[tuple[Any, ...], ...]  # Those declared, each as (result, *arguments).
    elementwise: bool  # Made by numba.vectorize.


Snapshot = tuple[Function, ...]


def take_snapshot(function: FunctionType | Dispatcher) -> Snapshot:
    """Freeze ``function``, which comes first in the result, and the helpers that it reaches."""
    # A module can be handed on, so a name in any function may be read from it. What is read may
    # be another function, with more names.
    freezer = _Freezer(frozenset())
    freezer.function(function)
    while freezer.met_own_module and not freezer.names <= freezer.shared:
        freezer = _Freezer(freezer.shared | freezer.names)
        freezer.function(function)
    return tuple(freezer.functions[index] for index in range(len(freezer.functions)))


class _Freezer:
    def __init__(self, shared: frozenset[str]) -> None:
        self.shared = shared  # Names to look for in the user's own modules.
        self.names: set[str] = set()  # Attributes, and strings that `getattr` could be given.
        self.met_own_module = False
        self.indices: dict[Any, int] = {}
        self.functions: dict[int, Function] = {}

    def function(self, original: Any) -> Helper:
        if original not in self.indices:
            index = self.indices[original] = len(self.indices)
            elementwise = isinstance(original, DUFunc)
            compiled = original._dispatcher if elementwise else original
            plain = getattr(compiled, "py_func", compiled)
            positional, defaults = _all_positional(plain)
            codes = list(_nested_code(plain.__code__))
            attributes = sorted({name for code in codes for name in code.co_names})
            self.names.update(attributes, *(_strings(code.co_consts) for code in codes))
            read = sorted({name for code in codes for name in _global_names(code)})
            self.functions[index] = Function(
                positional,
                tuple(
                    (name, self.value(plain.__globals__[name], attributes))
                    for name in read
                    if name in plain.__globals__
                ),
                tuple(self.value(c.cell_contents, attributes) for c in plain.__closure__ or ()),
                tuple(self.value(default, attributes) for default in defaults),
                tuple(getattr(compiled, "locals", {}).items()),
                _declared_signatures(original),
                elementwise,
            )
        return Helper(self.indices[original])

    def value(self, value: Any, attributes: list[str], seen: tuple[Any, ...] = ()) -> Frozen:
        # A shared name may never be read, so it is no proof of randomness.
        if not self.shared and (_is_random(value) or (value is np and "random" in attributes)):
            raise OwnRandomnessError
        if isinstance(value, ModuleType):
            # Any attribute named anywhere in the function may be read from any module.
            seen, members, wanted = (*seen, value), vars(value), attributes
            if not _is_library(value.__name__):
                self.met_own_module, wanted = True, sorted(self.shared.union(attributes))
                members = {name: getattr(value, name) for name in wanted if hasattr(value, name)}
            elif value.__name__ == "scipy":  # Its packages load when they are first named.
                members = members | {n: getattr(value, n) for n in _SCIPY_PACKAGES if n in wanted}
            used = [
                (name, self.value(members[name], attributes, seen))
                for name in wanted
                if name in members and not any(members[name] is module for module in seen)
            ]
            return Module(value.__name__, tuple(used))
        if is_helper(value):
            return self.function(value)
        if name := scipy_name(value):  # By name, as a copy in another process is another object.
            return Constant(name, name)
        value = _immutable(value)
        self.names.update(_strings(value))
        return Constant(_identity(value), value)


def _strings(value: Any) -> list[str]:
    if isinstance(value, tuple):
        return [string for item in value for string in _strings(item)]
    return [value] if isinstance(value, str) else []


def _is_library(module: str) -> bool:
    return module != "__main__" and module.partition(".")[0] in _LIBRARIES


def is_helper(value: Any) -> bool:
    """Whether a snapshot would hold this function's own body."""
    return isinstance(value, Dispatcher | DUFunc) or _is_plain_helper(value)


def _all_positional(function: FunctionType) -> tuple[CodeType, tuple[Any, ...]]:
    """The code and defaults with no keyword-only parameters, which Numba binds wrongly."""
    code, defaults = function.__code__, function.__defaults__ or ()
    names = code.co_varnames[code.co_argcount :][: code.co_kwonlyargcount]
    if not names or code.co_flags & inspect.CO_VARARGS:
        return code, defaults
    keywords = function.__kwdefaults__ or {}
    # A required keyword gets None, with which a call that leaves it out does not compile.
    defaults += tuple(keywords.get(name) for name in names)
    return code.replace(co_argcount=code.co_argcount + len(names), co_kwonlyargcount=0), defaults


def _declared_signatures(function: Any) -> tuple[tuple[Any, ...], ...]:
    if isinstance(function, DUFunc) and function._frozen:
        declared = [result.signature for result in function._dispatcher.overloads.values()]
    elif isinstance(function, Dispatcher) and not function._can_compile:  # type: ignore[attr-defined]
        declared = function.nopython_signatures
    else:
        declared = []
    return tuple((signature.return_type, *signature.args) for signature in declared)


def _immutable(value: Any, depth: int = 0) -> Any:
    """A private copy, with lists as tuples and dicts as records, as Numba needs its constants."""
    if depth > 8:  # It contains itself, and will not compile.
        return value
    if isinstance(value, np.ndarray):
        return value.copy()
    if (entries := named_fields(value)) is not None:
        return record({key: _immutable(item, depth + 1) for key, item in entries.items()})
    if isinstance(value, tuple | list) and len(value) <= _LONGEST_TUPLE:
        items = [_immutable(item, depth + 1) for item in value]
        if {type(item) for item in items} == {int, float} and isinstance(value, list):
            items = [float(item) for item in items]  # Only a tuple of one type can be looped over.
        return value._make(items) if hasattr(value, "_make") else tuple(items)
    return value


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
    if _is_library(str(value.__module__)):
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
