"""Tile kernels that read a table."""

import numpy as np

from nestcore.jit.compile import kernel


@kernel
def interpolate(tile: np.ndarray, rows: np.ndarray, constants: np.ndarray) -> None:
    """`numpy.interp`. The constants are the knots and then their values, at least two of each."""
    x, out, size = tile[rows[0]], tile[rows[1]], len(constants) // 2
    knots, values = constants[:size], constants[size:]
    density = (size - 1) / (knots[-1] - knots[0])
    for j in range(len(out)):
        point = min(max(x[j], knots[0]), knots[-1])
        if x[j] != x[j]:
            out[j] = x[j]
            continue
        low = min(int((point - knots[0]) * density), size - 2)  # Right if the knots are even.
        if not knots[low] <= point <= knots[low + 1]:
            low, high = 0, size - 1
            while high - low > 1:
                middle = (low + high) // 2
                low, high = (middle, high) if knots[middle] <= point else (low, middle)
        share = (point - knots[low]) / (knots[low + 1] - knots[low])
        out[j] = values[low] + share * (values[low + 1] - values[low])
