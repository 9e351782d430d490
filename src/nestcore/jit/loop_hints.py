"""Numba pipelines that give LLVM hints on a function's loops, which Numba has no way to do."""

from typing import Any

from llvmlite import ir
from numba.core import analysis, compiler, lowering, typed_passes
from numba.core.compiler_machinery import register_pass


class _Hinting(lowering.Lower):
    # Unrolling the scalar loop beside each vector one is a quarter of LLVM's time, for nothing.
    hints: tuple[tuple[Any, ...], ...] = (("llvm.loop.unroll.runtime.disable",),)

    def pre_lower(self) -> None:
        super().pre_lower()
        self._jumps: dict[int, Any] = {}

    def post_block(self, block: Any) -> None:
        super().post_block(block)
        self._jumps[id(block)] = self.builder.block.terminator

    def post_lower(self) -> None:
        super().post_lower()
        module = self.module
        hints = [module.add_metadata(hint) for hint in self.hints]
        for loop in analysis.compute_cfg_from_blocks(self.blocks).loops().values():
            mark = ir.MDValue(module, hints, name=str(len(module.metadata)))
            mark.operands = (mark, *hints)  # LLVM knows a loop's mark by its naming itself.
            for offset in loop.body:
                jump = self._jumps[id(self.blocks[offset])]
                if jump and any(target is self.blkmap[loop.header] for target in jump.operands):
                    jump.set_metadata("llvm.loop", mark)


class _Interleaving(_Hinting):
    """Works on four vectors at once, so that the CPU need not wait on one long polynomial.

    That made Box-Muller 1.8 times as fast with AVX2.
    """

    hints = (*_Hinting.hints, ("llvm.loop.interleave.count", ir.IntType(32)(4)))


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


KernelCompiler = compiler_with(_Hinting)
InterleavingCompiler = compiler_with(_Interleaving)
