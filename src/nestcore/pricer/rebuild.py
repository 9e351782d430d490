"""Rebuild a snapshot as Numba functions that a loop over lanes can vectorise."""

import math
import sys
from collections.abc import Callable
from types import CellType, FunctionType, ModuleType
from typing import Any

import numba
import numpy as np
from numba import types
from numba.core.typed_passes import NopythonTypeInference
from numba.extending import overload

from nestcore.jit.compile import OPTIONS, Kernel, inline
from nestcore.jit.loop_hints import compiler_with
from nestcore.pricer.guards import Guarding, RefuseEscapes
from nestcore.pricer.records import RefuseSearches
from nestcore.pricer.snapshot import Frozen, Function, Helper, Module, Snapshot
from nestcore.vector import vmath


def _stand_in(library: Any, *scalar_forms: Any) -> Any:
    """A stand-in for ``library`` that sends real scalars to the form with as many parameters."""
    forms = {form.__code__.co_argcount: form for form in scalar_forms}

    def stand_in(*args: Any) -> Any:
        return library(*args)

    stand_in.__name__ = stand_in.__qualname__ = library.__name__
    vars(stand_in)["ufunc"] = library  # So that an `out` array is checked.

    @overload(stand_in, strict=False, jit_options={"forceinline": True})
    def _(*args: Any) -> Any:
        real = all(arg == types.float64 or isinstance(arg, types.Integer) for arg in args)
        form = inline(forms[len(args)]) if real and len(args) in forms else library
        return lambda *args: form(*args)

    return stand_in


_exp = _stand_in(np.exp, lambda x: vmath.exp(float(x)))
_STAND_INS = {
    id(np.exp): _exp,
    id(math.exp): _exp,
    id(np.log): _stand_in(np.log, lambda x: vmath.log(float(x))),
    id(math.log): _stand_in(
        math.log,
        lambda x: vmath.log(float(x)),
        lambda x, base: vmath.log(float(x)) / vmath.log(float(base)),
    ),
}
# The built-in max(0.0, nan) is 0.0, which would count a failed price as no loss.
_BUILTINS = {
    "max": _stand_in(max, lambda a, b: b if (b > a) | (b != b) else a),
    "min": _stand_in(min, lambda a, b: b if (b < a) | (b != b) else a),
}


class _Compiler(compiler_with(Guarding)):  # type: ignore[misc]
    checks: tuple[type, ...] = (RefuseSearches,)

    def define_pipelines(self) -> list[Any]:
        (pipeline,) = super().define_pipelines()
        for check in self.checks:
            pipeline.add_pass_after(check, NopythonTypeInference)
        pipeline.finalize()
        return [pipeline]


class _ViewCompiler(_Compiler):
    checks = (RefuseSearches, RefuseEscapes)


def rebuild(snapshot: Snapshot, on_views: bool = False) -> Kernel:
    """The snapshot's first function, inlinable, bounds-checked and on vector maths.

    With ``on_views``, it compiles only if it is safe to call on strided views of shared memory.
    """
    plain = [
        FunctionType(f.code, dict(_BUILTINS), closure=tuple(CellType() for _ in f.cells))
        for f in snapshot
    ]
    compiled: dict[int, Kernel] = {}

    def helper(index: int) -> Kernel:
        if index not in compiled:  # Numba reads defaults at once, and they may be helpers.
            function, target = snapshot[index], plain[index]
            target.__defaults__ = tuple(_thaw(v, helper) for v in function.defaults) or None
            compiled[index] = _jit(function, target, on_views)
        return compiled[index]

    for function, target in zip(snapshot, plain, strict=True):
        target.__globals__.update({name: _thaw(v, helper) for name, v in function.globals})
        for cell, value in zip(target.__closure__ or (), function.cells, strict=True):
            cell.cell_contents = _thaw(value, helper)
    return helper(0)


def _jit(function: Function, plain: FunctionType, on_views: bool) -> Kernel:
    dispatcher = numba.njit(
        **OPTIONS,
        boundscheck=True,
        forceinline=True,
        no_cpython_wrapper=True,
        locals=dict(function.local_types),
        pipeline_class=_ViewCompiler if on_views else _Compiler,
    )(plain)
    dispatcher.refuses_escapes = on_views
    if function.signatures:
        _keep_declared_scalars(dispatcher, function.signatures)
    return (
        _elementwise(dispatcher, plain.__code__.co_argcount) if function.elementwise else dispatcher
    )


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


def _elementwise(scalar_form: Kernel, parameters: int) -> Any:
    """A ufunc on arrays, and a plain call, which can be inlined, on numbers."""
    names = ", ".join(f"x{k}" for k in range(parameters))
    ufunc = numba.vectorize(eval(f"lambda {names}: form({names})", {"form": scalar_form}))

    def stand_in(*args: Any) -> Any:
        return ufunc(*args)

    vars(stand_in)["ufunc"] = ufunc  # So that an `out` array is checked.

    @overload(stand_in, strict=False, jit_options={"forceinline": True})
    def _(*args: Any) -> Any:
        form = scalar_form if all(map(_is_number, args)) else ufunc
        return lambda *args: form(*args)

    return stand_in


def _thaw(frozen: Frozen, helper: Callable[[int], Kernel]) -> Any:
    if isinstance(frozen, Helper):
        return helper(frozen.index)
    if isinstance(frozen, Module):
        module = ModuleType(frozen.name)
        vars(module).update(getattr(sys.modules.get(frozen.name), "__dict__", {}))
        vars(module).update({name: _thaw(value, helper) for name, value in frozen.attributes})
        return module
    return _STAND_INS.get(id(frozen.value), frozen.value)
