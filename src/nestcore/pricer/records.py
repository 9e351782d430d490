"""Dicts and plain objects as named tuples, which compiled code reads by key or by attribute."""

import collections
import dataclasses
import functools
import operator
from collections.abc import Mapping
from types import SimpleNamespace
from typing import Any

from numba import types
from numba.core.compiler_machinery import AnalysisPass, register_pass
from numba.core.errors import TypingError
from numba.extending import overload


class _Record:
    _keys: tuple[str, ...]
    _iterable: bool

    def __reduce__(self: Any) -> tuple[Any, ...]:
        return record, (dict(zip(self._keys, self, strict=True)), self._iterable)


def named_fields(value: Any) -> Mapping[str, Any] | None:
    """The entries of a dict with string keys, a dataclass or a namespace; otherwise None."""
    if isinstance(value, dict) and all(isinstance(key, str) for key in value):
        return value
    if isinstance(value, SimpleNamespace):
        return vars(value)
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    return None


def record(entries: Mapping[str, Any], iterable: bool = False) -> Any:
    """A named tuple that compiled code can also index by a literal key."""
    return _record_type(tuple(entries), iterable)(*entries.values())


@functools.cache
def _record_type(keys: tuple[str, ...], iterable: bool) -> type:
    base = collections.namedtuple("record", keys, rename=True)  # type: ignore[misc]
    # Numba's dispatcher tells named tuples apart by their names, so each needs its own.
    name = f"{'tuple' if iterable else 'record'}{list(keys)!a}"
    return type(name, (_Record, base), {"_keys": keys, "_iterable": iterable})


def _class_of(kind: Any) -> Any:
    owner = getattr(kind, "instance_class", None)
    return owner if isinstance(owner, type) and issubclass(owner, _Record) else None


@overload(operator.getitem, prefer_literal=True, strict=False, jit_options={"forceinline": True})
def _by_key(entries: Any, key: Any) -> Any:
    owner = _class_of(entries)
    if owner and isinstance(key, types.StringLiteral) and key.literal_value in owner._keys:
        index = owner._keys.index(key.literal_value)
        return lambda entries, key: entries[index]
    return None


@register_pass(mutates_CFG=False, analysis_only=True)
class RefuseSearches(AnalysisPass):
    """A loop over a dict, or ``in``, would see the tuple's values where Python sees the keys."""

    _name = "nestcore_refuse_record_searches"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        for block in state.func_ir.blocks.values():
            searches = [(step.value, step.loc) for step in block.find_exprs("getiter")]
            searches += [
                (step.lhs, step.loc)
                for step in block.find_exprs("binop")
                if step.fn is operator.contains
            ]
            for variable, place in searches:
                owner = _class_of(state.typemap[variable.name])
                if owner and not owner._iterable:
                    raise TypingError('A dict must be read by a literal key, as in d["k"]', place)
        return False
