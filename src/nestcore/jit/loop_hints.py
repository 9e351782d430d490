"""Numba pipelines that pass LLVM a hint on a function's loops, which Numba has no way to say.

*Unrolling* is for a user's own loops. LLVM vectorises innermost loops only, so a loop over time
steps would keep the lanes scalar. It made a 12-step Asian and a 10-asset basket 3 times as fast.

*Interleaving* works on four vectors at once, so that the CPU need not wait on one long polynomial.
It made Box-Muller 1.8 times as fast with AVX2.
"""

import contextlib
import os
import tempfile
from collections.abc import Iterator
from typing import Any

from llvmlite import ir
from numba.core import analysis, compiler, lowering, typed_passes
from numba.core.compiler_lock import global_compiler_lock
from numba.core.compiler_machinery import register_pass


class _Marking(lowering.Lower):
    def pre_lower(self) -> None:
        super().pre_lower()
        self._jumps: dict[int, Any] = {}

    def post_block(self, block: Any) -> None:
        super().post_block(block)
        self._jumps[id(block)] = self.builder.block.terminator

    def _mark_loops(self, name: str, *values: Any) -> None:
        module = self.module
        hint = module.add_metadata([ir.MetaDataString(module, name), *values])
        for loop in analysis.compute_cfg_from_blocks(self.blocks).loops().values():
            mark = ir.MDValue(module, [hint], name=str(len(module.metadata)))
            mark.operands = (mark, hint)  # LLVM knows a loop's mark by its naming itself.
            for offset in loop.body:
                jump = self._jumps[id(self.blocks[offset])]
                if jump and any(target is self.blkmap[loop.header] for target in jump.operands):
                    jump.set_metadata("llvm.loop", mark)


class Unrolling(_Marking):
    """Asks for every loop to be unrolled."""

    def post_lower(self) -> None:
        super().post_lower()
        self._mark_loops("llvm.loop.unroll.full")
        # Optimised alone, before its arrays' shapes are known, a loop is closed to unrolling.
        self.library._optimize_final_module = lambda: None


class _Interleaving(_Marking):
    def post_lower(self) -> None:
        super().post_lower()
        self._mark_loops("llvm.loop.interleave.count", ir.IntType(32)(4))


def compiler_with(lower: type) -> type:
    """Numba's usual pipeline, with this class to lower it."""

    @register_pass(mutates_CFG=True, analysis_only=False)
    class Lowering(typed_passes.NativeLowering):
        _name = f"nestcore{lower.__name__}"
        lowering_class = lower

    class Compiler(compiler.CompilerBase):
        def define_pipelines(self) -> list[Any]:
            pipeline = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
            pipeline.passes = [
                (Lowering if step is typed_passes.NativeLowering else step, label)
                for step, label in pipeline.passes
            ]
            pipeline.finalize()
            return [pipeline]

    return Compiler


InterleavingCompiler = compiler_with(_Interleaving)


@contextlib.contextmanager
def quiet_unrolling() -> Iterator[None]:
    """Hold back LLVM's remarks about loops of unknown length, and pass on all other output.

    LLVM writes them straight to descriptor 2, and llvmlite has no switch for them.
    """
    with global_compiler_lock, contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError):  # No scratch file or no stderr: let them through.
            held = stack.enter_context(tempfile.TemporaryFile())
            stack.callback(_release, held, os.dup(2))
            os.dup2(held.fileno(), 2)
        yield


def _release(held: Any, stderr: int) -> None:
    os.dup2(stderr, 2)
    held.seek(0)
    with open(stderr, "wb") as stream:
        stream.writelines(line for line in held if b"loop not unrolled" not in line)
