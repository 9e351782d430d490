"""The names under which classes are pickled: public ones, which stay when a file moves."""

import importlib
import sys
from collections.abc import Iterable
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

# The private modules that pickles from version 0.1.0 name, by where their classes are found.
_OLD_MODULES = {
    "nestpy": "_checks _guided _losses _margins _plan _portfolio.market _portfolio.position "
    "_sums.curves",
    "nestpy.copulas": "_sums.archimedean _sums.copula _sums.gaussian",
    "nestpy.measures": "_questions",
    "nestpy.methods": "methods._adaptive methods._asmussen_kroese methods._conditional "
    "methods._crude methods._dynamic methods._guided methods._jackknife methods._screening "
    "methods._sequential methods._threshold methods._twisted methods._uniform",
    __name__: "_portfolio.columns _portfolio.custom _portfolio.formulas _portfolio.inner "
    "_portfolio.ledger _portfolio.outer _portfolio.parts _portfolio.steps",
    "nestpy._nested.equal.table": "_table",
    "nestpy._statistics.estimate": "_estimate",
    "nestpy._statistics.intervals": "_guided.curve _intervals _margins.summary _summaries",
    "nestpy._sums.marginals.base": "_sums.marginal",
    "nestpy._sums.marginals.families": "_sums.families",
    "nestpy._sums.marginals.general": "_sums.general",
    "nestpy._sums.marginals.tables": "_sums.tables",
}
_HOMES = {f"nestpy.{old}": new for new, olds in _OLD_MODULES.items() for old in olds.split()}
_OLD_CLASSES = {
    "_Bracketed": ("nestpy._statistics.intervals", "Bracketed"),
    "_Count": ("nestpy._statistics.intervals", "Classified"),
    "_Counted": ("nestpy._statistics.intervals", "Counted"),
    "Tally": ("nestpy._nested.sequential.summary", "Classification"),
}


def publish(facade: str, names: Iterable[str], home: str | None = None) -> None:
    """Have these classes of the module ``home``, by default the facade, pickle under the facade."""
    members = vars(sys.modules[home or facade])
    for name in names:
        if isinstance(members.get(name), type):
            members[name].__module__ = facade


class _Discarded:
    """Stands for any of the caches in a priced `Portfolio`, which drops them as it loads."""

    def __new__(cls, *contents: Any) -> "_Discarded":
        return super().__new__(cls)

    def __setstate__(self, state: Any) -> None:
        pass


class _OldModules(MetaPathFinder, Loader):
    """Asked only about modules that do not exist."""

    def find_spec(self, name: str, path: Any, target: Any = None) -> ModuleSpec | None:
        return ModuleSpec(name, self, is_package=True) if name in _HOMES else None

    def exec_module(self, module: ModuleType) -> None:
        def find(name: str) -> Any:
            if name.startswith("__"):
                raise AttributeError(name)
            home, name = _OLD_CLASSES.get(name, (_HOMES[module.__name__], name))
            return _Discarded if home == __name__ else getattr(importlib.import_module(home), name)

        vars(module)["__getattr__"] = find


sys.meta_path.append(_OldModules())
