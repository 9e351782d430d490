"""Compile the vector form of a function, in a loop over the lanes of a tile."""

import itertools
from typing import Any, NamedTuple

from llvmlite import binding

from nestcore.widen.control import VectorFunction
from nestcore.widen.flatten import ENTRY, flatten, optimise
from nestcore.widen.graph import FlowGraph, NotVectorisedError
from nestcore.widen.instructions import ARENA_WORDS

FINITE, NOT_FINITE, GAVE_UP = range(3)

_VECTORS = 4  # Worked on together, so that the CPU need not wait on one long chain of arithmetic.
_numbers = itertools.count()

_OVER_TILE = """
define i64 @{name}(ptr noalias %out, ptr noalias %tile, ptr noalias %arena, ptr noalias %args,
                   i64 %wanted) {{
start:
  br label %group
group:
  %first = phi i64 [0, %start], [%following, %priced]
  %before = phi <{lanes} x double> [zeroinitializer, %start], [%doubts, %priced]
  %results = getelementptr double, ptr %out, i64 %first
  %columns = getelementptr double, ptr %tile, i64 %first
  br i1 {writes}, label %copy, label %price
copy:
  %row = phi i64 [0, %group], [%next, %copy]
  %from = getelementptr [{stride} x double], ptr %columns, i64 %row
  %to = getelementptr [{lanes} x double], ptr %arena, i64 %row
  %values = load <{lanes} x double>, ptr %from, align 8
  store <{lanes} x double> %values, ptr %to, align 8
  %next = add i64 %row, 1
  %uncopied = icmp ult i64 %next, {inputs}
  br i1 %uncopied, label %copy, label %price
price:
  %rows = select i1 {writes}, ptr %arena, ptr %columns
  %fine = call i1 @vector(ptr %results, ptr %rows, ptr %args)
  br i1 %fine, label %priced, label %failed
priced:
  %losses = load <{lanes} x double>, ptr %results, align 8
  %zeros = fsub <{lanes} x double> %losses, %losses  ; Or NaN, for a loss that is not finite.
  %doubts = fadd <{lanes} x double> %before, %zeros
  %following = add i64 %first, {lanes}
  %more = icmp ult i64 %following, %wanted
  br i1 %more, label %group, label %done
done:
  %bad = fcmp uno <{lanes} x double> %doubts, zeroinitializer
  %bits = bitcast <{lanes} x i1> %bad to i{lanes}
  %finite = icmp eq i{lanes} %bits, 0
  %status = select i1 %finite, i64 0, i64 1
  ret i64 %status
failed:
  ret i64 2
}}
"""


class VectorCode(NamedTuple):
    """``status(out, tile, arena, args, lanes wanted)`` at ``address``. It writes whole vectors."""

    address: int
    arena_size: int  # In float64.
    lane_calls: tuple[str, ...]  # Library functions that are called for one lane after another.


def widen(library: Any, function: str, inputs: int, stride: int) -> VectorCode:
    """Vectorise Numba's ``float64 function(memory, args)``, or raise `NotVectorisedError`.

    ``memory`` points to ``inputs`` float64, which become a column of a tile with this ``stride``.
    """
    codegen = library.codegen
    lanes = _VECTORS * (8 if "+avx512f" in codegen._tm_features else 4)
    scalar = flatten(library, function)
    entry = scalar.get_function(ENTRY)
    vector = VectorFunction(FlowGraph(entry), inputs, lanes, stride)
    if vector.writes and inputs >= ARENA_WORDS:
        raise NotVectorisedError(f"makes arrays, and has {ARENA_WORDS} or more inputs")
    entry.linkage = "internal"

    name, text = f"nestcore.tile.{next(_numbers)}", str(scalar)
    declarations = [
        line
        for line in vector.declarations
        if line[line.index("@") :].partition("(")[0] + "(" not in text
    ]
    layout = {"lanes": lanes, "stride": stride, "inputs": inputs}
    loop = _OVER_TILE.format(name=name, writes=str(vector.writes).lower(), **layout)
    module = binding.parse_assembly("\n".join([text, *sorted(declarations), vector.text, loop]))
    module.verify()
    optimise(module, codegen)
    codegen._engine.add_module(module)
    codegen._engine.finalize_object()
    address = codegen._engine.get_function_address(name)
    return VectorCode(
        address, vector.writes * lanes * ARENA_WORDS, tuple(sorted(vector.lane_calls))
    )
