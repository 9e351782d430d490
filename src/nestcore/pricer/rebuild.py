"""Rebuild a snapshot as Numba functions that a loop over lanes can vectorise."""

import sys
from collections.abc import Callable
from types import CellType, FunctionType, ModuleType
from typing import Any

import numba
from numba import types
from numba.core.typed_passes import NopythonTypeInference

from nestcore.jit.compile import OPTIONS, Kernel
from nestcore.jit.loop_hints import compiler_with
from nestcore.pricer.guards import Guarding
from nestcore.pricer.records import RefuseSearches
from nestcore.pricer.snapshot import Frozen, Function, Helper, Module, Snapshot
from nestcore.pricer.stand_ins import BUILTINS, elementwise, stand_in_for


class _Compiler(compiler_with(Guarding)):  # type: ignore[misc]
    def define_pipelines(self) -> list[Any]:
        (pipeline,) = super().define_pipelines()
        pipeline.add_pass_after(RefuseSearches, NopythonTypeInference)
        pipeline.finalize()
        return [pipeline]


def rebuild(snapshot: Snapshot, as_written: tuple[Any, ...] = ()) -> Kernel:
    """The snapshot's first function, inlinable, bounds-checked and on vector maths.

    It must be given contiguous arrays of its own. Functions in ``as_written`` get no stand-in.
    """
    plain = [
        FunctionType(f.code, dict(BUILTINS), closure=tuple(CellType() for _ in f.cells))
        for f in snapshot
    ]
    compiled: dict[int, Kernel] = {}

    def thaw(frozen: Frozen) -> Any:
        return _thaw(frozen, helper, as_written)

    def helper(index: int) -> Kernel:
        if index not in compiled:  # Numba reads defaults at once, and they may be helpers.
            function, target = snapshot[index], plain[index]
            target.__defaults__ = tuple(thaw(v) for v in function.defaults) or None
            compiled[index] = _jit(function, target)
        return compiled[index]

    for function, target in zip(snapshot, plain, strict=True):
        target.__globals__.update({name: thaw(v) for name, v in function.globals})
        for cell, value in zip(target.__closure__ or (), function.cells, strict=True):
            cell.cell_contents = thaw(value)
    return helper(0)


def _jit(function: Function, plain: FunctionType) -> Kernel:
    dispatcher = numba.njit(
        **OPTIONS,
        boundscheck=True,
        forceinline=True,
        no_cpython_wrapper=True,
        locals=dict(function.local_types),
        pipeline_class=_Compiler,
    )(plain)
    if function.signatures:
        _keep_declared_scalars(dispatcher, function.signatures)
    return elementwise(dispatcher) if function.elementwise else dispatcher


def _keep_declared_scalars(dispatcher: Kernel, signatures: tuple[tuple[Any, ...], ...]) -> None:
    """Convert numbers as the user's signatures say, but take arrays in any layout."""
    compile_as = dispatcher.compile

    def compile_declared(actual: tuple[Any, ...]) -> None:
        for result, *declared in signatures:
            kinds = [d if _is_number(d) else a for d, a in zip(declared, actual, strict=True)]
            compile_as(result(*kinds) if _is_number(result) else tuple(kinds))

    dispatcher.compile = compile_declared


def _is_number(kind: Any) -> bool:
    return isinstance(kind, types.Number | types.Boolean)


def _thaw(frozen: Frozen, helper: Callable[[int], Kernel], as_written: tuple[Any, ...]) -> Any:
    if isinstance(frozen, Helper):
        return helper(frozen.index)
    if isinstance(frozen, Module):
        module = ModuleType(frozen.name)
        vars(module).update(getattr(sys.modules.get(frozen.name), "__dict__", {}))
        vars(module).update(
            {name: _thaw(value, helper, as_written) for name, value in frozen.attributes}
        )
        return module
    kept = any(frozen.value is function for function in as_written)
    return frozen.value if kept else stand_in_for(frozen.value)
