"""What a user can see of nestpy, through its public names alone.

tests/test_release.py compares it with tests/frozen, which this script wrote from the release:

    PYTHONPATH=<a checkout of 94ba8a1>/src python tests/release.py

Do not write those files again from later code: they stand for what users have on their disks.
"""

import argparse
import contextlib
import gzip
import inspect
import io
import json
import pickle
import re
import runpy
import sys
import tempfile
import warnings
from collections.abc import Mapping
from pathlib import Path
from unittest import mock

import numpy as np
from scipy import stats

import nestpy
from nestpy import allocation, copulas, examples, methods

FROZEN = Path(__file__).parent / "frozen"
FILES = FROZEN / "files"
BOOKS = ("book.csv", "book.xlsx", "continental.csv")
CORRELATIONS = ("labelled.csv", "labelled.xlsx", "bare.csv")
PROTOCOLS = ("__array__", "__call__", "__float__", "__getitem__", "__iter__", "__len__")


def is_ours(thing):
    return str(getattr(thing, "__module__", "")).partition(".")[0] == "nestpy"


def public(names):
    return sorted(name for name in set(names) if not name.startswith("_"))


def arguments(function):
    """Each argument by name, in order, as "kind" or "kind = default"."""
    return {
        name: each.kind.name + ("" if each.default is each.empty else f" = {each.default!r}")
        for name, each in inspect.signature(function).parameters.items()
        if name != "self"
    }


def surface(module=nestpy):
    """Every public name, with its arguments if it can be called."""
    found = {}
    for name in module.__all__:
        thing, path = getattr(module, name), f"{module.__name__}.{name}"
        found[path] = None
        if inspect.ismodule(thing):
            found |= surface(thing)
        elif inspect.isclass(thing):
            found |= _class_surface(thing, path, module)
        elif callable(thing):
            found[path] = arguments(thing)
    return found


def _class_surface(kind, path, module):
    found = {}
    # A constructor that takes a private argument, or a Table, is not for users.
    if not issubclass(kind, Warning) and kind is not nestpy.Losses:
        taken = arguments(kind)
        found[path] = taken if len(public(taken)) == len(taken) else None
    for base in kind.__mro__[1:-1]:
        if base.__module__ == "builtins" or base.__name__ in module.__all__:
            found[f"{path} is a {base.__name__}"] = None
    fields = getattr(kind, "__dataclass_fields__", ())
    own = [name for base in kind.__mro__ if is_ours(base) for name in vars(base)]
    for name in public([*fields, *own]) + [name for name in PROTOCOLS if name in own]:
        member = getattr(kind, name, None)
        found[f"{path}.{name}"] = arguments(member) if inspect.isroutine(member) else None
    return found


def run_command(*words):
    out = io.StringIO()
    with (
        mock.patch.object(sys, "argv", ["nestpy", *map(str, words)]),
        contextlib.redirect_stdout(out),
        contextlib.suppress(SystemExit),
    ):
        runpy.run_module("nestpy", run_name="__main__")
    return out.getvalue()


def flags():
    """Each of the command's flags, from the parser that it builds."""
    parse = argparse.ArgumentParser.parse_known_args
    with mock.patch.object(
        argparse.ArgumentParser, "parse_known_args", autospec=True, side_effect=parse
    ) as spy:
        run_command("risk", "--help")
    return {
        f"{parser.prog} {name}": {
            "default": action.default,
            "required": action.required,
            "takes a value": action.nargs != 0,
            "sets": action.const,
            "choices": dict.fromkeys(action.choices or (), True),
        }
        for (parser, *_), _ in spy.call_args_list
        for action in parser._actions
        for name in action.option_strings or [action.metavar or action.dest]
    }


def report(*more):
    files = (FILES / "continental.csv", "--market", FILES / "market.toml")
    options = ("--horizon", "10d", "--budget", "40000", "--seed", "1", "--workers", "1", "--json")
    return json.loads(run_command("risk", *files, *options, *more))


def keys(value, path=""):
    """The path to every key, however deep."""
    if isinstance(value, Mapping):
        paths = {f"{path}/{name}": item for name, item in value.items()}
        return set(paths).union(*(keys(item, name) for name, item in paths.items()))
    return set().union(*(keys(item, path) for item in value)) if isinstance(value, list) else set()


def describe(value):
    """All that an object shows of itself, as JSON. Numbers that are not finite become text."""
    if isinstance(value, np.ndarray | np.generic):
        return describe(value.tolist())
    if isinstance(value, Mapping):
        return {name: describe(item) for name, item in value.items()}
    if is_ours(type(value)):
        shown = {"class": type(value).__name__}
        for name in public(dir(value)):
            # A portfolio's value is worked out afresh, so it is no part of what was stored.
            if name.startswith("present_value") or callable(member := getattr(value, name)):
                continue
            shown[name] = describe(member)
        if hasattr(value, "confidence_interval"):
            levels = (0.95,) if _has_one_level(value) else (0.8, 0.95, 0.999)
            shown |= {f"interval {p}": describe(value.confidence_interval(p)) for p in levels}
        if hasattr(value, "to_dict"):
            shown["to_dict"] = value.to_dict()
        return shown
    if isinstance(value, list | tuple):
        return [describe(item) for item in value]
    if isinstance(value, float) and not np.isfinite(value):
        return str(value)
    return value if isinstance(value, str | float | int | None) else type(value).__name__


def shown(value):
    return re.sub(r" at 0x\w+", "", repr(value))


def _has_one_level(result):
    return isinstance(getattr(result, "method", None), methods.Screening)


def read_book(name):
    return nestpy.Portfolio.read(FILES / name, FILES / "market.toml", "10d")


def read_with_correlation(name, folder):
    lines = (FILES / "market.toml").read_text().splitlines()
    lines[2] = f"correlation = {json.dumps(str(FILES / name))}"
    (folder / "market.toml").write_text("\n".join(lines))
    return nestpy.Portfolio.read(FILES / "continental.csv", folder / "market.toml", "10d").market


def answers(losses):
    """What stored losses can still be asked."""
    with warnings.catch_warnings(action="ignore", category=nestpy.AccuracyWarning):
        return {
            f"{ask.__name__} {method}": ask(at, method=method).value
            for ask, at in _questions(losses, 1.0)
            for method in ("uniform", "jackknife")
        }


def _questions(owner, threshold):
    at_level = [(owner.value_at_risk, 0.9), (owner.expected_shortfall, 0.9)]
    return [(owner.loss_probability, threshold), *at_level]


def results():
    """A small object of every class that a user might keep, and estimates from every method."""
    with warnings.catch_warnings(action="ignore", category=nestpy.AccuracyWarning):
        return _nested() | _sums() | _books() | _values()


def _estimates(label, model, threshold, chosen, **options):
    only = {"Screening": "value_at_risk"}
    only |= dict.fromkeys(("Adaptive", "Sequential", "Threshold"), "loss_probability")
    return {
        f"{label} {ask.__name__} {method!r}": ask(model, at, method=method, rng=1, **options)
        for method in chosen
        for ask, at in _questions(nestpy, threshold)
        if only.get(type(method).__name__, ask.__name__) == ask.__name__
    }


def _noisy(scenario, z):
    return scenario[0] + z[0]


def _nested():
    model, small = examples.Gaussian(inner_sd=2).model, {"budget": 30_000, "workers": 1}
    chosen = [
        *(methods.Uniform(), methods.Uniform(inner=1), methods.Uniform(pilot="bootstrap")),
        *(methods.Jackknife(), methods.Dynamic(), methods.Guided(), methods.Screening()),
        *(methods.Adaptive(), methods.Sequential(), methods.Threshold()),
    ]
    found = _estimates("nested", model, 1.3, chosen, **small)
    found["lower tail"] = nestpy.loss_probability(model, -1.3, tail="lower", rng=1, **small)
    given = nestpy.Model(np.random.default_rng(1).normal(size=200), _noisy)
    found |= _estimates(
        "given", given, 1.3, [None, methods.Uniform(), methods.Sequential()], **small
    )
    atom = nestpy.Model(lambda rng, n: np.minimum(rng.standard_normal(n), 1.0), _noisy)
    found |= _estimates("atom", atom, 1.0, [methods.Guided()], budget=400_000, workers=1)
    for method in ("uniform", "jackknife", "dynamic"):
        found[f"plan {method}"] = nestpy.plan(model, level=0.9, method=method, rng=1, workers=1)
    found["losses"] = nestpy.simulate(model, scenarios=100, inner=8, rng=1, workers=1)
    samples = np.random.default_rng(1).normal(size=(100, 6)) + np.linspace(-2, 2, 100)[:, None]
    found["losses from samples"] = nestpy.Losses.from_samples(samples)
    return found


def _sums():
    total, small = nestpy.Sum(stats.gamma(3), 4), {"budget": 4000, "workers": 1}
    chosen = [
        *(methods.Crude(), methods.Conditional(), methods.Conditional(averaged=True)),
        *(methods.AsmussenKroese(), methods.Twisted(), methods.Twisted(conditional=True)),
    ]
    found = _estimates("sum", total, 20.0, chosen, **small)
    found |= _estimates("low sum", total, 6.0, [None, methods.Twisted()], **small)
    found |= _estimates("far sum", total, 30.0, [methods.Conditional()], **small)
    curves = (nestpy.density, nestpy.cdf)
    return found | {ask.__name__: ask(total, [8, 12, 20], rng=1, **small) for ask in curves}


def _books():
    whole, small = read_book("book.csv"), {"budget": 20_000, "workers": 1}
    held = [position for position in whole.positions if position.id in ("hedge", "dated", "mix")]
    book = nestpy.Portfolio(held, whole.market, 10 / 252)
    history = np.random.default_rng(1).normal(0, 0.05, (60, 3))
    past = nestpy.Portfolio(held, whole.market, 10 / 252, returns=history)
    found = _estimates("book", book, 2000.0, [None, methods.Uniform(inner=16)], **small)
    found |= _estimates("history", past, 2000.0, [None, methods.Uniform()], **small)
    own = nestpy.instruments.PathPayoff("ACME", np.ravel, [0.5])
    return found | {
        "contributions": book.contributions(0.9, rng=1, budget=40_000, workers=1),
        "compare_paths": book.compare_paths(rng=1),
        "losses of a book": nestpy.simulate(book, scenarios=100, inner=8, rng=1, workers=1),
        "positions": [*whole.positions, nestpy.Position(own, 2)],
        "market": whole.market,
        "portfolio": whole,
        "portfolio with returns": nestpy.Portfolio(held, whole.market, 0.04, returns=history),
    }


def unpriced_book():
    """Every instrument. It is stored after use, with whatever it has cached by then."""
    whole, own = read_book("book.csv"), nestpy.instruments.PathPayoff("ACME", np.ravel, [0.5])
    return nestpy.Portfolio([*whole.positions, nestpy.Position(own, 2)], whole.market, 0.04)


def _values():
    constants = allocation.Constants(bias=3.0, variance=0.01)
    return {
        "methods": [getattr(methods, name)() for name in _RELEASED_METHODS.split()],
        "copulas": [
            *(copulas.Clayton(2.0, survival=True), copulas.Gumbel(1.5)),
            *(copulas.Gaussian(0.5), copulas.Independence()),
        ],
        "allocation": [
            constants,
            allocation.optimum(constants, 2**16),
            allocation.position_shares([9.0, 4.0], costs=[1.0, 4.0]),
            allocation.normal_bound(inner=30, first=10, bandwidth=2, sigma=1),
            allocation.cheapest_stopping_rule(30, 4e-6, threshold=2.43, loss_sd=1.044, sigma=1),
        ],
        "exact error": examples.ExactError(0.1, 0.2, 8.0),
    }


_RELEASED_METHODS = (
    "Adaptive AsmussenKroese Conditional Crude Dynamic Guided Jackknife Screening Sequential "
    "Threshold Twisted Uniform"
)


def model_attributes():
    """Those that a constructor sets, which the class does not show."""
    models = (examples.Gaussian().model, nestpy.Sum(stats.gamma(3), 4))
    return {f"{type(model).__name__}.{name}" for model in models for name in public(dir(model))}


def _freeze():
    def write(name, content):
        entries = (f" {json.dumps(key)}: {json.dumps(item)}" for key, item in content.items())
        (FROZEN / f"{name}.json").write_text("{\n" + ",\n".join(entries) + "\n}\n")

    write("surface", surface())
    write("flags", flags())
    with tempfile.TemporaryDirectory() as folder:
        markets = {name: read_with_correlation(name, Path(folder)) for name in CORRELATIONS}
    write("files", describe({name: read_book(name) for name in BOOKS} | markets))
    made = results()
    pickles = {name: pickle.dumps(value, protocol=4) for name, value in made.items()}
    (FROZEN / "results.pickle.gz").write_bytes(gzip.compress(pickle.dumps(pickles, 4), mtime=0))
    book = unpriced_book()
    nestpy.simulate(book, scenarios=20, inner=2, rng=1, workers=1)
    (FROZEN / "priced.pickle.gz").write_bytes(gzip.compress(pickle.dumps(book, 4), mtime=0))
    write("results", describe(made))
    write("reprs", {name: shown(value) for name, value in made.items()})
    asked = {name: answers(each) for name, each in made.items() if isinstance(each, nestpy.Losses)}
    write("other", {"report": report(), "attributes": sorted(model_attributes()), "losses": asked})


if __name__ == "__main__":
    _freeze()
