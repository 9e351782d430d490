"""Classes that a file can name, and what their terms are."""

import re
from collections.abc import Collection, Sequence
from typing import Annotated

from nestpy._base.errors import warn

# Annotations that tell a file reader what a term's text may be.
Years = Annotated[float, "years"]  # Also a date, or a span such as 6m.
Start = Annotated[float, "years", "past"]  # The same, or one before today.
Times = Annotated[Sequence[float], "years"]
Fraction = Annotated[float, "fraction"]  # Also a percentage.
Fractions = Annotated[Sequence[float], "fraction"]


def is_ours(kind: type) -> bool:
    return kind.__module__.partition(".")[0] == "nestpy"


def register(kinds: dict[str, type], kind: type) -> None:
    """List a public class, WorstOf as "worst-of". A user's class never displaces one of ours."""
    name = re.sub(r"(?<=[a-z0-9])(?=[A-Z][a-z])", "-", kind.__name__).lower()
    if name in kinds and is_ours(kinds[name]):
        warn(
            f"In a file, {name!r} means nestpy's own {kinds[name].__name__}, and not "
            f"{kind.__module__}.{kind.__name__}. To read yours from files, give it another name."
        )
    elif not name.startswith("_"):
        kinds[name] = kind


def disown(kind: type, base: type, rule: str, shortcuts: Collection[str]) -> None:
    """A class with a ``rule`` of its own must not inherit the shortcuts for its parent's."""
    if rule in vars(kind):
        for name in shortcuts:
            if name not in vars(kind):
                setattr(kind, name, vars(base)[name])
