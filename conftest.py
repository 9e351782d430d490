"""Run the examples of a public class with the file that defines it, not with its facade."""

import doctest
import inspect
import re

_from_module = doctest.DocTestFinder._from_module


def _is_defined_in(finder, module, thing):
    if inspect.isclass(thing) and thing.__module__.partition(".")[0] == "nestpy":
        return bool(re.search(rf"^\s*class {thing.__name__}\b", inspect.getsource(module), re.M))
    return _from_module(finder, module, thing)


doctest.DocTestFinder._from_module = _is_defined_in
