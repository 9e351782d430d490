"""An LLVM function as plain Python objects, less the blocks that can only end in an exception."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

from numba.core.controlflow import CFGraph

MEMORY, ARGS = "%memory", "%args"
_HINTS = re.compile(r"@llvm\.(lifetime|assume|experimental\.noalias|dbg)")


class NotVectorisedError(Exception):
    """The function must run a sample at a time. The message says why, after "inner"."""


class Operand(NamedTuple):
    type: str
    text: str


@dataclass
class Instruction:
    name: str  # Empty if it has no result.
    opcode: str
    type: str
    operands: list[Operand]  # A call's function comes last.
    line: str
    blocks: list[str]  # A phi's sources, or a branch's targets with the one for true first.


class FlowGraph:
    """``blocks`` are in an order that keeps each loop together and has no other edge backwards."""

    def __init__(self, function: Any) -> None:
        blocks = _read(function)
        self.entry = next(iter(blocks))
        sources: dict[str, list[str]] = {label: [] for label in blocks}
        for label, block in blocks.items():
            for target in block[-1].blocks:
                sources[target].append(label)
        ends = [label for label, block in blocks.items() if block[-1].opcode == "ret"]
        if not ends:
            raise NotVectorisedError("raises an exception in every sample")
        useful = reach(ends, sources.__getitem__)
        self.sources = {label: sources[label] for label in useful}
        self.targets = {
            label: [target for target in blocks[label][-1].blocks if target in useful]
            for label in useful
        }

        flow: Any = CFGraph()
        for label in useful:
            flow.add_node(label)
        for label in useful:
            for target in self.targets[label]:
                flow.add_edge(label, target)
        flow.set_entry_point(self.entry)
        flow.process()
        self.dominators: dict[str, set[str]] = flow.dominators()
        self.post_dominators: dict[str, set[str]] = flow.post_dominators()
        self.loops: dict[str, set[str]] = {}  # By header.
        for header in useful:
            if latches := [each for each in sources[header] if header in self.dominators[each]]:
                self.loops[header] = reach(latches, sources.__getitem__, header) | {header}
        order = self._order([label for label in blocks if label in useful], None)
        self.blocks = {label: blocks[label] for label in order}

    def _order(self, labels: list[str], header: str | None) -> list[str]:
        order = [header] if header else []
        waiting = [label for label in labels if label != header]
        while waiting:
            unplaced = set(waiting)
            for label in waiting:
                body = self.loops.get(label, {label})
                if unplaced.isdisjoint(set(self.sources[label]) - body):
                    break
            else:
                raise NotVectorisedError("has loops that jump into one another")
            inside = [each for each in waiting if each in body]
            order += self._order(inside, label) if label in self.loops else inside
            waiting = [each for each in waiting if each not in body]
        return order

    def instructions(self) -> list[Instruction]:
        return [step for block in self.blocks.values() for step in block]


def reach(starts: Iterable[str], step: Callable[[str], list[str]], stop: str = "") -> set[str]:
    """The blocks reached from ``starts``, themselves included, without entering ``stop``."""
    found, waiting = set(), list(starts)
    for label in waiting:
        if label != stop and label not in found:
            found.add(label)
            waiting += step(label)
    return found


def _read(function: Any) -> dict[str, list[Instruction]]:
    steps = [(block, list(block.instructions)) for block in function.blocks]
    for number, (block, instructions) in enumerate(steps):
        block.name = f"block.{number}.x"
        for place, step in enumerate(instructions):
            if str(step.type) != "void":
                step.name = f"value.{number}.{place}.x"
    # Printing an instruction alone would number the whole function again each time.
    lines = iter(re.findall(r"^  (\S.*)", str(function), re.MULTILINE))
    blocks = {
        block.name: [_instruction(step, next(lines)) for step in instructions]
        for block, instructions in steps
    }
    return {
        label: [step for step in block if not _HINTS.search(step.line)]
        for label, block in blocks.items()
    }


def _instruction(step: Any, line: str) -> Instruction:
    values = list(step.operands)
    operands = [_operand(value) for value in values if value.value_kind.name != "basic_block"]
    blocks = re.findall(r"%(block\.\d+\.x)", line)
    line = re.sub(r", ![\w.]+ !\d+", "", line)
    name = f"%{step.name}" if step.name else ""
    opcode = "br" if step.opcode.endswith("br") else step.opcode
    return Instruction(name, opcode, str(step.type), operands, line, blocks)


def _operand(value: Any) -> Operand:
    kind, type_name = value.value_kind.name, str(value.type)
    if kind in ("instruction", "argument"):
        return Operand(type_name, f"%{value.name}")
    if kind in ("function", "global_variable"):
        return Operand(type_name, f'@"{value.name}"')
    return Operand(type_name, str(value).removeprefix(type_name).strip())
