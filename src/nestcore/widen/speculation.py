"""Short branches that are better run for no lane at all than tested for.

Whether any lane takes a branch is hard for the CPU to guess, and a wrong guess costs more than a
few instructions do.
"""

from nestcore.widen.divergence import Divergence
from nestcore.widen.graph import FlowGraph, Instruction

_MOST_STEPS = 16
_CHEAP = {
    *("br", "phi", "select", "freeze", "getelementptr", "load", "icmp", "fcmp"),
    *("add", "sub", "mul", "and", "or", "xor", "shl", "fadd", "fsub", "fmul", "fneg", "sitofp"),
}


def always_run(graph: FlowGraph, divergence: Divergence) -> set[str]:
    """The blocks of each short, straight arm that follows a comparison of floats.

    After any other condition, LLVM may have dropped a check of bounds that the condition implied.
    """
    comparisons = {step.name for step in graph.instructions() if step.opcode == "fcmp"}
    found: set[str] = set()
    for fork in divergence.forks:
        if graph.blocks[fork][-1].operands[0].text not in comparisons:
            continue
        for label in graph.targets[fork]:
            arm = []
            while len(graph.sources[label]) == len(graph.targets[label]) == 1:
                arm.append(label)
                (label,) = graph.targets[label]
            steps = [step for block in arm for step in graph.blocks[block]]
            rejoins = label in graph.post_dominators[fork] and label not in graph.loops
            if rejoins and len(steps) <= _MOST_STEPS and all(_cheap(s, divergence) for s in steps):
                found.update(arm)
    return found


def _cheap(step: Instruction, divergence: Divergence) -> bool:
    gathers = step.opcode == "load" and divergence.reads_varying(step)
    return step.opcode in _CHEAP and not gathers
