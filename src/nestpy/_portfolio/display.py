"""Positions, as the command and the pictures show them."""

import numpy as np

from nestpy._portfolio.contributions import Contributions
from nestpy.instruments._instrument import underlyings_of
from nestpy.instruments._position import Position

_LONGEST_LABEL = 32


def largest_positions(result: Contributions, top: int) -> tuple[np.ndarray, list[str], float]:
    """The ``top`` positions by size, in falling order; their labels; and the sum of the rest.

    If any are left out, there is one more label, for them.
    """
    order = np.argsort(-np.abs(result.values), kind="stable")
    shown, rest = order[:top], order[top:]
    shown = shown[np.argsort(-result.values[shown], kind="stable")]
    labels = [_label(result.positions[k], k) for k in shown]
    if len(rest):
        labels.append(f"{len(rest):,} other{'s' * (len(rest) > 1)}")
    return shown, labels, float(result.values[rest].sum())


def _label(position: Position, index: int) -> str:
    instrument = position.instrument
    text = position.id or (
        f"#{index + 1} {type(instrument).__name__} {'|'.join(underlyings_of(instrument))}"
    )
    return printable(text)


def printable(text: str) -> str:
    text = "".join(letter if letter.isprintable() else " " for letter in text)
    return text if len(text) <= _LONGEST_LABEL else text[: _LONGEST_LABEL - 3] + "..."
