"""What the tests and the docstrings' examples need of the process that runs them."""

import doctest
import inspect
import re
import signal
import threading

# A shell starts background jobs with Ctrl-C ignored, and the tests that send it would never end.
if threading.current_thread() is threading.main_thread():
    signal.signal(signal.SIGINT, signal.default_int_handler)

_from_module = doctest.DocTestFinder._from_module


def _is_defined_in(finder, module, thing):
    """Run the examples of a public class with the file that defines it, not with its facade."""
    if inspect.isclass(thing) and thing.__module__.partition(".")[0] == "nestpy":
        return bool(re.search(rf"^\s*class {thing.__name__}\b", inspect.getsource(module), re.M))
    return _from_module(finder, module, thing)


doctest.DocTestFinder._from_module = _is_defined_in
