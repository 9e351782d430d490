"""A user's subclass of an instrument or an asset, which the kernels know only as its base."""

import inspect

from nestpy._base import checks


def check_additions(thing: object, remedy: str) -> None:
    """Refuse a method that could be a payoff or a step, and name whatever else goes unused."""
    kind = type(thing)
    base = next(each for each in kind.__mro__ if each.__module__.partition(".")[0] == "nestpy")
    if kind is base:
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
