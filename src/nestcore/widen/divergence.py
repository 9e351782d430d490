"""Which values differ between lanes, which blocks only some lanes reach, and what a lane owns."""

from collections.abc import Callable

from nestcore.widen.flatten import ALLOCATE
from nestcore.widen.graph import MEMORY, FlowGraph, Instruction, NotVectorisedError, reach

_NO_ADDRESS = ("null", "poison", "undef")


def allocates(step: Instruction) -> bool:
    return step.opcode == "alloca" or (step.opcode == "call" and ALLOCATE in step.operands[-1].text)


def _closure(
    found: set[str], steps: list[Instruction], joins: Callable[[Instruction], bool]
) -> None:
    """Add to ``found`` the result of every instruction that ``joins`` it, until none is left."""
    size = -1
    while size != len(found):
        size = len(found)
        for step in steps:
            if step.name and step.name not in found and joins(step):
                found.add(step.name)


def private_addresses(graph: FlowGraph) -> set[str]:
    """The values that point into memory of which each lane has its own: inputs and new arrays."""
    steps = graph.instructions()
    private = {MEMORY, *(step.name for step in steps if allocates(step))}

    def derived(step: Instruction) -> bool:
        return step.opcode not in ("icmp", "load") and any(o.text in private for o in step.operands)

    _closure(private, steps, derived)
    doubtful: set[str] = set()  # Made from such an address, and perhaps not one.

    def in_doubt(step: Instruction) -> bool:
        if step.name not in private or allocates(step):
            return False
        names = [each.text for each in step.operands]
        sure = [name in private and name not in doubtful for name in names]
        if step.opcode in ("phi", "select"):
            choices = list(zip(names, sure, strict=True))[step.opcode == "select" :]
            return not all(known or name in _NO_ADDRESS for name, known in choices)
        if step.opcode == "add":
            return not any(sure) or private.issuperset(names)
        return step.opcode not in ("getelementptr", "ptrtoint", "inttoptr", "freeze") or not sure[0]

    _closure(doubtful, steps, in_doubt)
    for step in steps:
        if step.opcode in ("load", "store") and step.operands[-1].text in doubtful:
            raise NotVectorisedError(
                "has a variable that holds sometimes an array from args and sometimes one of its "
                "own. Start it from a .copy()"
            )
        if step.opcode == "store" and (
            step.operands[0].text in private or step.operands[1].text not in private
        ):
            raise NotVectorisedError("keeps a list, dict or object, or sorts. Use arrays and loops")
    return private


class Divergence:
    """What depends on the sample.

    Attributes
    ----------
    varying : set of str
        The values that may differ between the lanes that compute them together.
    forks : set of str
        The blocks after which lanes may part.
    partial : set of str
        The blocks that may be run for only some of the lanes.
    merges : set of str
        The blocks at which lanes may arrive by different edges, or on different turns of a loop.
    """

    def __init__(self, graph: FlowGraph, private: set[str]) -> None:
        self._graph = graph
        self.forks: set[str] = set()
        self.partial: set[str] = set()
        self.merges: set[str] = set()
        steps = graph.instructions()
        self.varying = {
            s.name for s in steps if s.opcode == "load" and s.operands[0].text in private
        }
        while True:
            _closure(self.varying, steps, self.reads_varying)
            forks = [
                label
                for label, block in graph.blocks.items()
                if len(graph.targets[label]) > 1 and self.reads_varying(block[-1])
            ]
            if self.forks.issuperset(forks):
                return
            for label in set(forks) - self.forks:
                self._fork(label)
            for label in self.merges:
                self.varying |= {step.name for step in graph.blocks[label] if step.opcode == "phi"}

    def reads_varying(self, step: Instruction) -> bool:
        return any(operand.text in self.varying for operand in step.operands)

    def _fork(self, fork: str) -> None:
        graph = self._graph
        apart, meeting = self._apart(fork)
        self.forks.add(fork)
        self.partial |= apart
        for label in apart | {meeting}:
            # A loop's header is spared: all its lanes come from outside, or all come round.
            if len(graph.sources[label]) > 1 and label not in graph.loops:
                above = max(graph.dominators[label] - {label}, key=self._depth)
                if fork == above or fork in reach(
                    graph.sources[label], graph.sources.__getitem__, above
                ):
                    self.merges.add(label)
        for body in graph.loops.values():
            if fork in body and not body.issuperset(apart | {meeting}):
                self.merges |= {target for label in body for target in graph.targets[label]} - body

    def _depth(self, label: str) -> int:
        return len(self._graph.dominators[label])

    def _apart(self, fork: str) -> tuple[set[str], str]:
        """The blocks that are run before the lanes are together again, and where they meet."""
        graph = self._graph
        later = graph.post_dominators[fork] - {fork}
        for meeting in sorted(later, key=lambda label: -len(graph.post_dominators[label])):
            apart = reach(graph.targets[fork], graph.targets.__getitem__, meeting)
            # Lanes that go round a loop first would get there on different turns of it.
            if not any(header in apart and meeting in body for header, body in graph.loops.items()):
                break
        return apart, meeting
