"""Numbers as they are shown."""

import math

_MOST_DECIMALS = 10


def rounded_to(value: float, error: float) -> str:
    """``value`` down to the second digit of its ``error``, or with none, to six digits or units."""
    unit = error / 10 if abs(value) * 1e-12 < error < math.inf else min(abs(value) * 1e-5, 1)
    if not 0 < unit < math.inf:
        return f"{value:g}"
    decimals = -math.floor(math.log10(unit))
    if decimals > _MOST_DECIMALS:
        return f"{value:z.6g}"
    return f"{round(value, decimals):z,.{max(decimals, 0)}f}"
