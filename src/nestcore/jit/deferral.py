"""Make machine code only for what Python calls.

Numba optimises every helper and makes machine code for it, then does both again inside each caller.
While we compile, a function that Python cannot call stays as LLVM IR until its address is needed.
"""

import contextlib
from collections.abc import Iterator
from typing import Any

from llvmlite import binding
from numba.core.codegen import JITCodeLibrary, RuntimeLinker
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target

_ENTRIES = ("_ZN7cpython", "cfunc.")


class _DeferredLibrary(JITCodeLibrary):
    alone: Any = None  # Its own code, with nothing linked in and no loop vectorised.
    only_inlined = False  # Optimising it alone would be wasted.
    _branches = False
    _waiting = False

    def finalize(self) -> None:
        self.alone = self._final_module.clone()
        super().finalize()

    def add_ir_module(self, module: Any) -> None:
        for function in module.functions:
            # It only unpacks arguments, and is slower to optimise than many a kernel.
            if function.name.startswith(_ENTRIES) and not function.is_declaration:
                function.attributes.add("noinline")
                function.attributes.add("optnone")
        super().add_ir_module(module)

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout
        for function in module.functions:
            if not function.is_declaration:  # Numba builds a whole pipeline for those too.
                passes, builder = self._codegen._function_pass_manager()
                passes.run(function, builder)
                self._branches |= len(list(function.blocks)) > 1

    def _optimize_final_module(self) -> None:
        module = self._final_module
        called = any(f.name.startswith(_ENTRIES) for f in module.functions)
        # Functions that call each other in a ring do so by address.
        in_ring = any(g.name.startswith(RuntimeLinker.PREFIX) for g in module.global_variables)
        self._waiting = not (called or in_ring)
        # A helper's loops vectorise better alone than once they are inlined.
        if not self._waiting or (self._branches and not self.only_inlined):
            super()._optimize_final_module()

    def _finalize_final_module(self) -> None:
        if not self._waiting:
            super()._finalize_final_module()
            return
        self._finalize_dynamic_globals()
        self._finalized = True
        # Numba at once stores a pointer to each function's environment in a global of the engine's.
        engine = self._codegen._engine
        text = str(self._codegen._create_empty_module("environments"))
        for variable in self._final_module.global_variables:
            if "NumbaEnv" in variable.name and not engine.is_symbol_defined(variable.name):
                text += f"\n{variable}"
        engine.add_module(binding.parse_assembly(text))

    @global_compiler_lock
    def _make_code(self) -> None:
        if self._waiting:
            self._shared_module = self._get_module_for_linking().clone()
            self._waiting = False
            super()._optimize_final_module()
            super()._finalize_final_module()

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        if self._waiting and any(f.name == name for f in self._final_module.functions):
            self._make_code()
        return int(super().get_pointer_to_function(name))

    def serialize_using_object_code(self) -> Any:
        self._ensure_finalized()
        self._make_code()
        return super().serialize_using_object_code()


@contextlib.contextmanager
def deferring() -> Iterator[None]:
    """Defer the machine code of whatever is compiled inside, and of nothing else."""
    with global_compiler_lock:
        codegen = cpu_target.target_context.codegen()
        usual, codegen._library_class = codegen._library_class, _DeferredLibrary
        try:
            yield
        finally:
            codegen._library_class = usual
