"""Numbers as they are shown."""

import math

_MOST_DECIMALS = 10


def rounded_to(value: float, error: float) -> str:
    """``value`` down to the second digit of its ``error``, or to six digits if it has none."""
    unit = error / 10 if abs(value) * 1e-12 < error < math.inf else abs(value) * 1e-5
    if not 0 < unit < math.inf:
        return f"{value:g}"
    decimals = max(-math.floor(math.log10(unit)), 0)
    return f"{value:z,.{decimals}f}" if decimals <= _MOST_DECIMALS else f"{value:z.6g}"
