"""Rebuild a snapshot as Numba functions that a loop over lanes can vectorise."""

import math
import sys
from types import CellType, FunctionType, ModuleType
from typing import Any

import numba
import numpy as np
from numba import types
from numba.extending import overload

from nestcore import vmath
from nestcore.compile import OPTIONS, Kernel
from nestcore.snapshot import Frozen, Helper, Module, Snapshot
from nestcore.unroll import UnrollingCompiler


def _vector_form(library: Any, fast: Kernel) -> Any:
    """A stand-in for ``library`` that sends real scalars to ``fast``."""

    def stand_in(*args: Any) -> Any:
        return library(*args)

    @overload(stand_in, strict=False, jit_options={"forceinline": True})
    def _(*args: Any) -> Any:
        if len(args) == 1 and (args[0] == types.float64 or isinstance(args[0], types.Integer)):
            return lambda *args: fast(float(args[0]))
        return lambda *args: library(*args)

    return stand_in


_exp, _log = _vector_form(np.exp, vmath.exp), _vector_form(np.log, vmath.log)
_STAND_INS = {id(np.exp): _exp, id(math.exp): _exp, id(np.log): _log, id(math.log): _log}


def rebuild(snapshot: Snapshot) -> Kernel:
    """The snapshot's first function, inlinable, bounds-checked and on vector maths."""
    plain, compiled = [], []
    for function in snapshot:
        cells = tuple(CellType() for _ in function.cells)
        plain.append(FunctionType(function.code, {"__name__": "nestpy_model"}, closure=cells))
        plain[-1].__defaults__ = tuple(default.value for default in function.defaults) or None
        jit = numba.njit(
            **OPTIONS,
            boundscheck=True,
            forceinline=True,
            no_cpython_wrapper=True,
            locals=dict(function.local_types),
            pipeline_class=UnrollingCompiler,
        )
        compiled.append(jit(plain[-1]))
    for function, target in zip(snapshot, plain, strict=True):
        target.__globals__.update({name: _thaw(v, compiled) for name, v in function.globals})
        for cell, value in zip(target.__closure__ or (), function.cells, strict=True):
            cell.cell_contents = _thaw(value, compiled)
    return compiled[0]


def _thaw(frozen: Frozen, helpers: list[Kernel]) -> Any:
    if isinstance(frozen, Helper):
        return helpers[frozen.index]
    if isinstance(frozen, Module):
        module = ModuleType(frozen.name)
        vars(module).update(getattr(sys.modules.get(frozen.name), "__dict__", {}))
        vars(module).update({name: _thaw(value, helpers) for name, value in frozen.attributes})
        return module
    return _STAND_INS.get(id(frozen.value), frozen.value)
