"""What a function, class or module reads from a user's modules, in a form to compare.

Pickle sends these by name, and a worker's import knows nothing of what the caller changed since.
"""

import dis
import hashlib
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple

import numpy as np
from numba.core.dispatcher import Dispatcher

_LIBRARIES = sys.stdlib_module_names | {"nestcore", "nestpy", "numba", "numpy", "pandas", "scipy"}
_ATOMS = (bool, int, float, complex, str, bytes, type(None))


class Observed(NamedTuple):
    text: str
    portable: bool  # False if it holds a lock, a connection or the like.

    def contradicts(self, other: "Observed") -> bool:
        """A connection that only one process has opened yet is no difference in the model."""
        return self.portable == other.portable and self.text != other.text


def home(value: Any) -> str:
    """The name of this module, or of the one that defines this function or class."""
    return value.__name__ if isinstance(value, ModuleType) else str(value.__module__)


def is_library(module: str) -> bool:
    return module.partition(".")[0] in _LIBRARIES


def can_embed(name: str) -> bool:
    """Whether this is a user's own Python module or package, and not an installed one."""
    file = Path(getattr(sys.modules.get(name), "__file__", None) or "namespace.py")
    installed = {"site-packages", "dist-packages"}.intersection(file.parts)
    return name in sys.modules and file.suffix == ".py" and not installed


def module_state(root: Any) -> dict[str, Observed]:
    """Every value that ``root`` can reach in its own module and the user's others, by name."""
    owners, state = [root], {}

    def follow(value: Any) -> None:
        module = home(value)
        own = module == home(root) or (not is_library(module) and can_embed(module))
        if own and not any(value is owner for owner in owners):
            owners.append(value)

    for owner in owners:
        for label, value in _members(owner):
            if label not in state:
                state[label] = _read(value, follow)
    return state


def _members(owner: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(owner, ModuleType | type):
        title = home(owner) + (f".{owner.__qualname__}" if isinstance(owner, type) else "")
        members = {
            name: value
            for name, value in vars(owner).items()
            if name != "_abc_impl" and (callable(value) or not name.startswith("__"))
        }
        names = {name for name in members if not isinstance(members[name], ModuleType)}
        yield f"the names in {title}", (names, getattr(owner, "__bases__", ()))
        yield from ((f"{title}.{name}", value) for name, value in members.items())
    else:
        yield f"the definition of {home(owner)}.{owner.__qualname__}", owner
        if isinstance(owner, FunctionType):
            steps, scope = list(_instructions(owner.__code__)), owner.__globals__
            read, assigned = (
                {step.argval for step in steps if step.opname == kind}
                for kind in ("LOAD_GLOBAL", "STORE_GLOBAL")
            )
            for name in sorted((read - assigned) & scope.keys()):
                yield f"{scope.get('__name__')}.{name}", scope[name]


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)


def _read(root: Any, follow: Callable[[Any], None]) -> Observed:
    if type(root) in (bool, int, float):
        return Observed(repr(root), True)
    digest, portable, stack = hashlib.sha256(), True, [root]
    seen: dict[int, Any] = {}  # Holds each value, so that no other can take its id.
    while stack:
        value = stack.pop()
        if type(value) in _ATOMS:
            digest.update(value if type(value) is bytes else f"{value!r},".encode())
        elif id(value) in seen:
            stack.append(seen[id(value)][0])
        else:
            seen[id(value)] = len(seen), value
            if isinstance(value, FunctionType | type | ModuleType):
                follow(value)
            try:
                parts = _parts(value)
            except Exception:  # Any object may refuse to be taken apart in its own way.
                parts, portable = [], False
            stack += *parts, len(parts), type(value).__name__
    return Observed(f"a {type(root).__name__} with hash {digest.hexdigest()[:16]}", portable)


def _parts(value: Any) -> list[Any]:
    match value:
        case ModuleType() | type():
            return [home(value), value.__name__]
        case FunctionType() if is_library(home(value)):
            return [home(value), value.__qualname__]
        case FunctionType():
            cells = [cell.cell_contents for cell in value.__closure__ or ()]
            return [value.__code__, value.__defaults__, value.__kwdefaults__, vars(value), cells]
        case CodeType():
            return [value.co_code, value.co_names, *value.co_consts]
        case Dispatcher():
            return [value.py_func]
        case np.random.RandomState():  # SciPy's distributions hold one, seeded in each process.
            return []
        case property():
            return [value.fget]
        case np.ndarray() if type(value) is np.ndarray and not value.dtype.hasobject:
            return [str(value.dtype), *value.shape, value.tobytes()]
        case set() | frozenset():
            return sorted(value, key=repr)
        case _ if type(value) in (tuple, list):
            return list(value)
        case _ if type(value) is dict or type(value).__name__ == "mappingproxy":
            return [*value, *value.values()]
        case _ if callable(value) and hasattr(value, "__wrapped__"):
            return [value.__wrapped__]
        case classmethod():
            return [value.__func__]
    reduced = value.__reduce_ex__(4)
    return [list(part) if isinstance(part, Iterator) else part for part in reduced]
