"""The vector form of a function's branches and loops.

While all lanes go the same way, the original jumps are kept. Where they part, an edge only notes
which lanes wait at its target, and a chain of tests then runs, in order, each block that has any.
Values cross between blocks in slots on the stack, which LLVM turns back into registers.
"""

from nestcore.widen.divergence import Divergence, allocates, private_addresses
from nestcore.widen.graph import ARGS, MEMORY, FlowGraph, Instruction, Operand, reach
from nestcore.widen.instructions import ORIGIN, Writer
from nestcore.widen.speculation import always_run


class VectorFunction:
    """``i1 @vector(ptr out, ptr rows, ptr args)``, which is false if it gives up on a lane.

    It does so for an exception, or for arrays that outgrow the arena. ``rows`` is the tile itself,
    of this ``stride``, unless the function `writes`; it is then an arena that starts with a copy.
    """

    def __init__(self, graph: FlowGraph, inputs: int, lanes: int, stride: int) -> None:
        self._graph, private = graph, private_addresses(graph)
        self._divergence = Divergence(graph, private)
        self._always = always_run(graph, self._divergence)
        steps = graph.instructions()
        self.writes = any(step.opcode == "store" or allocates(step) for step in steps)
        self._out = out = Writer(lanes, lanes if self.writes else stride, private, self._divergence)
        out.find = self._find
        self._kinds = {step.name: self._kind(step) for step in steps if step.name}
        self._crossing = {
            operand.text
            for block in graph.blocks.values()
            for operand in self._foreign_operands(block)
        }
        self._chains = self._chain_up()
        self._known: dict[str, str] = {}

        out.lines += ["%top = alloca i64", f"store i64 {ORIGIN + 8 * inputs}, ptr %top"]
        for step in steps:
            if step.name in self._crossing:
                out.lines.append(f"{step.name}.slot = alloca {self._kinds[step.name]}")
            if step.opcode == "phi":
                out.lines.append(f"{step.name}.next = alloca {self._kinds[step.name]}")
        for label in self._chains:
            out.lines += [f"%{label}.due = alloca i1", f"%{label}.mask = alloca {out.masks}"]
            self._clear(label)
        out.lines += [
            f"br label %{graph.entry}",
            "give.up:",
            "ret i1 false",
            "never:",
            "unreachable",
        ]
        for label in graph.blocks:
            if label in self._chains:
                self._test(label)
            self._block(label)

        self.lane_calls, self.declarations = out.lane_calls, out.declarations
        head = "define internal i1 @vector(ptr noalias %out, ptr noalias %rows, ptr noalias %args)"
        self.text = "\n".join([head + " alwaysinline {", *out.lines, "}"])

    def _kind(self, step: Instruction) -> str:
        return self._out.wide(step.type) if step.name in self._divergence.varying else step.type

    @staticmethod
    def _foreign_operands(block: list[Instruction]) -> list[Operand]:
        own = {step.name for step in block}
        return [o for s in block for o in s.operands if s.opcode == "phi" or o.text not in own]

    def _chain_up(self) -> dict[str, list[str]]:
        """For each block at which lanes may wait, all those where others may, in order."""
        graph, divergence = self._graph, self._divergence
        beside: dict[str, list[str]] = {}
        for label in divergence.forks | divergence.partial:
            together = graph.targets[label] + [label] * (label in divergence.partial)
            for each in together:
                beside.setdefault(each, []).extend(together)
        chains: dict[str, list[str]] = {}
        for label in graph.blocks:
            if label in beside and label not in chains:
                linked = reach([label], beside.__getitem__)
                chain = [each for each in graph.blocks if each in linked]
                chains.update((each, chain) for each in chain)
        return chains

    def _find(self, operand: Operand) -> str:
        name = operand.text
        if name == MEMORY:
            return f"inttoptr (i64 {ORIGIN} to ptr)"
        if name == ARGS or name not in self._kinds:
            return name
        return self._known.get(name) or self._out.new(f"load {self._kinds[name]}, ptr {name}.slot")

    def _clear(self, label: str) -> None:
        self._out.lines.append(f"store i1 false, ptr %{label}.due")
        self._out.lines.append(f"store {self._out.masks} zeroinitializer, ptr %{label}.mask")

    def _test(self, label: str) -> None:
        """Run the block if lanes wait at it. At the end of a loop, go round if any wait to."""
        out, graph, chain = self._out, self._graph, self._chains[label]
        out.lines.append(f"{label}.test:")
        due = out.new(f"load i1, ptr %{label}.due")
        out.lines += [f"br i1 {due}, label %{label}, label %{label}.skip", f"{label}.skip:"]
        self._clear(label)
        # Or the stale values would be carried round an enclosing loop.
        for step in graph.blocks[label]:
            if step.name in self._crossing:
                out.lines.append(f"store {self._kinds[step.name]} undef, ptr {step.name}.slot")
        out.lines += [f"br label %{label}.after", f"{label}.after:"]
        later = chain[chain.index(label) + 1 :]
        for header in reversed(chain):
            body = graph.loops.get(header, set())
            if header in self._divergence.partial and label in body and body.isdisjoint(later):
                due, done = out.new(f"load i1, ptr %{header}.due"), f"{label}.{header}.done"
                out.lines += [f"br i1 {due}, label %{header}.test, label %{done}", f"{done}:"]
        out.lines.append(f"br label %{later[0]}.test" if later else "br label %never")

    def _block(self, label: str) -> None:
        out, self._known = self._out, {}
        out.lines.append(f"{label}:")
        partial = label in self._divergence.partial
        out.mask = out.new(f"load {out.masks}, ptr %{label}.mask") if partial else out.everyone
        if label in self._chains:
            self._clear(label)
        *steps, last = self._graph.blocks[label]
        for step in steps:
            if step.opcode == "phi":
                kind = self._kinds[step.name]
                self._known[step.name] = out.new(f"load {kind}, ptr {step.name}.next")
                out.lines.append(f"store {kind} undef, ptr {step.name}.next")
            else:
                self._known[step.name] = out.write(step)
            if step.name in self._crossing:
                value = f"{self._kinds[step.name]} {self._known[step.name]}"
                out.lines.append(f"store {value}, ptr {step.name}.slot")
        if last.opcode == "ret":
            value = f"{out.wide('double')} {out.vector(last.operands[0])}"
            out.lines += [f"store {value}, ptr %out, align 8", "ret i1 true"]
        elif last.operands and out.varies(last.operands[0]):
            self._part(label, last)
        elif last.operands:
            yes, no = f"{label}.yes", f"{label}.no"
            out.lines.append(f"br i1 {self._find(last.operands[0])}, label %{yes}, label %{no}")
            for side, target in zip((yes, no), last.blocks, strict=True):
                out.lines.append(f"{side}:")
                self._jump(label, target)
        else:
            self._jump(label, last.blocks[0])

    def _part(self, label: str, branch: Instruction) -> None:
        """A branch on which the lanes may disagree."""
        out, masks = self._out, self._out.masks
        condition = out.new(f"freeze {masks} {self._find(branch.operands[0])}")
        opposite = out.new(f"xor {masks} {condition}, {out.everyone}")
        for target, wanted in zip(branch.blocks, (condition, opposite), strict=True):
            mask = out.new(f"and {masks} {out.mask}, {wanted}")
            if target not in self._graph.blocks:
                out.require_not(out.any(mask))
            elif label in self._divergence.forks:
                self._pass_values(label, target, mask)
                self._wait(target, mask, "true" if target in self._always else out.any(mask))
        targets = self._graph.targets[label]
        if label not in self._divergence.forks:
            self._jump(label, targets[0])
        elif label in self._divergence.partial:
            out.lines.append(f"br label %{label}.after")
        else:
            first = min(targets, key=self._chains[targets[0]].index)
            out.lines.append(f"br label %{first}.test")

    def _jump(self, label: str, target: str) -> None:
        """All the lanes that are in this block take one edge."""
        out, partial = self._out, self._divergence.partial
        if target not in self._graph.blocks:
            if label in self._always:  # It may be running for no lane.
                out.require_not(out.any(out.mask))
                out.lines.append(f"br label %{label}.after")
            else:
                out.lines.append("br label %give.up")
            return
        self._pass_values(label, target, out.mask)
        if label in partial or target in partial:
            self._wait(target, out.mask, "true")
        out.lines.append(f"br label %{label}.after" if label in partial else f"br label %{target}")

    def _wait(self, target: str, mask: str, any_lane: str) -> None:
        for kind, slot, value in ((self._out.masks, "mask", mask), ("i1", "due", any_lane)):
            old = self._out.new(f"load {kind}, ptr %{target}.{slot}")
            both = self._out.new(f"or {kind} {old}, {value}")
            self._out.lines.append(f"store {kind} {both}, ptr %{target}.{slot}")

    def _pass_values(self, label: str, target: str, mask: str) -> None:
        out = self._out
        for phi in (step for step in self._graph.blocks[target] if step.opcode == "phi"):
            kind, operand = self._kinds[phi.name], phi.operands[phi.blocks.index(label)]
            varying = phi.name in self._divergence.varying
            value = out.vector(operand) if varying else self._find(operand)
            if target in self._divergence.merges:
                value = out.blend(mask, kind, value, out.new(f"load {kind}, ptr {phi.name}.next"))
            out.lines.append(f"store {kind} {value}, ptr {phi.name}.next")
