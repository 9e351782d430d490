"""A user's subclass of an instrument or an asset, which may add what pricing never sees."""

import inspect

from nestpy._base import checks


def check_additions(thing: object, rules: tuple[str, ...], remedy: str) -> None:
    """Unless it has ``rules`` of its own, refuse a method that could be one, and name the rest."""
    kind = type(thing)
    base = next(each for each in kind.__mro__ if each.__module__.partition(".")[0] == "nestpy")
    if kind is base or any(getattr(kind, rule) is not getattr(base, rule) for rule in rules):
        return
    known = {*dir(base), *getattr(base, "__dataclass_fields__", ())}
    added = [n for n in dir(thing) if n not in known and (n[0] != "_" or n == "__call__")]
    priced = f"{kind.__name__} can only be priced as a plain {base.__name__}"
    if methods := [name for name in added if _takes_input(inspect.getattr_static(thing, name))]:
        raise TypeError(f"{priced}, which would ignore its {methods}; {remedy}")
    if added:
        checks.warn(f"{priced}, without its {added}. If that changes its value, {remedy}.")


def _takes_input(member: object) -> bool:
    if isinstance(member, staticmethod):
        return bool(inspect.signature(member.__func__).parameters)
    return inspect.isfunction(member) and len(inspect.signature(member).parameters) > 1
