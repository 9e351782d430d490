"""From a graph of operations to a list of instructions on a few reusable rows.

A graph is ``(operation, data, results, first, source)``: node n reads the nodes
``source[first[n] : first[n + 1]]`` and defines the ``results[n]`` nodes from n on.
"""

import numpy as np

from nestcore.book.operations import INNER_NORMALS, LOAD, PART, REPEAT
from nestcore.jit.compile import kernel

Arrays = tuple[np.ndarray, ...]


@kernel
def schedule(
    graph: Arrays, roots: np.ndarray, ends: np.ndarray, column: np.ndarray, work: np.ndarray
) -> int:
    """List in ``work[0]`` the nodes that the roots need, each after its sources; return how many.

    The roots up to each of ``ends`` are a segment, which shares nothing with the others and is
    closed by a 0. A node with a ``column`` is loaded, not computed. ``work`` starts as zeros.
    """
    operation, data, _, first, source = graph
    order, seen, stack, cursor = work[0], work[1], work[2], work[3]
    size = root = 0
    for segment in range(len(ends)):
        while root < ends[segment]:
            depth, node = 0, roots[root]
            root += 1
            while True:
                if operation[node] == PART and column[node] < 0:
                    node -= data[node]
                if node and seen[node] <= segment:
                    seen[node], stack[depth] = segment + 1, node
                    cursor[depth] = first[node] if column[node] < 0 else first[node + 1]
                    depth += 1
                while depth and cursor[depth - 1] == first[stack[depth - 1] + 1]:
                    depth -= 1
                    order[size] = stack[depth]
                    size += 1
                if not depth:
                    break
                node = source[cursor[depth - 1]]
                cursor[depth - 1] += 1
        size += 1
    return size


@kernel
def mark_inner(graph: Arrays, order: np.ndarray, inner: np.ndarray) -> None:
    """Set ``inner`` to 1 for the nodes that depend on an inner normal."""
    operation, _, results, first, source = graph
    for node in order:
        found = operation[node] == INNER_NORMALS
        for at in range(first[node], first[node + 1]):
            found |= inner[source[at]] > 0
        for part in range(results[node]):
            inner[node + part] = found


@kernel
def allocate(
    graph: Arrays,
    order: np.ndarray,
    column: np.ndarray,
    work: np.ndarray,
    code: np.ndarray,
    slots: np.ndarray,
) -> tuple[int, int]:
    """Write an instruction for each entry of ``order``; return the slots and the rows used.

    An instruction is its operation, its data, its first slot, and how many slots it reads and
    then writes. A slot is a row and, for one that is read, the argument's place in the graph.
    A `REPEAT` has its segment's first instruction in place of a slot. ``work`` starts as zeros.
    """
    operation, data, results, first, source = graph
    last, row, free = work[0], work[1], work[2]
    used = begin = segment = 0
    height = 1
    for end in range(len(order)):
        if order[end]:
            continue
        for index in range(begin, end):
            node = order[index]
            for at in range(first[node], first[node + 1] if column[node] < 0 else 0):
                last[source[at]] = index
        spare, top = 0, 1
        for index in range(begin, end):
            node = order[index]
            loaded = column[node] >= 0
            reads = 0 if loaded else first[node + 1] - first[node]
            writes = 1 if loaded else results[node]
            code[index, 0] = LOAD if loaded else operation[node]
            code[index, 1] = column[node] if loaded else data[node]
            code[index, 2], code[index, 3], code[index, 4] = used, reads, writes
            for at in range(first[node], first[node] + reads):
                slots[0, used], slots[1, used] = row[source[at]], at
                used += 1
            # Results get their rows before any is released, so no loop writes what it reads.
            for part in range(node, node + writes):
                if spare:
                    spare -= 1
                    row[part] = free[spare]
                else:
                    row[part] = top
                    top += 1
                slots[0, used] = row[part]
                used += 1
            for k in range(reads + writes):
                other = source[first[node] + k] if k < reads else node + k - reads
                if other and (last[other] == index if k < reads else last[other] <= index):
                    free[spare], last[other] = row[other], -1
                    spare += 1
        code[end, 0], code[end, 1], code[end, 2] = REPEAT, segment, begin
        begin, segment, height = end + 1, segment + 1, max(height, top)
    return used, height
