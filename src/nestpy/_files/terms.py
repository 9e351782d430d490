"""What an instrument's columns or a process's keys may hold, read from its annotations."""

import functools
import inspect
import types
import typing
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Annotated, Any, Literal

from nestpy._base.fields import LONGEST_MATURITY

_TRUTHS = dict.fromkeys(("true", "yes", "y", "1"), True) | dict.fromkeys(
    ("false", "no", "n", "0"), False
)
_SHORT = {"call": "c", "put": "p"}


@dataclass(frozen=True)
class Term:
    """One of ``choices``, or else ``text``, or else a ``single`` number or ``many``, or either."""

    name: str
    required: bool
    choices: dict[str, Any] = field(default_factory=dict)
    text: bool = False
    single: bool = True
    many: bool = False
    years: bool = False
    past: bool = False
    fraction: bool = False

    @property
    def stand_in(self) -> Any:
        """A harmless value, so that the other terms can be checked when this one is wrong."""
        if self.choices:
            return next(iter(self.choices.values()))
        if self.past:
            return 0.0
        value = "?" if self.text else LONGEST_MATURITY if self.years and not self.many else 1
        return value if self.single else (value,)


def maker_of(kind: Any) -> Any:
    """The class, or its ``from_terms`` if a file's flat terms are not its fields."""
    return getattr(kind, "from_terms", kind)


@functools.cache
def terms_of(kind: Any) -> dict[str, Term]:
    maker = maker_of(kind)
    try:
        hints = typing.get_type_hints(maker, include_extras=True)
    except NameError:  # An annotation in quotes, of a name that is out of reach.
        hints = {}
    return {
        name: _term(
            name, hints.get(name, parameter.annotation), parameter.default is parameter.empty
        )
        for name, parameter in inspect.signature(maker).parameters.items()
    }


def _term(name: str, hint: Any, required: bool) -> Term:
    found = list(_leaves(hint, False))
    leaves = [leaf for leaf, _ in found]
    choices: dict[str, Any] = dict(_TRUTHS) if bool in leaves else {}
    for leaf in leaves:
        if typing.get_origin(leaf) is Literal:
            words = [word for word in typing.get_args(leaf) if isinstance(word, str)]
            choices |= {word: word for word in words}
            choices |= {_SHORT.get(word, word.replace("-and-", "-")): word for word in words}
    kinds = [listed for leaf, listed in found if not isinstance(leaf, str)]
    return Term(
        name,
        required,
        choices,
        text=str in leaves,
        single=not all(kinds) or not kinds,
        many=any(kinds),
        years="years" in leaves or name == "maturity",
        past="past" in leaves,
        fraction="fraction" in leaves,
    )


def _leaves(hint: Any, listed: bool) -> Iterator[tuple[Any, bool]]:
    """The plain types and the labels in an annotation, and whether each is inside a list."""
    origin = typing.get_origin(hint)
    if origin in (Annotated, typing.Union, types.UnionType, Sequence, list, tuple):
        for part in typing.get_args(hint):
            yield from _leaves(part, listed or origin in (Sequence, list, tuple))
    elif hint not in (None, type(None), ...):
        yield hint, listed or hint in (list, tuple)
