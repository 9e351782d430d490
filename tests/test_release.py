"""Programs written against the release still run, and what they stored still opens.

Anything may be added. Nothing in tests/frozen may go or change; see tests/release.py.
"""

import gzip
import inspect
import json
import pickle
import re
import subprocess
import sys

import pytest
import release
from release import FROZEN, describe

import nestpy

# Whether a file deserves a warning is no part of what it means.
pytestmark = pytest.mark.filterwarnings("ignore::nestpy.AccuracyWarning")


def frozen(name):
    return json.loads((FROZEN / f"{name}.json").read_text())


PICKLES = pickle.loads(gzip.decompress((FROZEN / "results.pickle.gz").read_bytes()))
RESULTS, REPRS, OTHER = frozen("results"), frozen("reprs"), frozen("other")


def changes(old, new, path=""):
    """What ``new`` lacks of ``old`` or has otherwise."""
    if isinstance(old, dict) and isinstance(new, dict):
        gone = [f"{path}/{key} is gone" for key in old if key not in new]
        kept = (changes(old[key], new[key], f"{path}/{key}") for key in old if key in new)
        return gone + [line for lines in kept for line in lines]
    if isinstance(old, list) and isinstance(new, list | tuple) and len(old) == len(new):
        return changes(dict(enumerate(old)), dict(enumerate(new)), path)
    same = new == (pytest.approx(old, rel=1e-9, nan_ok=True) if isinstance(old, float) else old)
    return [] if same else [f"{path} was {old!r} and is {new!r}"]


def broken_calls(old, new):
    """Why a call that suited the arguments ``old`` might not suit ``new``."""
    # An argument that was required may gain a default.
    found = changes(
        old, {n: k.partition(" =")[0] if "=" not in old.get(n, "=") else k for n, k in new.items()}
    )
    in_order = [name for name, kind in old.items() if kind.startswith("POSITIONAL")]
    if list(new)[: len(in_order)] != in_order:
        found.append(f"{in_order} no longer come first")
    added = (name for name in new if name not in old and not new[name].startswith("VAR_"))
    return found + [f"{name} is new and has no default" for name in added if "=" not in new[name]]


def test_every_name_argument_and_default_is_kept():
    old, new = frozen("surface"), release.surface()
    assert sorted(old.keys() - new.keys()) == []
    broken = {
        name: broken_calls(old[name], new[name] or {}) for name in old if old[name] is not None
    }
    assert {name: why for name, why in broken.items() if why} == {}
    assert set(OTHER["attributes"]) <= release.model_attributes()


@pytest.mark.parametrize(
    ("function", "breaks"),
    [
        (lambda a, b=1, *, c=2: 0, False),
        (lambda a, b=1, more=0, *, d=3, c=2, **rest: 0, False),
        (lambda a=0, b=1, *, c=2: 0, False),
        (lambda a, b=2, *, c=2: 0, True),
        (lambda a, b=1: 0, True),
        (lambda a, more=0, b=1, *, c=2: 0, True),
        (lambda a, *, b=1, c=2: 0, True),
        (lambda a, b=1, *, c=2, d: 0, True),
    ],
)
def test_only_additions_pass(function, breaks):
    old = release.arguments(lambda a, b=1, *, c=2: 0)
    assert bool(broken_calls(old, release.arguments(function))) == breaks


def test_every_flag_is_kept():
    old, new = frozen("flags"), release.flags()
    assert [c for c in changes(old, new) if not c.endswith("required was True and is False")] == []
    added = [name for name in new if name not in old and name.startswith("nestpy risk ")]
    assert [name for name in added if new[name]["required"]] == []


def test_every_key_of_the_report_is_kept():
    old = release.keys(OTHER["report"])
    assert old - release.keys(release.report("--method", "uniform")) == set()
    # A method's parameters are its own, and the default method is whichever suits the book best.
    parameters = {key for key in old if "/method/" in key and not key.endswith("/name")}
    assert old - parameters - release.keys(release.report()) == set()


@pytest.mark.parametrize("name", release.BOOKS)
def test_a_stored_book_means_the_same(name):
    assert changes(frozen("files")[name], describe(release.read_book(name))) == []


@pytest.mark.parametrize("name", release.CORRELATIONS)
def test_a_stored_correlation_means_the_same(name, tmp_path):
    market = release.read_with_correlation(name, tmp_path)
    assert changes(frozen("files")[name], describe(market)) == []


@pytest.mark.parametrize("name", RESULTS)
def test_a_pickle_shows_the_same(name):
    stored = pickle.loads(PICKLES[name])
    for copy in (stored, pickle.loads(pickle.dumps(stored))):
        assert changes(RESULTS[name], describe(copy)) == []
    # The same words in the same order, with room for new fields between them.
    words = iter(re.findall(r"[\w.+-]+", release.shown(stored)))
    assert [word for word in re.findall(r"[\w.+-]+", REPRS[name]) if word not in words] == []


@pytest.mark.parametrize("name", OTHER["losses"])
def test_pickled_losses_give_the_same_answers(name):
    assert changes(OTHER["losses"][name], release.answers(pickle.loads(PICKLES[name]))) == []


def test_a_pickled_portfolio_can_be_priced():
    stored = pickle.loads(PICKLES["portfolio with returns"])
    fresh = nestpy.Portfolio(stored.positions, stored.market, 0.04, returns=stored.returns)
    assert stored.present_value == fresh.present_value


def test_a_portfolio_pickled_after_pricing_opens_without_its_caches():
    stored = pickle.loads(gzip.decompress((FROZEN / "priced.pickle.gz").read_bytes()))
    fresh = release.unpriced_book()
    assert changes(describe(fresh), describe(stored)) == []
    assert stored.present_value == fresh.present_value


def private_modules(pickled):
    return re.findall(rb"nestcore|nestpy[a-z.]*\._[a-z_.]+", pickled)


@pytest.mark.parametrize("name", [name for name in PICKLES if not name.startswith("portfolio")])
def test_a_new_pickle_names_no_private_module(name):
    assert private_modules(PICKLES[name])
    assert private_modules(pickle.dumps(pickle.loads(PICKLES[name]))) == []


def test_public_classes_pickle_under_public_names():
    facades = [getattr(nestpy, name) for name in nestpy.__all__]
    for facade in [nestpy, *filter(inspect.ismodule, facades)]:
        classes = filter(inspect.isclass, (getattr(facade, name) for name in facade.__all__))
        assert {kind.__module__ for kind in classes} <= {facade.__name__, "nestpy.instruments"}


def test_pickles_open_before_nestpy_is_imported():
    script = (
        "import pickle, sys; stored = [pickle.loads(p) for p in pickle.load(sys.stdin.buffer)]; "
        "sys.stdout.buffer.write(pickle.dumps(stored))"
    )
    names = ["methods", "contributions", "density", "copulas", "losses", "positions"]
    stored = pickle.dumps([PICKLES[name] for name in names])
    again = subprocess.check_output([sys.executable, "-c", script], input=stored)
    assert private_modules(again) == []
    assert changes([RESULTS[name] for name in names], describe(pickle.loads(again))) == []
