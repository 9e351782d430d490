"""A Numba pipeline that asks LLVM to interleave a function's loops, which Numba has no way to say.

It then works on four vectors at once, so that the CPU need not wait on one long polynomial. That
made Box-Muller 1.8 times as fast with AVX2.
"""

from typing import Any

from llvmlite import ir
from numba.core import analysis, compiler, lowering, typed_passes
from numba.core.compiler_machinery import register_pass


class _Interleaving(lowering.Lower):
    def pre_lower(self) -> None:
        super().pre_lower()
        self._jumps: dict[int, Any] = {}

    def post_block(self, block: Any) -> None:
        super().post_block(block)
        self._jumps[id(block)] = self.builder.block.terminator

    def post_lower(self) -> None:
        super().post_lower()
        module = self.module
        name = ir.MetaDataString(module, "llvm.loop.interleave.count")
        hint = module.add_metadata([name, ir.IntType(32)(4)])
        for loop in analysis.compute_cfg_from_blocks(self.blocks).loops().values():
            mark = ir.MDValue(module, [hint], name=str(len(module.metadata)))
            mark.operands = (mark, hint)  # LLVM knows a loop's mark by its naming itself.
            for offset in loop.body:
                jump = self._jumps[id(self.blocks[offset])]
                if jump and any(target is self.blkmap[loop.header] for target in jump.operands):
                    jump.set_metadata("llvm.loop", mark)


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
