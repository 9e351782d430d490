"""Finding the market's assets among the labels of a table."""

import numbers
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from nestpy._base.fields import FieldError


def column_labels(table: Any) -> list[Any]:
    """Those of a DataFrame, an Arrow table or a dict of columns; none for an array."""
    if isinstance(table, Mapping):
        return list(table)
    return list(
        table.column_names if hasattr(table, "column_names") else getattr(table, "columns", ())
    )


def are_names(labels: Sequence[Any], assets: Collection[str]) -> bool:
    """Whether they say more than the 0, 1, 2, ... that pandas gives an unlabelled table."""
    return list(labels) != list(range(len(labels))) or set(map(str, labels)) == set(assets)


def places(field: str, axis: str, labels: Sequence[Any], names: Sequence[str]) -> list[int]:
    """Where each name is. Of labels with several levels, one level must hold all the names."""
    rows = [label if isinstance(label, tuple) else (label,) for label in labels]
    levels = [_matches(level, names) for level in zip(*rows, strict=False)]
    best = max(levels, key=lambda found: sum(map(bool, found)))
    if missing := [name for name, found in zip(names, best, strict=True) if not found]:
        raise FieldError(
            field,
            f"has no {axis} for {missing}; it has {list(labels)}. Label it with the assets' names, "
            "or pass an array in the market's order",
        )
    for found in filter(all, levels):
        for name, own, first in zip(names, found, best, strict=True):
            if len(either := sorted({*own, *first})) > 1:
                choices = [labels[place] for place in either]
                raise FieldError(field, f"has several {axis}s for {name!r}: {choices}. Keep one")
    return [found[0] for found in best]


def _matches(level: Sequence[Any], names: Sequence[str]) -> list[list[int]]:
    """A ticker such as "0700" may have been read as the number 700."""
    where: dict[Any, list[int]] = {}
    for place, label in enumerate(level):
        where.setdefault(label if isinstance(label, numbers.Real) else str(label), []).append(place)
    return [where.get(n, []) + (where.get(int(n), []) if n.isdecimal() else []) for n in names]
