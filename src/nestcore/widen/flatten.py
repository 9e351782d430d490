"""A compiled function and all that it calls, as one scalar LLVM function with no heap."""

import re
from collections.abc import Iterator
from typing import Any

from llvmlite import binding
from numba.core.runtime import rtsys

ENTRY = "sample"
ALLOCATE = "lane.allocate"

# Arrays are never freed, so they need no reference counts and no record but their address.
_RUNTIME = """
declare noalias nonnull align 8 ptr @lane.allocate(i64)
  nounwind willreturn memory(inaccessiblemem: readwrite)
define ptr @NRT_MemInfo_alloc_aligned(i64 %size, i32 %alignment) {
  %data = call ptr @lane.allocate(i64 %size)
  ret ptr %data
}
define ptr @NRT_Allocate(i64 %size) {
  %data = call ptr @lane.allocate(i64 %size)
  ret ptr %data
}
define void @NRT_Free(ptr %data) { ret void }
define ptr @NRT_MemInfo_data_fast(ptr %data) { ret ptr %data }
define void @NRT_incref(ptr %data) { ret void }
define void @NRT_decref(ptr %data) { ret void }

declare double @llvm.sqrt.f64(double)
declare void @lane.raise() noreturn nounwind
declare i32 @"CALLEE"(ptr, ptr, ptr, ptr)
define double @sample(ptr noalias %memory, ptr noalias %args) "no-builtins" {
  %result = alloca double
  %error = alloca ptr
  %status = call i32 @"CALLEE"(ptr %result, ptr %error, ptr %memory, ptr %args)
  %fine = icmp eq i32 %status, 0
  br i1 %fine, label %done, label %failed
done:
  %value = load double, ptr %result
  ret double %value
failed:
  call void @lane.raise()
  unreachable
}
"""

# Numba reshapes only contiguous arrays. In C order, each stride is the size of what lies after it.
# With no loop, the shape stays in registers.
_MOST_AXES = 4
_RESHAPE = f"""
declare i32 @reshape(i64, i32)
define i32 @numba_attempt_nocopy_reshape(
    i64 %old, ptr %was, ptr %had, i64 %axes, ptr %shape, ptr %strides, i64 %size.1, i32 %fortran) {{
  %few = icmp ule i64 %axes, {_MOST_AXES}
  %in.order = icmp eq i32 %fortran, 0
  %usual = and i1 %few, %in.order
  br i1 %usual, label %axis.1, label %other
other:
  %result = call i32 @reshape(i64 %axes, i32 %fortran)
  ret i32 %result
"""
for _k in range(1, _MOST_AXES + 1):
    _RESHAPE += f"""
axis.{_k}:
  %index.{_k} = sub i64 %axes, {_k}
  %past.{_k} = icmp slt i64 %index.{_k}, 0
  br i1 %past.{_k}, label %axis.{_MOST_AXES + 1}, label %fill.{_k}
fill.{_k}:
  %stride.{_k} = getelementptr i64, ptr %strides, i64 %index.{_k}
  store i64 %size.{_k}, ptr %stride.{_k}
  %place.{_k} = getelementptr i64, ptr %shape, i64 %index.{_k}
  %length.{_k} = load i64, ptr %place.{_k}
  %size.{_k + 1} = mul i64 %size.{_k}, %length.{_k}
  br label %axis.{_k + 1}
"""
_RESHAPE += f"axis.{_MOST_AXES + 1}:\n  ret i32 1\n}}"

_MOVE = """
define internal void @lane.NAME(ptr %to, SOURCE %from, i64 %size, i1 %volatile) alwaysinline {
start:
  PREPARE
  %target = ptrtoint ptr %to to i64
  %ends = or i64 %target, %size
  %all = or i64 %ends, %origin
  %odd = and i64 %all, 7
  %whole = icmp eq i64 %odd, 0
  br i1 %whole, label %i64.test, label %i8.test
LOOPS
done:
  ret void
}
"""
_MOVE_LOOP = """
UNIT.test:
  %UNIT.at = phi i64 [0, %start], [%UNIT.next, %UNIT.move]
  %UNIT.more = icmp ult i64 %UNIT.at, %size
  br i1 %UNIT.more, label %UNIT.move, label %done
UNIT.move:
  FETCH
  %UNIT.to = getelementptr i8, ptr %to, i64 %UNIT.at
  store UNIT %UNIT.value, ptr %UNIT.to, align BYTES
  %UNIT.next = add i64 %UNIT.at, BYTES
  br label %UNIT.test
"""


def _move(name: str, source: str, prepare: str, fetch: str) -> str:
    """``memset`` or ``memcpy`` as loops, since a lane's memory is not contiguous."""
    loop = _MOVE_LOOP.replace("FETCH", fetch)
    loops = "".join(loop.replace("UNIT", f"i{8 * n}").replace("BYTES", str(n)) for n in (8, 1))
    text = _MOVE.replace("NAME", name).replace("SOURCE", source)
    return text.replace("PREPARE", prepare).replace("LOOPS", loops)


_MEMSET = _move(
    "memset",
    "i8",
    """%origin = add i64 0, 0
    %byte = zext i8 %from to i64
    %i8.value = freeze i8 %from
    %i64.value = mul i64 %byte, u0x0101010101010101""",
    "",
)
_MEMCPY = _move(
    "memcpy",
    "ptr",
    "%origin = ptrtoint ptr %from to i64",
    """%UNIT.from = getelementptr i8, ptr %from, i64 %UNIT.at
    %UNIT.value = load UNIT, ptr %UNIT.from, align BYTES""",
)


def flatten(library: Any, name: str) -> binding.ModuleRef:
    """A module whose `ENTRY` is Numba's function ``name(memory, args)``, with all calls inlined.

    Each loop has one way in and one way round, and its values leave it through phis.
    """
    codegen = library.codegen
    module = binding.parse_assembly(
        str(codegen._create_empty_module(ENTRY)) + _RUNTIME.replace("CALLEE", name) + _RESHAPE
    )
    for part in _unoptimised(library, set()):
        for function in part.functions:
            if not function.is_declaration and function.linkage != binding.Linkage.internal:
                function.linkage = "weak_odr"  # Others may define it too.
        module.link_in(part)
    text = re.sub(r" (noinline|optnone)\b", " nounwind", str(module))
    module = binding.parse_assembly(re.sub(r"(call .*@)sqrt\(", r"\1llvm.sqrt.f64(", text))
    for function in module.functions:
        if not function.is_declaration and function.name != ENTRY:
            function.linkage = "internal"
            function.add_function_attribute("alwaysinline")
    optimise(module, codegen)
    # Short loops are unrolled, in full or not at all, which takes shapes out of memory.
    builder = _pass_builder(codegen, unroll=True)
    builder.getFunctionPassManager().run(module.get_function(ENTRY), builder)

    calls = r"call void @llvm\.(memset|memcpy)\.(?:p0\.)+i64"
    text = re.sub(calls, r"call void @lane.\1", str(module))
    module = binding.parse_assembly(text + _MEMSET + _MEMCPY)
    passes = binding.create_new_module_pass_manager()
    passes.add_always_inliner_pass()
    passes.add_lower_switch_pass()
    passes.add_unify_function_exit_nodes_pass()
    passes.add_loop_simplify_pass()
    passes.add_lcssa_pass()
    passes.run(module, _pass_builder(codegen))
    return module


def _unoptimised(library: Any, seen: set[Any]) -> Iterator[binding.ModuleRef]:
    """The code of a library and of those that it calls, before LLVM has vectorised their loops."""
    if library in seen or library is rtsys.library:
        return
    seen.add(library)
    if (alone := getattr(library, "alone", None)) is None:  # Compiled by someone else.
        yield library._get_module_for_linking().clone()
        return
    yield alone.clone()
    for callee in library._linking_libraries:
        yield from _unoptimised(callee, seen)


def optimise(module: binding.ModuleRef, codegen: Any) -> None:
    builder = _pass_builder(codegen)
    builder.getModulePassManager().run(module, builder)


def _pass_builder(codegen: Any, unroll: bool = False) -> Any:
    options = binding.create_pipeline_tuning_options(speed_level=2)
    options.loop_vectorization = options.slp_vectorization = False
    options.loop_interleaving, options.loop_unrolling = False, unroll
    return binding.create_pass_builder(codegen._tm, options)
